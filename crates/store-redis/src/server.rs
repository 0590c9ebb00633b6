//! One multiplexed connection to one master, made anew when it is lost.
//!
//! The driver's `ConnectionManager` keeps a connection that timed out or answers READONLY, and
//! cannot change its address.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::{
    AsyncConnectionConfig, Client, Cmd, ConnectionAddr, ErrorKind, FromRedisValue, RedisResult,
};

use crate::error::is_connection_lost;
use crate::sentinel::Sentinels;

/// After a planned failover the old master takes writes for some seconds, and then drops them. Only
/// asking the sentinels cuts that short.
const WATCH_INTERVAL: Duration = Duration::from_millis(250);

pub(crate) enum Address {
    Fixed(Box<Client>),
    Watched(Box<Sentinels>),
}

pub(crate) struct Server {
    address: Address,
    link: Mutex<Option<Arc<Link>>>,
    /// Held while connecting, so that all who wait share one new connection.
    connecting: tokio::sync::Mutex<()>,
}

struct Link {
    connection: MultiplexedConnection,
    peer: ConnectionAddr,
}

impl Server {
    pub(crate) fn new(address: Address) -> Arc<Self> {
        let server =
            Arc::new(Self { address, link: Mutex::default(), connecting: Default::default() });
        if matches!(server.address, Address::Watched(_)) {
            tokio::spawn(watch(Arc::downgrade(&server)));
        }
        server
    }

    pub(crate) async fn send<T: FromRedisValue>(&self, command: &Cmd) -> RedisResult<T> {
        let current = self.slot().clone();
        let link = match current {
            Some(link) => link,
            // Boxed, or every command's future would have room for this large one.
            None => Box::pin(self.connect()).await?,
        };
        let outcome = command.query_async(&mut link.connection.clone()).await;
        if outcome.as_ref().is_err_and(is_connection_lost) {
            self.slot().take_if(|current| Arc::ptr_eq(current, &link));
        }
        outcome
    }

    /// Commands in flight finish on the old connection.
    pub(crate) fn disconnect(&self) {
        self.slot().take();
    }

    fn slot(&self) -> MutexGuard<'_, Option<Arc<Link>>> {
        self.link.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn connect(&self) -> RedisResult<Arc<Link>> {
        let _connecting = self.connecting.lock().await;
        if let Some(link) = self.slot().clone() {
            return Ok(link);
        }
        let client = match &self.address {
            Address::Fixed(client) => Client::clone(client),
            Address::Watched(sentinels) => sentinels.master().await?,
        };
        let mut connection = open(&client).await?;
        // A replica lags, so it may show a revoked session as live. Some hosts withhold ROLE.
        let role = redis::cmd("ROLE").query_async::<Vec<redis::Value>>(&mut connection).await;
        if role.is_ok_and(|role| role.first() == Some(&redis::Value::BulkString(b"slave".into()))) {
            return Err((ErrorKind::Client, "the Redis server is a replica, not the master").into());
        }
        let link = Arc::new(Link { connection, peer: client.get_connection_info().addr().clone() });
        *self.slot() = Some(link.clone());
        Ok(link)
    }
}

/// A connection without the driver's own short timeouts: the caller bounds each operation.
pub(crate) async fn open(client: &Client) -> RedisResult<MultiplexedConnection> {
    let config =
        AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None);
    client.get_multiplexed_async_connection_with_config(&config).await
}

/// Drops the connection once the sentinels name another master. Ends with the store.
async fn watch(server: Weak<Server>) {
    loop {
        tokio::time::sleep(WATCH_INTERVAL).await;
        let Some(server) = server.upgrade() else { return };
        let Address::Watched(sentinels) = &server.address else { return };
        if let Ok(master) = sentinels.master().await {
            server.slot().take_if(|link| link.peer != *master.get_connection_info().addr());
        }
    }
}
