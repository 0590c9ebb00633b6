//! The settings, one struct for each table of the config file.
//!
//! The first four keep exactly their fields for good, so that struct literals keep compiling. New
//! settings go into the `#[non_exhaustive]` ones.

mod storage;
mod verify;

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

pub use self::storage::StorageConfig;
pub use self::verify::VerifyConfig;
pub(crate) use self::verify::check_accepted;
use crate::Error;
use crate::limits::check_seconds;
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

/// `[auth.sessions]`: the life of a login session.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct SessionConfig {
    /// For how long after a rotation the token just spent gets the same successor again, whoever
    /// presents it. 0 is strict. Default: [`SAME_DEVICE_GRACE`](Self::SAME_DEVICE_GRACE).
    #[serde(skip_serializing_if = "is_unset")]
    #[doc(alias("grace period", "reuse interval"))]
    pub reuse_grace_secs: i64,
    /// The absolute timeout: when a session ends however often it refreshes, counted from the
    /// login. Default: never.
    #[doc(alias = "absolute timeout")]
    pub max_lifetime_secs: Option<i64>,
    /// How many sessions a subject may have; after a login the least recently used go. Default:
    /// any number.
    pub max_per_user: Option<u32>,
    /// How many API keys a subject may have. One more is refused. Default: 100.
    pub max_api_keys: u32,
    /// Keeps the application's sessions apart from all others on the same store, in place of its
    /// [issuer and audience](crate::Application). Its verifiers and its command line need the same
    /// one. Setting or changing it signs everybody out. 1 to 64 bytes. Default: none.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[doc(alias = "namespace")]
    pub realm: Option<String>,
    /// Further issuers and audiences that mean this [application](crate::Application), such as those
    /// from before it was renamed. Default: none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub other_names: Vec<String>,
}

impl Default for SessionConfig {
    fn default() -> Self {
        Self {
            reuse_grace_secs: Self::SAME_DEVICE_GRACE,
            max_lifetime_secs: None,
            max_per_user: None,
            max_api_keys: 100,
            realm: None,
            other_names: Vec::new(),
        }
    }
}

fn is_unset(reuse_grace_secs: &i64) -> bool {
    *reuse_grace_secs == SessionConfig::SAME_DEVICE_GRACE
}

impl SessionConfig {
    /// The default of `reuse_grace_secs`, which is no number of seconds. The grace period is then 10
    /// seconds for the [device](crate::Caller::metadata) that made the rotation, and 0 for others.
    pub const SAME_DEVICE_GRACE: i64 = i64::MIN;

    pub(crate) fn grace_secs(&self) -> Option<i64> {
        Some(self.reuse_grace_secs).filter(|seconds| !is_unset(seconds))
    }

    /// Checks that the values are in range.
    pub fn validate(&self) -> Result<(), Error> {
        check_seconds("reuse_grace_secs", self.grace_secs().unwrap_or(0), 0)?;
        check_accepted("other_names", &self.other_names)?;
        if let Some(seconds) = self.max_lifetime_secs {
            check_seconds("max_lifetime_secs", seconds, 1)?;
        }
        if self.max_per_user == Some(0) {
            return Err(Error::config("`max_per_user` is 0; leave it out for no limit"));
        }
        Realm::new(self.realm.as_deref()).map(drop)
    }
}
