//! Finding our settings in the `TOKENWHEEL_*` variables. Every problem starts with its variable's name.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::path::Path;

use toml::Value;
use zeroize::Zeroizing;

use super::tables::{self, Tables};
use super::{Config, text};
use crate::store::CredentialFile;

const PREFIX: &str = "tokenwheel_";

/// Whether the environment has a setting or a key for [`Config::from_env`].
pub fn has_variables() -> bool {
    std::env::vars_os().any(|(name, _)| {
        let name = name.to_string_lossy().to_ascii_lowercase();
        let name = name.strip_prefix(PREFIX).unwrap_or_default();
        matches!(name, "key" | "key_file") || table_and_key(name).is_some()
    })
}

pub(super) fn apply(
    tables: Tables,
    variables: impl IntoIterator<Item = (OsString, OsString)>,
) -> Result<Config, String> {
    let mut reader = Reader { tables, key_file: None, is_from_file: HashMap::new() };
    for (name, value) in variables {
        let name = name.to_string_lossy();
        if let Some(rest) = name.to_ascii_lowercase().strip_prefix(PREFIX) {
            let name = name.escape_debug().to_string();
            reader.set(&name, rest, value).map_err(|why| format!("{name}: {why}"))?;
        }
    }
    reader.place_key_file().map_err(|why| format!("TOKENWHEEL_KEY_FILE: {why}"))?;
    Ok(reader.tables.config)
}

struct Reader {
    tables: Tables,
    key_file: Option<OsString>,
    /// For each table and key that was set.
    is_from_file: HashMap<(&'static str, &'static str), bool>,
}

impl Reader {
    /// `name` is as it was given, and `rest` follows the prefix.
    fn set(&mut self, name: &str, rest: &str, value: OsString) -> Result<(), String> {
        match (rest, table_and_key(rest)) {
            ("key", _) => self.set_key(value.into_encoded_bytes().into()),
            ("key_file", _) => {
                self.key_file = Some(value);
                Ok(())
            }
            (_, Some((table, key))) => {
                let of_file = key.strip_suffix("_file").and_then(|it| tables::key(table, it).ok());
                let key = of_file.map_or_else(|| tables::key(table, key), Ok)?;
                if self.is_from_file.insert((table, key), of_file.is_some())
                    == Some(of_file.is_none())
                {
                    return Err("it is set both with and without `_FILE`; keep one".to_owned());
                }
                let text = match of_file {
                    Some(_) => self.contents(name, key, &value)?,
                    None => value.into_string().map_err(|_| "its value is not UTF-8")?.into(),
                };
                let parsed =
                    text.trim().parse().ok().filter(|it: &Value| it.is_array() || it.is_table());
                self.tables.set(table, key, parsed.unwrap_or_else(|| text.as_str().into()))
            }
            _ => check_unknown(name, rest, &value),
        }
    }

    fn set_key(&mut self, key: Zeroizing<Vec<u8>>) -> Result<(), String> {
        if key.trim_ascii().is_empty() {
            return Err("it is empty; put the key in it, or unset it".to_owned());
        }
        // A long enough path would pass for an HMAC secret, and one that is easy to guess.
        let config = &mut self.tables.config;
        let path = Path::new(str::from_utf8(&key).unwrap_or_default().trim());
        if path.is_file() || config.folder.join(path).is_file() {
            return Err("it names a file, and must hold the key itself; a path goes into \
                        TOKENWHEEL_KEY_FILE"
                .to_owned());
        }
        config.key = Some(key);
        Ok(())
    }

    /// Reads the file that a `_FILE` variable names.
    fn contents(
        &mut self,
        name: &str,
        key: &str,
        path: &OsStr,
    ) -> Result<Zeroizing<String>, String> {
        let config = &mut self.tables.config;
        let path = config.folder.join(file_name(path)?);
        let text = text::read_value(&path)?;
        config.credential_files.extend(CredentialFile::new(key, name, path, &text));
        Ok(text)
    }

