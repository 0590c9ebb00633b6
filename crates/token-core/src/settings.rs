//! The settings, one struct for each table of the config file.
//!
//! The first four keep exactly their fields for good, so that struct literals keep compiling. New
//! settings go into the `#[non_exhaustive]` ones.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::Error;
use crate::limits::{MAX_LEEWAY_SECS, check_id, check_max_staleness, check_seconds};
use crate::realm::Realm;

/// `[auth.tokens]`: access tokens, in either format.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TokenGenerationConfig {
    /// How long an access token lasts. Default: 900.
    pub access_token_lifetime_secs: i64,
    /// `iss`, unless the claims or the format's config name one.
    pub issuer: Option<String>,
    /// `aud`, unless the claims or the format's config name one.
    pub audience: Option<String>,
    /// Whether each token gets a fresh `jti`, which revoking it needs. Default: true.
    pub include_jti: bool,
}

impl Default for TokenGenerationConfig {
    fn default() -> Self {
        Self { access_token_lifetime_secs: 900, issuer: None, audience: None, include_jti: true }
    }
}

impl TokenGenerationConfig {
    /// Checks that the values are in range.
    pub fn validate(&self) -> Result<(), Error> {
        check_seconds("access_token_lifetime_secs", self.access_token_lifetime_secs, 1).map(drop)
    }
}

/// `[auth.paseto]`: PASETO access tokens.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PasetoGenerationConfig {
    /// Only `v4`, the default.
    pub version: String,
    /// `local` (encrypted with a shared key; the default) or `public` (signed).
    pub purpose: String,
    /// The file with the key that issues. Default: empty, for none.
    pub key_path: PathBuf,
    /// `iss`, unless the claims name one.
    pub issuer: Option<String>,
    /// `aud`, unless the claims name one.
    pub audience: Option<String>,
}

impl Default for PasetoGenerationConfig {
    fn default() -> Self {
        Self {
            version: "v4".to_owned(),
            purpose: "local".to_owned(),
            key_path: PathBuf::new(),
            issuer: None,
            audience: None,
        }
    }
}

/// `[auth.jwt]`: JWT access tokens.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct JwtGenerationConfig {
    /// The file with the private key or the HMAC secret. Default: empty, for none.
    pub private_key_path: PathBuf,
    /// `RS256` (the default), `RS384`, `RS512`, `PS256`, `PS384`, `PS512`, `ES256`, `ES384`, `EdDSA`,
    /// `HS256`, `HS384` or `HS512`.
    pub algorithm: String,
    /// `iss`, unless the claims name one.
    pub issuer: Option<String>,
    /// `aud`, unless the claims name one.
    pub audience: Option<String>,
}

impl Default for JwtGenerationConfig {
    fn default() -> Self {
        Self {
            private_key_path: PathBuf::new(),
            algorithm: "RS256".to_owned(),
            issuer: None,
            audience: None,
        }
    }
}

/// More of `[auth.jwt]`: the profile of the JWTs that are issued.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct JwtProfileConfig {
    /// Issues RFC 9068 tokens, with this `client_id` in those that have no client of their own.
    /// They need an issuer, an audience and a `jti`. Default: none, for plain JWTs.
    pub rfc9068_client_id: Option<String>,
}

/// `[auth.refresh_tokens]`: refresh tokens.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RefreshTokenConfig {
    /// Whether a login starts a session and gives a refresh token. Default: true.
    pub enabled: bool,
    /// The idle timeout: how long a session lasts without a refresh. Default: 604800, a week.
    #[doc(alias = "idle timeout")]
    pub lifetime_secs: i64,
    /// Whether each refresh gives a new refresh token. Default: true.
    pub rotate_on_refresh: bool,
    /// Whether a spent token ends its session, beside being refused. Default: true.
    pub detect_reuse: bool,
    /// `turso` (the default), `redis`, `postgres` or `memory`.
    pub storage: String,
}

impl Default for RefreshTokenConfig {
    fn default() -> Self {
        Self {
            enabled: true,
            lifetime_secs: 604_800,
            rotate_on_refresh: true,
            detect_reuse: true,
            storage: "turso".to_owned(),
        }
    }
}

impl RefreshTokenConfig {
    /// Checks that the numbers are in range.
    pub fn validate(&self) -> Result<(), Error> {
        check_seconds("lifetime_secs", self.lifetime_secs, 1).map(drop)
    }
}

/// `[auth.storage]`: how to reach the store. Its `Debug` hides the URL and the token.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct StorageConfig {
    /// Required for Redis and PostgreSQL. For Turso the default is the file `tokenwheel.db`.
    pub url: Option<String>,
    /// The token for a remote Turso server.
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

impl fmt::Debug for StorageConfig {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let hide = |secret: &Option<String>| secret.as_ref().map(|_| "<hidden>");
        f.debug_struct("StorageConfig")
            .field("url", &hide(&self.url))
            .field("auth_token", &hide(&self.auth_token))
            .field("prefix", &self.prefix)
            .field("timeout_ms", &self.timeout_ms)
            .finish()
    }
}

