//! How to reach the store.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::Error;
use crate::limits::check_id;

/// `[auth.storage]`: how to reach the store. Its `Debug` hides the URL and the token.
#[derive(derive_more::Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct StorageConfig {
    /// Required for Redis and PostgreSQL. For Turso the default is the file `tokenwheel.db`.
    #[debug("{:?}", url.as_ref().map(|_| "<hidden>"))]
    pub url: Option<String>,
    /// The token for a remote Turso server.
    #[debug("{:?}", auth_token.as_ref().map(|_| "<hidden>"))]
    pub auth_token: Option<String>,
    /// What every Redis key starts with. Default: `tokenwheel`.
    pub prefix: Option<String>,
    /// How long one operation waits for the store, over all its round trips. Default: 5000.
    pub timeout_ms: u64,
}

impl Default for StorageConfig {
    fn default() -> Self {
        Self { url: None, auth_token: None, prefix: None, timeout_ms: 5000 }
    }
}

impl StorageConfig {
    /// The default settings, for the store at `url`.
    pub fn new(url: impl Into<String>) -> Self {
        Self { url: Some(url.into()), ..Self::default() }
    }

    /// `timeout_ms` as a duration.
    pub fn timeout(&self) -> Duration {
        Duration::from_millis(self.timeout_ms)
    }

    /// The trimmed `url`, for a store that has no default. `store` names it in the error.
    pub fn required_url(&self, store: &str) -> Result<&str, Error> {
        let url = self.url.as_deref().map(str::trim);
        url.ok_or_else(|| Error::config(format!("{store} needs `url` in `[auth.storage]`")))
    }

    /// How an error may refer to the parameter `name` of a `url`. `earlier` is the name of the one
    /// before it. A name that follows a secret may be the rest of that secret, and is not shown.
    pub fn describe_parameter(name: &str, earlier: &str) -> String {
        let earlier = earlier.to_ascii_lowercase();
        let follows_secret = ["pass", "token", "jwt"].iter().any(|word| earlier.contains(word));
        let is_word =
            name.len() < 32 && name.chars().all(|it| it.is_ascii_alphabetic() || "_-".contains(it));
        match is_word && !follows_secret {
            true => format!("the parameter `{name}`"),
            false => "a parameter".to_owned(),
        }
    }

    /// Checks that the values are in range.
    pub fn validate(&self) -> Result<(), Error> {
        if !(1..=3_600_000).contains(&self.timeout_ms) {
            let given = self.timeout_ms;
            return Err(Error::config(format!(
                "`timeout_ms` is {given}; it must be from 1 to 3600000 (an hour)"
            )));
        }
        match &self.prefix {
            Some(prefix) if check_id("prefix", prefix).is_err() || prefix.contains(['{', '}']) => {
                Err(Error::config("`prefix` must be 1 to 255 bytes, without braces or NUL"))
            }
            _ => Ok(()),
        }
    }
}