    /// It becomes the issuing format's path, so that a key ring there is followed.
    fn place_key_file(&mut self) -> Result<(), String> {
        let (Some(path), config) = (&self.key_file, &self.tables.config) else { return Ok(()) };
        if config.key.is_some() {
            tracing::warn!(target: "tokenwheel", "TOKENWHEEL_KEY_FILE is ignored beside TOKENWHEEL_KEY");
            return Ok(());
        }
        let (table, key) = match (&config.paseto, &config.jwt) {
            (None, Some(_)) => ("jwt", "private_key_path"),
            _ => ("paseto", "key_path"),
        };
        self.tables.set(table, key, file_name(path)?.into())
    }
}

fn table_and_key(name: &str) -> Option<(&'static str, &str)> {
    name.split_once("__").and_then(|(table, key)| Some((tables::table(table)?, key)))
}

fn file_name(value: &OsStr) -> Result<&str, &'static str> {
    let name = value.to_str().map(str::trim).filter(|name| !name.is_empty());
    name.ok_or("it is empty, or not UTF-8; name a file, or unset it")
}

/// A variable with one of our tables and one of that table's keys is misspelt, and an error. Any other
/// may be the application's own, and gets a warning.
fn check_unknown(name: &str, rest: &str, value: &OsStr) -> Result<(), String> {
    let words = rest.strip_prefix("auth_").unwrap_or(rest).trim_start_matches('_');
    for (at, _) in words.match_indices('_') {
        let key = words[at..].trim_start_matches('_');
        if let Some(table) = tables::meant_by(&words[..at], key) {
            let right = format!("{PREFIX}{table}__{key}").to_ascii_uppercase();
            return Err(format!("it is spelled {right}"));
        }
    }
    if !is_of_kubernetes(rest, value) {
        tracing::warn!(target: "tokenwheel", "{name} is ignored; a setting is TOKENWHEEL_<TABLE>__<KEY>");
    }
    Ok(())
}

/// Kubernetes makes these for each service whose name starts with `tokenwheel`.
fn is_of_kubernetes(name: &str, value: &OsStr) -> bool {
    let words: Vec<_> = name.split('_').collect();
    let is_address = value.to_str().is_some_and(|it| {
        ["tcp://", "udp://", "sctp://"].iter().any(|start| it.starts_with(start))
    });
    (words.ends_with(&["port"]) && is_address)
        || words.windows(2).any(|pair| matches!(pair, ["service", "host" | "port"]))
        || words.windows(3).any(|three| matches!(three, ["port", _, "tcp" | "udp" | "sctp"]))
}

#[cfg(test)]
mod tests {
    use std::path::PathBuf;

    use super::*;

    fn with(variables: &[(&str, &str)]) -> Result<Config, String> {
        let tables = crate::config::file::read("[auth.verify]\nleeway_secs = 7").unwrap();
        apply(tables, variables.iter().map(|(name, value)| (name.into(), value.into())))
    }

    #[test]
    fn a_variable_overrides_the_file_in_each_type() {
        let config = with(&[
            ("TOKENWHEEL_VERIFY__LEEWAY_SECS", " 30\r\n"),
            ("TOKENWHEEL_REFRESH_TOKENS__DETECT_REUSE", "False"),
            ("TOKENWHEEL_TOKENS__ISSUER", "123"),
            ("TOKENWHEEL_JWT__ALGORITHM", "es256"),
        ])
        .unwrap();
        assert_eq!(config.verify.leeway_secs, 30);
        assert!(!config.refresh_tokens.detect_reuse);
        assert_eq!(config.tokens.issuer.as_deref(), Some("123"));
        assert_eq!(config.jwt.unwrap().algorithm, "ES256");
        assert!(config.paseto.is_none());
    }

    #[test]
    fn a_list_is_an_array_or_has_commas() {
        for list in ["a.pub, b.pub", r#"["a.pub", 'b.pub']"#] {
            let config = with(&[("TOKENWHEEL_VERIFY__KEY_PATHS", list)]).unwrap();
            assert_eq!(config.verify.key_paths, [PathBuf::from("a.pub"), PathBuf::from("b.pub")]);
        }
    }

