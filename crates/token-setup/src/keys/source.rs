//! One key file, or the key in the environment, with its last valid content.

use std::path::{Path, PathBuf};

use token_core::Error;
use token_keys::{Algorithm, KeyFile, KeySet, Ring, SigningKey};

use super::bare_keys;
use super::key_config::KeyConfig;
use crate::Config;

#[derive(Clone)]
pub(super) struct Source {
    pub(super) name: String,
    /// Set only for a regular file. A pipe or a device cannot be read again.
    pub(super) path: Option<PathBuf>,
    /// The configured algorithm. `None` for a file in `key_paths`, which only verifies.
    pub(super) signing_algorithm: Option<Algorithm>,
    pub(super) content: Content,
    /// What it was read from.
    pub(super) file: KeyFile,
}

#[derive(Clone)]
pub(super) enum Content {
    Signing(SigningKey),
    Verifying(KeySet),
    Ring(Ring),
}

impl Source {
    /// The formats' own keys, and then `key_paths`.
    pub(super) fn read_all(settings: &Config, config: &KeyConfig) -> Result<Vec<Self>, Error> {
        let mut sources: Vec<Self> = Vec::new();
        for (index, format) in config.formats.iter().enumerate() {
            let (file, path) = match settings.key.as_ref().filter(|_| index == 0) {
                Some(bytes) => (KeyFile::named("TOKENWHEEL_KEY: the key", bytes), None),
                None if format.path.as_os_str().is_empty() => continue,
                None => (KeyFile::read(&format.path)?, Some(&*format.path)),
            };
            sources.push(Self::new(config, file, path, Some(format.algorithm))?);
        }
        let first_issues = sources.first().and_then(|it| it.signing_algorithm)
            == Some(config.formats[0].algorithm);
        for path in &config.verify.key_paths {
            let source = Self::new(config, KeyFile::read(path)?, Some(path), None)?;
            if let Content::Verifying(keys) = &source.content {
                keys.iter().try_for_each(|key| bare_keys::check(key, path, first_issues))?;
            }
            sources.push(source);
        }
        Ok(sources)
    }

    pub(super) fn new(
        config: &KeyConfig,
        file: KeyFile,
        path: Option<&Path>,
        signing_algorithm: Option<Algorithm>,
    ) -> Result<Self, Error> {
        let content = match (Ring::from_key_file(&file)?, signing_algorithm) {
            (Some(ring), _) => Content::Ring(ring),
            (None, Some(algorithm)) => {
                Content::Signing(SigningKey::from_key_file(algorithm, &file)?)
            }
            (None, None) => Content::Verifying(KeySet::from_key_file(&config.algorithms(), &file)?),
        };
        let name = file.name().to_owned()
            + if signing_algorithm.is_some() { "" } else { " in `key_paths`" };
        if let Content::Ring(ring) = &content {
            let found = ring.keys()[0].key.algorithm();
            let mut wanted = config
                .formats
                .iter()
                .filter(|it| signing_algorithm.is_none_or(|own| it.takes(own)));
            if !wanted.any(|format| format.takes(found)) {
                return Err(Error::config(format!(
                    "{name} is a ring of {found} keys, which are for another format"
                )));
            }
        }
        let path = path.filter(|it| it.is_file()).and_then(|it| std::path::absolute(it).ok());
        Ok(Self { name, path, signing_algorithm, content, file })
    }

    /// Runs at start-up, so that a changed `purpose` or `algorithm` is not silently ignored. A
    /// running service follows its ring to another algorithm.
    pub(super) fn check_algorithm(&self) -> Result<(), Error> {
        match (&self.content, self.signing_algorithm) {
            (Content::Ring(ring), Some(wanted))
                if ring.keys().iter().all(|it| it.key.algorithm() != wanted) =>
            {
                Err(Error::config(format!(
                    "{} has no key for {wanted}; correct the config, or add one with `tokenwheel \
                     keys rotate`",
                    self.name
                )))
            }
            _ => Ok(()),
        }
    }
}
