//! Opening the store that a config names.

use std::sync::Arc;

use token_core::store::RecordStore;
use token_core::{Error, MemoryRefreshStorage};

use crate::Config;

/// The values of `storage`. Each but `memory` is also the name of its feature.
pub(crate) const STORES: [&str; 4] = ["turso", "redis", "postgres", "memory"];

impl Config {
    /// Opens the store alone, and creates or upgrades its schema. It reads no key.
    ///
    /// The result is also a [`RefreshTokenStorage`](crate::RefreshTokenStorage). It is an error if
    /// `refresh_tokens.enabled` is false.
    pub async fn open_store(&self) -> Result<Arc<dyn RecordStore>, Error> {
        self.validate()?;
        if !self.refresh_tokens.enabled {
            return Err(Error::config(
                "there is no store: refresh tokens are off (`enabled = false`)",
            ));
        }
        let store = self.store_name()?;
        self.warn_of_unused_settings(store);
        Ok(match store {
            "memory" => Arc::new(MemoryRefreshStorage::new()),
            #[cfg(feature = "turso")]
            "turso" => {
                let storage = turso::anchored(&self.storage, &self.folder)?;
                Arc::new(store_turso::TursoRefreshStorage::connect_with(&storage).await?)
            }
            #[cfg(feature = "redis")]
            "redis" => {
                Arc::new(store_redis::RedisRefreshStorage::connect_with(&self.storage).await?)
            }
            #[cfg(feature = "postgres")]
            "postgres" => {
                Arc::new(store_postgres::PgRefreshStorage::connect_with(&self.storage).await?)
            }
            feature => {
                return Err(Error::config(format!(
                    "`storage` is \"{feature}\", which this build lacks; enable tokenwheel's \
                     `{feature}` feature"
                )));
            }
        })
    }

    /// `storage` has a default, so setting only `url` is an easy mistake. Turso would then take
    /// another store's URL, password and all, for the name of a file.
    fn store_name(&self) -> Result<&'static str, Error> {
        let given = self.refresh_tokens.storage.trim();
        let store = STORES.into_iter().find(|name| name.eq_ignore_ascii_case(given));
        let store = store.ok_or_else(|| {
            Error::config(format!("`storage` must be one of \"{}\"", STORES.join("\", \"")))
        })?;
        match self.storage.url.as_deref().and_then(store_of) {
            Some(other) if other != store && store != "memory" => Err(Error::config(format!(
                "`url` in [auth.storage] is for {other}, but the store is {store}; set \
                 `storage = \"{other}\"` in [auth.refresh_tokens]"
            ))),
            _ => Ok(store),
        }
    }

    fn warn_of_unused_settings(&self, store: &str) {
        let storage = &self.storage;
        for (key, unused) in [
            ("url", storage.url.is_some() && store == "memory"),
            ("auth_token", storage.auth_token.is_some() && store != "turso"),
            ("prefix", storage.prefix.is_some() && store != "redis"),
        ] {
            if unused {
                tracing::warn!(target: "tokenwheel", "the {store} store has no use for `{key}`");
            }
        }
    }
}

fn store_of(url: &str) -> Option<&'static str> {
    let scheme = url.split_once("://")?.0.trim().to_ascii_lowercase();
    [("redis", "redis"), ("valkey", "redis"), ("postgres", "postgres"), ("libsql", "turso")]
        .into_iter()
        .find_map(|(start, store)| scheme.starts_with(start).then_some(store))
}

#[cfg(feature = "turso")]
mod turso {
    use std::path::Path;

    use token_core::{Error, StorageConfig};

    /// The settings, with a local database's path starting at `folder`.
    pub(super) fn anchored(storage: &StorageConfig, folder: &Path) -> Result<StorageConfig, Error> {
        let mut storage = storage.clone();
        // With a token, the server's `url` was forgotten, and the store says so.
        let default = if storage.auth_token.is_none() { "tokenwheel.db" } else { "" };
        let url = storage.url.as_deref().unwrap_or(default).trim();
        let path = url.strip_prefix("file://").or(url.strip_prefix("file:")).unwrap_or(url);
        if !matches!(path, "" | ":memory:") && !path.contains("://") {
            let path = folder.join(path).into_os_string().into_string().map_err(|_| {
                Error::config("the config's folder is not UTF-8; give `url` an absolute path")
            })?;
            storage.url = Some(path);
        }
        Ok(storage)
    }
}
