//! The config: its tables, and where their values come from.

mod document;
mod environment;
mod setting;
mod text;
mod value;

use std::ffi::OsString;
use std::fmt;
use std::path::{Path, PathBuf};

use token_core::{
    Error, JwtGenerationConfig, PasetoGenerationConfig, RefreshTokenConfig, SessionConfig,
    StorageConfig, TokenGenerationConfig, VerifyConfig,
};
use zeroize::Zeroizing;

/// Every setting, with one field for each `[auth.*]` table of the config file. Its `Debug` hides
/// the key and the store's URL and token.
///
/// Read one from a file or from text, or fill in the default. [`connect`](Self::connect) turns it
/// into a service.
///
/// ```
/// let config = tokenwheel::Config::from_toml(
///     r#"
///     [auth.paseto]
///     key_path = "tokenwheel.key"
///
///     [auth.sessions]
///     reuse_grace_secs = 10
///     "#,
/// )?;
/// assert_eq!(config.sessions.reuse_grace_secs, 10);
/// assert_eq!(config.tokens.access_token_lifetime_secs, 900);
/// # Ok::<(), tokenwheel::Error>(())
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
    /// `[auth.refresh_tokens]`: how they behave, and which store keeps them.
    pub refresh_tokens: RefreshTokenConfig,
    /// `[auth.storage]`: how to reach that store.
    pub storage: StorageConfig,
    /// `[auth.sessions]`: the grace time, and the limits on sessions.
    pub sessions: SessionConfig,
    /// `[auth.verify]`: the leeway, and keys that only verify.
    pub verify: VerifyConfig,
    /// What `TOKENWHEEL_KEY` held.
    pub(crate) key: Option<Zeroizing<Vec<u8>>>,
    /// Where relative paths start. Empty without a file, which is the working directory.
    pub(crate) folder: PathBuf,
}

impl Config {
    /// Reads a TOML file, then the environment: `TOKENWHEEL_<TABLE>__<KEY>` overrides a setting,
    /// and `TOKENWHEEL_KEY` takes the place of the issuing key's file.
    ///
    /// Relative paths start at the file's folder. The file may be the application's own: other
    /// tables are ignored. An error names the line or the variable, and quotes no secret.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::load(path.as_ref(), std::env::vars_os())
    }

    /// Reads TOML text, and nothing else: no file and no environment variable. Relative paths start
    /// at the working directory.
    pub fn from_toml(text: &str) -> Result<Self, Error> {
        document::read(text).map_err(Error::config)
    }

    fn load(
        path: &Path,
        variables: impl IntoIterator<Item = (OsString, OsString)>,
    ) -> Result<Self, Error> {
        let unreadable =
            |error| Error::config_from(format!("cannot read the config file {path:?}"), error);
        let bytes = text::read(path).map_err(unreadable)?;
        let mut config = text::decode(&bytes)
            .and_then(|text| document::read(&text))
            .map_err(|problem| Error::config(format!("{path:?}, {problem}")))?;
        environment::apply(&mut config, variables).map_err(Error::config)?;

        // Absolute, so that a later change of the working directory moves nothing.
        config.folder = std::path::absolute(path).map_err(unreadable)?;
        config.folder.pop();
        let folder = config.folder.clone();
        config.key_files().for_each(|path| *path = folder.join(&*path));
        environment::check_key(&config).map_err(Error::config)?;
        Ok(config)
    }

    /// Every setting that names a key file.
    fn key_files(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        let paseto = self.paseto.as_mut().map(|paseto| &mut paseto.key_path);
        let jwt = self.jwt.as_mut().map(|jwt| &mut jwt.private_key_path);
        let paths = self.verify.key_paths.iter_mut().chain(paseto).chain(jwt);
        paths.filter(|path| !path.as_os_str().is_empty())
    }

    /// Checks that every value is in range.
    pub(crate) fn validate(&self) -> Result<(), Error> {
        self.tokens.validate()?;
        self.refresh_tokens.validate()?;
        self.storage.validate()?;
        self.sessions.validate()?;
        self.verify.validate()
    }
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
            .field("refresh_tokens", &self.refresh_tokens)
            .field("storage", &self.storage)
            .field("sessions", &self.sessions)
            .field("verify", &shown.verify)
            .field("key", &self.key.as_ref().map(|_| "<hidden>"))
            .field("folder", &self.folder)
            .finish()
    }
}
