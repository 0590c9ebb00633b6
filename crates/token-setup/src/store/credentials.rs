//! The store's credentials that came from a `_FILE`, which may be rewritten while the service runs.

use std::path::PathBuf;

use token_core::{Error, StorageConfig};
use zeroize::Zeroizing;

use crate::config::{Config, text};

#[derive(Clone)]
pub(crate) struct CredentialFile {
    key: Key,
    /// The variable that named it.
    variable: String,
    path: PathBuf,
    /// What it held at the start.
    first: Zeroizing<String>,
}

#[derive(Clone, Copy, PartialEq)]
enum Key {
    Url,
    AuthToken,
}

impl CredentialFile {
    /// `None` unless this setting of `[auth.storage]` is a credential, in a regular file. A pipe or
    /// a device cannot be read again.
    pub(crate) fn new(key: &str, variable: &str, path: PathBuf, first: &str) -> Option<Self> {
        let key = match key {
            "url" => Key::Url,
            "auth_token" => Key::AuthToken,
            _ => return None,
        };
        path.is_file().then(|| Self {
            key,
            variable: variable.into(),
            path,
            first: first.trim().to_owned().into(),
        })
    }

    fn read(&self) -> Result<String, String> {
        let text = text::read_value(&self.path)?;
        match text.trim() {
            "" => Err("the file that it names is empty".into()),
            // Turso would take a URL that is cut short for the name of a new file.
            url if self.key == Key::Url
                && scheme(url).is_some() != scheme(&self.first).is_some() =>
            {
                Err("the file that it names now holds another kind of `url`".into())
            }
            value => Ok(value.to_owned()),
        }
    }
}

impl Key {
    fn of(self, config: &mut StorageConfig) -> &mut Option<String> {
        match self {
            Self::Url => &mut config.url,
            Self::AuthToken => &mut config.auth_token,
        }
    }
}

impl Config {
    /// Whether a credential of the store is to be read again when it stops working.
    pub(super) fn has_credential_files(&self) -> bool {
        self.files_in_use().next().is_some()
    }

    /// `[auth.storage]`, with what those files hold now.
    pub(super) fn read_storage_again(&self) -> Result<StorageConfig, Error> {
        let mut config = self.storage.clone();
        for file in self.files_in_use() {
            let value = file.read().map_err(|why| format!("{}: {why}", file.variable));
            *file.key.of(&mut config) = Some(value.map_err(Error::config)?);
        }
        Ok(config)
    }

    /// Leaves out a file whose setting the program has changed since. Memory and a Turso file have
    /// no credentials.
    fn files_in_use(&self) -> impl Iterator<Item = &CredentialFile> {
        let has_server = match self.store_name() {
            Ok("turso") => self.storage.url.as_deref().and_then(scheme).is_some(),
            store => store.is_ok_and(|store| store != "memory"),
        };
        self.credential_files.iter().filter(move |file| {
            let mut config = self.storage.clone();
            has_server && file.key.of(&mut config).as_deref().unwrap_or_default() == *file.first
        })
    }
}

/// The scheme of a server's URL.
fn scheme(url: &str) -> Option<&str> {
    Some(url.split_once("://")?.0).filter(|scheme| *scheme != "file")
}

#[cfg(all(test, unix))]
mod tests {
    /// Secret managers such as sops hand a secret over in a named pipe, which can be read only once.
    #[test]
    fn a_named_pipe_is_not_read_again() {
        let folder = tempfile::tempdir().unwrap();
        let pipe = folder.path().join("pipe");
        assert!(std::process::Command::new("mkfifo").arg(&pipe).status().unwrap().success());
        let variable = ("TOKENWHEEL_STORAGE__URL_FILE".into(), pipe.clone().into());
        std::thread::spawn(move || std::fs::write(pipe, "redis://db.example"));
        let config = crate::from_variables([variable]).unwrap();
        assert!(config.storage.url.is_some() && !config.has_credential_files());
    }
}
