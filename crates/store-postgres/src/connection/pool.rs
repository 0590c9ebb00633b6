//! Where connections come from.
//!
//! `connect` does not use sqlx's pool, which pings every connection that it takes back and so
//! doubles the round trips. A connection that has died is found by using it, and the call is tried
//! again.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use deadpool::managed::{self, Object, PoolError, QueueMode};
use sqlx::pool::PoolConnection;
use sqlx::postgres::PgConnectOptions;
use sqlx::{Connection, PgConnection, PgPool, Postgres};
use token_core::Error;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::connector::Connector;
use crate::location::Location;

/// How often a server that answers, but takes no writes, is left for a new connection.
const RENEWAL_PAUSE: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub(crate) struct Pool {
    source: Source,
    size: usize,
    /// A write may wait for a standby for ever. So writes leave one connection to reads.
    writes: Arc<Semaphore>,
    /// One for each connection. A caller that gives up in this queue leaves nothing behind.
    places: Arc<Semaphore>,
    renewed_at: Arc<Mutex<Option<Instant>>>,
}

#[derive(Clone)]
enum Source {
    Own(managed::Pool<Connector>),
    Borrowed(PgPool),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    Read,
    Write,
}

/// The right to a connection.
pub(crate) struct Place(#[expect(dead_code, reason = "held")] [Option<OwnedSemaphorePermit>; 2]);

impl Pool {
    pub(crate) fn own(location: Location) -> Result<Self, Error> {
        let size = location.pool_size;
        let builder = managed::Pool::builder(Connector::new(location)).max_size(size);
        let pool = builder.queue_mode(QueueMode::Lifo).build();
        let pool = pool.map_err(|error| Error::config_from("cannot make the pool", error))?;
        Ok(Self::new(Source::Own(pool), size))
    }

    pub(crate) fn borrowed(pool: PgPool) -> Self {
        let size = pool.options().get_max_connections() as usize;
        Self::new(Source::Borrowed(pool), size.clamp(1, Semaphore::MAX_PERMITS))
    }

    fn new(source: Source, size: usize) -> Self {
        let (writes, places) = (Semaphore::new((size - 1).max(1)), Semaphore::new(size));
        Self {
            source,
            size,
            writes: writes.into(),
            places: places.into(),
            renewed_at: Arc::default(),
        }
    }

    /// `read` gets the options, and the address that they dial.
    pub(crate) fn with_options<T>(&self, read: impl FnOnce(&PgConnectOptions, String) -> T) -> T {
        let read = |options: &PgConnectOptions, hostaddr: Option<String>| {
            let socket = options.get_socket().map(|path| path.display().to_string());
            read(options, hostaddr.or(socket).unwrap_or_else(|| options.get_host().to_owned()))
        };
        match &self.source {
            Source::Own(pool) => {
                let Location { options, hostaddr, .. } = &pool.manager().location;
                read(options, hostaddr.clone())
            }
            Source::Borrowed(pool) => read(&pool.connect_options(), None),
        }
    }

    pub(crate) async fn place(&self, access: Access) -> Place {
        let write = match access {
            Access::Write => self.writes.clone().acquire_owned().await.ok(),
            Access::Read => None,
        };
        Place([write, self.places.clone().acquire_owned().await.ok()])
    }

    pub(crate) async fn lease(self, place: Place) -> sqlx::Result<Lease> {
        let connection = match &self.source {
            Source::Borrowed(pool) => Leased::Borrowed(Box::pin(pool.acquire()).await?),
            Source::Own(pool) => match pool.get().await {
                Ok(connection) => Leased::Own(connection),
                Err(PoolError::Backend(error)) => return Err(error),
                Err(_) => return Err(sqlx::Error::PoolClosed),
            },
        };
        Ok(Lease { connection: Some(connection), is_reusable: true, _place: Some(place) })
    }

    /// A connection to ask about a write that is stuck. A pool of one has none to spare, and
    /// opens a second for the question.
    pub(crate) async fn lease_beside_writes(&self) -> sqlx::Result<Lease> {
        let connection = match &self.source {
            _ if self.size > 1 => return self.clone().lease(self.place(Access::Read).await).await,
            Source::Own(pool) => pool.manager().connect().await?,
            Source::Borrowed(pool) => PgConnection::connect_with(&pool.connect_options()).await?,
        };
        let connection = Some(Leased::Extra(Box::new(connection)));
        Ok(Lease { connection, is_reusable: false, _place: None })
    }

    /// What broke one connection, a restart or a failover, has likely broken the idle ones too.
    pub(crate) fn close_idle(&self) {
        if let Source::Own(pool) = &self.source {
            drop(pool.retain(|_, _| false));
        }
    }

    /// Gives `true` at most once a second.
    pub(crate) fn may_renew(&self) -> bool {
        let mut renewed_at = self.renewed_at.lock().unwrap_or_else(PoisonError::into_inner);
        let is_due = renewed_at.is_none_or(|at| at.elapsed() >= RENEWAL_PAUSE);
        if is_due {
            *renewed_at = Some(Instant::now());
        }
        is_due
    }
}

/// A connection on loan. One that is dropped while in use is closed: it may be mid-transaction.
pub(crate) struct Lease {
    connection: Option<Leased>,
    is_reusable: bool,
    _place: Option<Place>,
}

enum Leased {
    Own(Object<Connector>),
    Borrowed(PoolConnection<Postgres>),
    Extra(Box<PgConnection>),
}

impl Lease {
    pub(crate) fn connection(&mut self) -> &mut PgConnection {
        self.is_reusable = false;
        match self.connection.as_mut().expect("taken only at the end") {
            Leased::Own(connection) => connection,
            Leased::Borrowed(connection) => connection,
            Leased::Extra(connection) => connection,
        }
    }

    /// Gives the connection back for reuse.
    pub(crate) fn finish(mut self) {
        self.is_reusable = true;
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        match self.connection.take() {
            Some(Leased::Own(connection)) if !self.is_reusable => drop(Object::take(connection)),
            Some(Leased::Borrowed(connection)) if !self.is_reusable => drop(connection.detach()),
            _ => {}
        }
    }
}
