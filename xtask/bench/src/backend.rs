//! A throwaway database of each kind.

use std::sync::Arc;

use anyhow::{Result, bail};
use hyper::client::HttpConnector;
use tempfile::TempDir;
use test_servers::{Postgres, Proxy, Redis, Sqld};
use tokenwheel::store::RecordStore;
use tokenwheel::{
    Config, PgRefreshStorage, RedisRefreshStorage, TokenService, TursoRefreshStorage,
};

use crate::workload::{AUDIENCE, ISSUER, KEY};

pub type Store = Arc<dyn RecordStore>;

#[derive(Clone, Copy)]
pub enum Kind {
    Redis,
    Postgres,
    Turso,
    Sqld,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Redis => "Redis",
            Self::Postgres => "PostgreSQL",
            Self::Turso => "Turso file",
            Self::Sqld => "Turso server",
        }
    }

    /// Each with its stock durability, but for Redis: syncing every write would count against the
    /// side that writes more often, which is the peer.
    pub fn start(self) -> Result<Backend> {
        Ok(match self {
            Self::Redis => Backend::Redis(Redis::start_volatile()),
            Self::Postgres => Backend::Postgres(Postgres::start_with(&["max_connections=200"])),
            Self::Turso => Backend::Turso(TempDir::new()?),
            Self::Sqld => Backend::Sqld(Sqld::start()),
        })
    }
}

async fn connect(url: &str) -> Result<Store> {
    Ok(match url.split(':').next() {
        Some("redis") => Arc::new(RedisRefreshStorage::connect(url).await?),
        Some("postgres") => Arc::new(PgRefreshStorage::connect(url).await?),
        _ => Arc::new(TursoRefreshStorage::connect(url).await?),
    })
}

pub async fn service_at(url: &str, verify_settings: &str) -> Result<TokenService> {
    service_on(connect(url).await?, verify_settings)
}

/// Built from a config, which shares `cache_bytes` out between the caches.
pub fn service_on(store: Store, verify_settings: &str) -> Result<TokenService> {
    let mut config = Config::from_toml(&format!(
        "[auth.tokens]\nissuer = '{ISSUER}'\naudience = '{AUDIENCE}'\n[auth.paseto]\n\
         [auth.verify]\nreload_secs = 0\n{verify_settings}"
    ))?;
    let key = tempfile::NamedTempFile::new()?;
    std::fs::write(&key, KEY)?;
    config.paseto.get_or_insert_default().key_path = key.path().into();
    Ok(config.builder()?.store(store).build()?)
}

pub enum Backend {
    Redis(Redis),
    Postgres(Postgres),
    Turso(TempDir),
    Sqld(Sqld),
}

impl Backend {
    pub fn url(&self) -> String {
        match self {
            Self::Redis(server) => server.url(),
            Self::Postgres(server) => server.url(),
            Self::Turso(folder) => folder.path().join("bench.db").display().to_string(),
            Self::Sqld(server) => server.url(),
        }
    }

    /// Our store, as `connect` sets it up.
    pub async fn store(&self) -> Result<Store> {
        connect(&self.url()).await
    }

    /// An instance with connections of its own, and no setting for its checks.
    pub async fn service(&self) -> Result<TokenService> {
        service_at(&self.url(), "").await
    }

    pub async fn service_without_cache(&self) -> Result<TokenService> {
        service_at(&self.url(), "cache_bytes = 0").await
    }

    /// An instance that reaches the server through a proxy.
    pub async fn proxied_service(&self) -> Result<(TokenService, Proxy)> {
        let port = match self {
            Self::Redis(server) => server.port(),
            Self::Postgres(server) => server.port(),
            Self::Turso(_) | Self::Sqld(_) => bail!("only Redis and PostgreSQL get a proxy"),
        };
        let proxy = Proxy::start(port);
        let url = self.url().replace(&format!(":{port}"), &format!(":{}", proxy.port()));
        Ok((service_at(&url, "").await?, proxy))
    }

    /// The driver's own connection to a Turso file or server.
    pub async fn libsql(&self) -> Result<libsql::Connection> {
        if let Self::Turso(_) = self {
            let connection = libsql::Builder::new_local(self.url()).build().await?.connect()?;
            // Our store checkpoints shortly after its last write.
            connection.busy_timeout(std::time::Duration::from_secs(5))?;
            // As durable as our store's.
            connection.execute_batch("PRAGMA synchronous = FULL").await?;
            return Ok(connection);
        }
        let mut connector = HttpConnector::new();
        connector.set_nodelay(true);
        let remote = libsql::Builder::new_remote(self.url(), String::new()).connector(connector);
        Ok(remote.build().await?.connect()?)
    }
}
