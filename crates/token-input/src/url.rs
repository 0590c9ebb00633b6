//! What all stores' URLs have in common. No message quotes a URL, since it may hold a password.

use crate::placeholder::{describe_placeholder, is_quoted};
use token_core::{Error, StorageConfig};

/// The Turso file of a config without a `url`.
pub const DEFAULT_TURSO_FILE: &str = "tokenwheel.db";

/// The trimmed `url`. Fails if it is missing, quoted or a placeholder. `store` names the store in
/// messages.
pub fn server_url<'a>(config: &'a StorageConfig, store: &str) -> Result<&'a str, Error> {
    let Some(url) = config.url.as_deref().map(str::trim) else {
        return Err(Error::config(format!("{store} needs `url` in `[auth.storage]`")));
    };
    let quoted = is_quoted(url).then_some("in quotes, as an env file may leave it; remove them");
    match describe_placeholder(url).or(quoted) {
        Some(what) => Err(Error::config(format!("the {store} `url` is {what}"))),
        None => Ok(url),
    }
}

/// How to refer to a parameter in a message. `earlier` is the name of the one before it. A name
/// that follows a secret may be the rest of that secret, and is not shown.
pub fn parameter_name(name: &str, earlier: &str) -> String {
    let earlier = earlier.to_ascii_lowercase();
    let follows_secret = ["pass", "token", "jwt"].iter().any(|word| earlier.contains(word));
    let is_word =
        name.len() < 32 && name.chars().all(|it| it.is_ascii_alphabetic() || "_-".contains(it));
    if is_word && !follows_secret {
        format!("the parameter `{name}`")
    } else {
        "a parameter".to_owned()
    }
}
