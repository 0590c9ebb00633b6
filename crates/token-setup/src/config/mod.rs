//! The config, and where its values come from.
//!
//! [`file`](mod@file) and [`environment`] find the settings, and hand them to [`tables`], where serde
//! reads them into the core's structs.

mod environment;
mod file;
mod tables;
pub(crate) mod text;
mod value;

use std::ffi::OsString;
use std::fmt;
use std::path::{Path, PathBuf};

use token_core::{
    Error, JwtGenerationConfig, JwtProfileConfig, PasetoGenerationConfig, RefreshTokenConfig,
    SessionConfig, StorageConfig, TokenGenerationConfig, VerifyConfig,
};
use zeroize::Zeroizing;

pub use self::environment::has_variables;
use self::tables::Tables;
pub(crate) use self::tables::{STORES, one_of};
use crate::store::CredentialFile;

/// Every setting, with one field for each `[auth.*]` table of the config file. Its `Debug` hides
/// the key and the store's URL and token.
///
/// Read one from a file or from text, or fill in the default. [`connect`](Self::connect) turns it
/// into a service.
///
/// ```
/// # use token_setup::Config;
/// let config = Config::from_toml(
///     r#"
///     [auth.paseto]
///     key_path = "tokenwheel.key"
///
///     [auth.sessions]
///     max_per_user = 10
///     "#,
/// )?;
/// assert_eq!(config.sessions.max_per_user, Some(10));
/// assert_eq!(config.tokens.access_token_lifetime_secs, 900);
/// # Ok::<(), token_core::Error>(())
/// ```
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Config {
    /// `[auth.tokens]`: access tokens, in either format.
    pub tokens: TokenGenerationConfig,
    /// `[auth.paseto]`. With both formats, PASETO issues and both verify.
    pub paseto: Option<PasetoGenerationConfig>,
    /// `[auth.jwt]`.
    pub jwt: Option<JwtGenerationConfig>,
    /// More of `[auth.jwt]`: RFC 9068.
    pub jwt_profile: JwtProfileConfig,
    /// `[auth.refresh_tokens]`: how they behave, and which store keeps them.
    pub refresh_tokens: RefreshTokenConfig,
    /// `[auth.storage]`: how to reach that store.
    pub storage: StorageConfig,
    /// `[auth.sessions]`: the realm, the grace period, and the limits on sessions.
    pub sessions: SessionConfig,
    /// `[auth.verify]`: the leeway, keys that only verify, and the size of the caches.
    pub verify: VerifyConfig,
    /// What `TOKENWHEEL_KEY` held.
    pub(crate) key: Option<Zeroizing<Vec<u8>>>,
    /// Where relative paths start. Empty without a file, which is the working directory.
    pub(crate) folder: PathBuf,
    /// Whether the file or a variable set `storage`.
    pub(crate) names_store: bool,
    pub(crate) credential_files: Vec<CredentialFile>,
}

impl Config {
    /// Reads a TOML file, then the environment: `TOKENWHEEL_<TABLE>__<KEY>` overrides a setting,
    /// and `TOKENWHEEL_KEY` takes the place of the issuing key's file. With `_FILE` after either, it
    /// names a file that holds the value.
    ///
    /// Relative paths start at the file's folder. The file may be the application's own: other
    /// tables are ignored. An error names the line or the variable, and quotes no secret.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::from_file_and(path.as_ref(), std::env::vars_os())
    }

    /// Reads the environment alone, as [`from_file`](Self::from_file) does after its file. Relative
    /// paths start at the working directory.
    pub fn from_env() -> Result<Self, Error> {
        from_variables(std::env::vars_os())
    }

    /// Reads TOML text, and nothing else: no file and no environment variable. Relative paths start
    /// at the working directory.
    pub fn from_toml(text: &str) -> Result<Self, Error> {
        Ok(file::read(text).map_err(Error::config)?.config.with_store_of_url())
    }

    fn from_file_and(
        path: &Path,
        variables: impl IntoIterator<Item = (OsString, OsString)>,
    ) -> Result<Self, Error> {
        let unreadable =
            |error| Error::config_from(format!("cannot read the config file {path:?}"), error);
        let mut tables = text::decode(&text::read(path).map_err(unreadable)?)
            .and_then(|text| file::read(&text))
            .map_err(|problem| Error::config(format!("{path:?}, {problem}")))?;
        // Absolute, so that a later change of the working directory moves nothing.
        tables.config.folder = std::path::absolute(path).map_err(unreadable)?;
        tables.config.folder.pop();
        Self::with_variables(tables, variables)
    }

    fn with_variables(
        tables: Tables,
        variables: impl IntoIterator<Item = (OsString, OsString)>,
    ) -> Result<Self, Error> {
        let mut config = environment::apply(tables, variables).map_err(Error::config)?;
        let folder = config.folder.clone();
        config.key_files().for_each(|path| *path = folder.join(&*path));
        Ok(config.with_store_of_url())
    }

    /// Checks that every value is in range. A program may have changed any since they were read.
    pub(crate) fn validate(&self) -> Result<(), Error> {
        self.tokens.validate()?;
        self.refresh_tokens.validate()?;
        self.storage.validate()?;
        self.sessions.validate()?;
        self.verify.validate()
    }

    /// The part of `cache_bytes` that live checks get.
    pub(crate) fn live_cache_bytes(&self) -> usize {
        self.verify.cache_bytes / 4
    }

    /// The part of `cache_bytes` that is left for verified tokens.
    pub(crate) fn token_cache_bytes(&self) -> usize {
        self.verify.cache_bytes - self.live_cache_bytes()
    }

    /// Every setting that names a key file.
    fn key_files(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        let paseto = self.paseto.as_mut().map(|paseto| &mut paseto.key_path);
        let jwt = self.jwt.as_mut().map(|jwt| &mut jwt.private_key_path);
        let paths = self.verify.key_paths.iter_mut().chain(paseto).chain(jwt);
        paths.filter(|path| !path.as_os_str().is_empty())
    }
}

/// [`Config::from_env`], with these variables in place of the process's.
pub fn from_variables(
    variables: impl IntoIterator<Item = (OsString, OsString)>,
) -> Result<Config, Error> {
    let mut tables = Tables::default();
    tables.config.folder = std::env::current_dir().unwrap_or_default();
    Config::with_variables(tables, variables)
}

impl fmt::Debug for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // People paste the key itself where its path belongs.
        let mut shown = self.clone();
        shown.key_files().filter(|path| !path.exists()).for_each(|path| *path = "<missing>".into());
        f.debug_struct("Config")
            .field("tokens", &self.tokens)
            .field("paseto", &shown.paseto)
            .field("jwt", &shown.jwt)
            .field("jwt_profile", &self.jwt_profile)
            .field("refresh_tokens", &self.refresh_tokens)
            .field("storage", &self.storage)
            .field("sessions", &self.sessions)
            .field("verify", &shown.verify)
            .field("key", &self.key.as_ref().map(|_| "<hidden>"))
            .field("folder", &self.folder)
            .finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn live_checks_take_a_quarter_of_the_cache() {
        let config = Config::from_toml("[auth.verify]\ncache_bytes = 400").unwrap();
        assert_eq!((config.token_cache_bytes(), config.live_cache_bytes()), (300, 100));
    }
}