    #[test]
    fn a_misspelt_variable_is_an_error_that_names_it_and_not_its_value() {
        for (name, fix) in [
            ("TOKENWHEEL_STORAGE__ULR", "its keys are url,"),
            ("TOKENWHEEL_STORAGE_URL", "TOKENWHEEL_STORAGE__URL"),
            ("TOKENWHEEL_STORGE__URL", "TOKENWHEEL_STORAGE__URL"),
            ("TOKENWHEEL_AUTH__STORAGE__URL", "TOKENWHEEL_STORAGE__URL"),
            ("TOKENWHEEL_REFRESH_TOKENS_ENABLED", "TOKENWHEEL_REFRESH_TOKENS__ENABLED"),
            ("TOKENWHEEL_SESSION__MAX_PER_USER", "TOKENWHEEL_SESSIONS__MAX_PER_USER"),
            ("TOKENWHEEL_STORAGE__TIMEOUT_MS", "whole number"),
        ] {
            let problem = with(&[(name, "hunter2")]).unwrap_err();
            assert!(problem.starts_with(name) && problem.contains(fix), "{problem}");
            assert!(!problem.contains("hunter2"), "{problem}");
        }
    }

    #[test]
    fn unrelated_variables_are_ignored() {
        let config = with(&[
            ("TOKENWHEEL_PORT", "tcp://10.0.0.1:80"),
            ("TOKENWHEEL_STORAGE_SERVICE_HOST", "10.0.0.1"),
            ("TOKENWHEEL_APP__URL", "x"),
            ("TOKENWHEEL_", ""),
            ("STORAGE__URL", "x"),
        ]);
        assert_eq!(format!("{:?}", config.unwrap()), format!("{:?}", with(&[]).unwrap()));
    }

    #[test]
    fn a_variable_left_empty_does_not_fall_back_on_the_file() {
        for name in ["TOKENWHEEL_KEY", "TOKENWHEEL_STORAGE__URL", "TOKENWHEEL_TOKENS__ISSUER"] {
            let problem = with(&[(name, "")]).unwrap_err();
            assert!(problem.starts_with(name) && problem.contains("empty"), "{problem}");
        }
    }

    #[test]
    fn an_empty_token_or_path_unsets_the_one_before_it() {
        for name in ["TOKENWHEEL_STORAGE__AUTH_TOKEN", "TOKENWHEEL_VERIFY__KEY_PATHS"] {
            let config = with(&[(name, "a"), (name, "")]).unwrap();
            assert!(config.storage.auth_token.is_none() && config.verify.key_paths.is_empty());
        }
    }

    #[test]
    fn the_key_is_kept_as_given_and_hidden_from_debug() {
        let config = with(&[("TOKENWHEEL_KEY", " hunter2 ")]).unwrap();
        assert_eq!(**config.key.as_ref().unwrap(), b" hunter2 ");
        let shown = format!("{config:?}");
        assert!(!shown.contains("hunter2") && !shown.contains("104, 117"), "{shown}");
    }

    #[test]
    fn a_path_is_not_taken_for_the_key() {
        let file = tempfile::NamedTempFile::new().unwrap();
        for path in [file.path().as_os_str(), file.path().file_name().unwrap()] {
            let error =
                Config::from_file_and(file.path(), [("TOKENWHEEL_KEY".into(), path.into())]);
            assert!(error.unwrap_err().to_string().contains("names a file"));
        }
    }

    #[test]
    fn a_relative_path_in_a_variable_starts_at_the_files_folder() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let variables = [("TOKENWHEEL_PASETO__KEY_PATH".into(), "a.key".into())];
        let config = Config::from_file_and(file.path(), variables).unwrap();
        assert_eq!(config.paseto.unwrap().key_path, Path::with_file_name(file.path(), "a.key"));
    }
}
