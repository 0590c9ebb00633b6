//! Where the settings come from.

use std::path::{Path, PathBuf};

use tokenwheel::Config;

use crate::failure::Failure;

/// What `--config` said.
pub(crate) struct Source(pub(crate) Option<PathBuf>);

impl Source {
    pub(crate) fn path(&self) -> &Path {
        self.0.as_deref().unwrap_or(Path::new("tokenwheel.toml"))
    }

    pub(crate) fn config(&self) -> Result<Config, Failure> {
        let path = self.path();
        match path.try_exists() {
            Ok(false) if self.0.is_none() && token_setup::has_variables() => {
                Ok(Config::from_env()?)
            }
            Ok(false) => Err(Failure::Other(format!(
                "there is no config file {path:?}; run `tokenwheel init`, name one with --config, \
                 or set TOKENWHEEL_KEY_FILE"
            ))),
            _ => Ok(Config::from_file(path)?),
        }
    }
}
