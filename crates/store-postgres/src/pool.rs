//! Where connections come from.
//!
//! `connect` does not use sqlx's pool, which pings every connection that it takes back and so
//! doubles the round trips. A connection that has died is found by using it, and the call is tried
//! again.

use std::time::Duration;

use deadpool::managed::{self, Metrics, Object, PoolError, QueueMode, RecycleError, RecycleResult};
use sqlx::pool::PoolConnection;
use sqlx::{Connection, PgConnection, PgPool, Postgres, Row};
use token_core::Error;

use crate::location::Location;

/// Firewalls drop idle connections without a word, and using one then costs the whole timeout.
const MAX_IDLE: Duration = Duration::from_secs(120);

#[derive(Clone)]
pub(crate) enum Pool {
    Own(managed::Pool<Connector>),
    Borrowed(PgPool),
}

impl Pool {
    pub(crate) fn own(location: Location) -> Result<Self, Error> {
        let size = location.pool_size;
        let builder = managed::Pool::builder(Connector(location)).max_size(size);
        let pool = builder.queue_mode(QueueMode::Lifo).build();
        pool.map(Self::Own).map_err(|error| Error::config_from("cannot make the pool", error))
    }

    pub(crate) async fn lease(&self) -> sqlx::Result<Lease> {
        match self {
            Self::Borrowed(pool) => Box::pin(pool.acquire()).await.map(Lease::Borrowed),
            Self::Own(pool) => match pool.get().await {
                Ok(connection) => Ok(Lease::Own(Unfinished(Some(connection)))),
                Err(PoolError::Backend(error)) => Err(error),
                Err(_) => Err(sqlx::Error::PoolClosed),
            },
        }
    }

    /// What broke one connection, a restart or a failover, has likely broken the idle ones too.
    pub(crate) fn close_idle(&self) {
        if let Self::Own(pool) = self {
            drop(pool.retain(|_, _| false));
        }
    }
}

pub(crate) enum Lease {
    Own(Unfinished),
    Borrowed(PoolConnection<Postgres>),
}

impl Lease {
    pub(crate) fn connection(&mut self) -> &mut PgConnection {
        match self {
            Self::Own(Unfinished(connection)) => {
                connection.as_mut().expect("taken only at the end")
            }
            Self::Borrowed(connection) => connection,
        }
    }

    /// Gives the connection back for reuse.
    pub(crate) fn finish(self) {
        if let Self::Own(mut unfinished) = self {
            drop(unfinished.0.take());
        }
    }
}

/// Closes its connection when dropped: one that failed or was cancelled may be mid-transaction.
pub(crate) struct Unfinished(Option<Object<Connector>>);

impl Drop for Unfinished {
    fn drop(&mut self) {
        drop(self.0.take().map(Object::take));
    }
}

pub(crate) struct Connector(Location);

impl managed::Manager for Connector {
    type Type = PgConnection;
    type Error = sqlx::Error;

    async fn create(&self) -> sqlx::Result<PgConnection> {
        // Boxed, or every statement's future would have room for this large one.
        let mut connection = Box::pin(PgConnection::connect_with(&self.0.options)).await?;
        // A standby lags, so it may show a revoked session as live.
        let row = sqlx::raw_sql("SELECT pg_is_in_recovery()").fetch_one(&mut connection).await?;
        if row.try_get(0)? {
            return Err(sqlx::Error::Protocol("the server is a standby, not the primary".into()));
        }
        if !self.0.pgbouncer {
            // Otherwise a statement that timed out behind a lock keeps its server process, and
            // they pile up. A server before 14, or on Windows, refuses the setting.
            let watch = "SET client_connection_check_interval = '1s'";
            _ = sqlx::raw_sql(watch).execute(&mut connection).await;
        }
        Ok(connection)
    }

    async fn recycle(&self, _: &mut PgConnection, metrics: &Metrics) -> RecycleResult<sqlx::Error> {
        if metrics.last_used() > MAX_IDLE { Err(RecycleError::message("idle")) } else { Ok(()) }
    }
}