/// `[auth.sessions]`: the life of a login session.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct SessionConfig {
    /// For how long after a rotation the token just spent gets the same successor again. At the
    /// default, 0, a second browser tab or a retry after a lost reply counts as reuse; 10 suits
    /// most applications.
    #[doc(alias("grace period", "reuse interval"))]
    pub reuse_grace_secs: i64,
    /// The absolute timeout: when a session ends however often it refreshes, counted from the
    /// login. Default: never.
    #[doc(alias = "absolute timeout")]
    pub max_lifetime_secs: Option<i64>,
    /// How many sessions a subject may have; after a login the least recently used go. Default:
    /// any number.
    pub max_per_user: Option<u32>,
    /// Names the application, so that its sessions are unknown to others on the same store. Its
    /// verifiers and its command line need the same one. Setting or changing it signs everybody
    /// out. 1 to 64 bytes. Default: none.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[doc(alias = "namespace")]
    pub realm: Option<String>,
}

impl SessionConfig {
    /// Checks that the values are in range.
    pub fn validate(&self) -> Result<(), Error> {
        check_seconds("reuse_grace_secs", self.reuse_grace_secs, 0)?;
        if let Some(seconds) = self.max_lifetime_secs {
            check_seconds("max_lifetime_secs", seconds, 1)?;
        }
        if self.max_per_user == Some(0) {
            return Err(Error::config("`max_per_user` is 0; leave it out for no limit"));
        }
        Realm::new(self.realm.as_deref()).map(drop)
    }
}

/// `[auth.verify]`: verifying access tokens. Its `Debug` hides the URL.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct VerifyConfig {
    /// How far the issuer's clock may be from ours. Default: 5. At most 300.
    #[doc(alias = "clock skew")]
    pub leeway_secs: i64,
    /// Files with more keys that only verify: retired ones, or the next one.
    pub key_paths: Vec<PathBuf>,
    /// How often key files are read again, to follow those that are or become key rings. Default:
    /// 10. At most 300; 0 is off.
    pub reload_secs: i64,
    /// For a service that only verifies: where the issuer publishes its keys. It needs an `issuer`.
    pub jwks_url: Option<String>,
    /// Claims that a token must have, each with its value.
    pub required_claims: BTreeMap<String, Value>,
    /// The size of each format's cache of tokens that it has verified or decrypted. With
    /// `max_staleness_ms`, a quarter of it goes to live checks. Default: 16 MiB, about 15,000
    /// tokens. 0 is off.
    #[doc(alias = "verified-token cache")]
    pub cache_bytes: usize,
    /// Lets this instance answer live checks from memory. It sees its own logouts and other changes
    /// at once, and another instance's within this many milliseconds. At 0 it sees all at once, and
    /// concurrent checks share one small read. At most 10000. Default: none, so each live check asks
    /// the store.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_staleness_ms: Option<u64>,
}

impl Default for VerifyConfig {
    fn default() -> Self {
        Self {
            leeway_secs: 5,
            key_paths: Vec::new(),
            reload_secs: 10,
            jwks_url: None,
            required_claims: BTreeMap::new(),
            cache_bytes: 16 * 1024 * 1024,
            max_staleness_ms: None,
        }
    }
}

impl VerifyConfig {
    /// Checks that the values are in range.
    pub fn validate(&self) -> Result<(), Error> {
        for (key, given, most) in [
            ("leeway_secs", self.leeway_secs, MAX_LEEWAY_SECS),
            // A new key waits twice this limit before it signs.
            ("reload_secs", self.reload_secs, 300),
        ] {
            if !(0..=most).contains(&given) {
                return Err(Error::config(format!(
                    "`{key}` is {given}; it must be from 0 to {most}"
                )));
            }
        }
        self.max_staleness_ms.map(Duration::from_millis).map_or(Ok(()), check_max_staleness)
    }

    /// The part of `cache_bytes` that live checks get, if `max_staleness_ms` is set.
    #[doc(hidden)]
    pub fn live_cache_bytes(&self) -> usize {
        self.cache_bytes / 4
    }

    /// The part of `cache_bytes` that is left for verified tokens.
    #[doc(hidden)]
    pub fn token_cache_bytes(&self) -> usize {
        self.cache_bytes - self.max_staleness_ms.map_or(0, |_| self.live_cache_bytes())
    }
}

impl fmt::Debug for VerifyConfig {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("VerifyConfig")
            .field("leeway_secs", &self.leeway_secs)
            .field("key_paths", &self.key_paths)
            .field("reload_secs", &self.reload_secs)
            .field("jwks_url", &self.jwks_url.as_ref().map(|_| "<hidden>"))
            .field("required_claims", &self.required_claims)
            .field("cache_bytes", &self.cache_bytes)
            .field("max_staleness_ms", &self.max_staleness_ms)
            .finish()
    }
}
