//! The version and purpose in the settings.

use token_core::{Error, PasetoGenerationConfig};
use token_keys::Algorithm;

/// The algorithm that the settings' `version` and `purpose` name, in any letter case.
pub fn configured_algorithm(config: &PasetoGenerationConfig) -> Result<Algorithm, Error> {
    let wrong = |key: &str, given: &str, choices: &str| {
        // Anything as long as a key may be one, pasted into the wrong place.
        let given = if given.len() < 32 { format!("{given:?}") } else { "unknown".to_owned() };
        Error::config(format!("PASETO's `{key}` is {given}; it must be {choices}"))
    };
    if !config.version.trim().eq_ignore_ascii_case("v4") {
        return Err(wrong("version", &config.version, r#""v4""#));
    }
    format!("v4.{}", config.purpose.trim())
        .parse()
        .map_err(|_| wrong("purpose", &config.purpose, r#""local" or "public""#))
}
