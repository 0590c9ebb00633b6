//! Which store a config names.

use token_core::{Error, RefreshTokenConfig};

use crate::config::{Config, STORES, one_of};

impl Config {
    /// Fails unless there is a store to open. It warns of settings that this store has no use for.
    pub(super) fn check_store(&self) -> Result<(), Error> {
        self.validate()?;
        if !self.refresh_tokens.enabled {
            return Err(Error::config(
                "there is no store: refresh tokens are off (`enabled = false`)",
            ));
        }
        self.store_name().map(|store| self.warn_of_unused_settings(store))
    }

    /// Where `storage` is not set, the `url` chooses the store.
    pub(crate) fn with_store_of_url(mut self) -> Self {
        if let Some(store) = self.chosen_by_url() {
            self.refresh_tokens.storage = store.to_owned();
        }
        self
    }

    fn chosen_by_url(&self) -> Option<&'static str> {
        let is_set = self.names_store
            || self.refresh_tokens.storage != RefreshTokenConfig::default().storage;
        self.storage.url.as_deref().filter(|_| !is_set).and_then(store_of)
    }

    /// Turso must not take another store's URL, password and all, for the name of a file.
    pub(super) fn store_name(&self) -> Result<&'static str, Error> {
        let given = self.chosen_by_url().unwrap_or(&self.refresh_tokens.storage);
        let store = one_of("storage", given, &STORES).map_err(Error::config)?;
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
    let url = url.trim().trim_start_matches(['"', '\'']).to_ascii_lowercase();
    let Some((scheme, _)) = url.trim_start_matches("jdbc:").split_once("://") else {
        // The connection strings of libpq and of Azure's Redis.
        let has = |words: [&str; 2]| words.iter().any(|word| url.replace(" =", "=").contains(word));
        return match url.contains(';') {
            false if has([",password=", ",ssl="]) => Some("redis"),
            false if has(["host=", "dbname="]) && !url.split('=').next()?.contains(['/', '.']) => {
                Some("postgres")
            }
            _ => None,
        };
    };
    let starts = [
        ("redis", "redis"),
        ("valkey", "redis"),
        ("unix", "redis"),
        ("postgres", "postgres"),
        ("libsql", "turso"),
    ];
    starts.into_iter().find_map(|(start, store)| scheme.starts_with(start).then_some(store))
}
