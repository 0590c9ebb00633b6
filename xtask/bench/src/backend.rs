//! A throwaway database of each kind.

use std::sync::Arc;

use anyhow::Result;
use hyper::client::HttpConnector;
use tempfile::TempDir;
use test_servers::{Postgres, Redis, Sqld};
use tokenwheel::store::RecordStore;
use tokenwheel::{PgRefreshStorage, RedisRefreshStorage, TursoRefreshStorage};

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
            Self::Postgres => Backend::Postgres(Postgres::start()),
            Self::Turso => Backend::Turso(TempDir::new()?),
            Self::Sqld => Backend::Sqld(Sqld::start()),
        })
    }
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
        let url = self.url();
        Ok(match self {
            Self::Redis(_) => Arc::new(RedisRefreshStorage::connect(&url).await?),
            Self::Postgres(_) => Arc::new(PgRefreshStorage::connect(&url).await?),
            Self::Turso(_) | Self::Sqld(_) => Arc::new(TursoRefreshStorage::connect(&url).await?),
        })
    }

    /// The driver's own connection to a Turso file or server.
    pub async fn libsql(&self) -> Result<libsql::Connection> {
        if let Self::Turso(_) = self {
            let connection = libsql::Builder::new_local(self.url()).build().await?.connect()?;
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
