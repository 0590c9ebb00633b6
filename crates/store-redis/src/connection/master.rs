//! One multiplexed connection to one master, made anew when it is lost.
//!
//! The driver's `ConnectionManager` keeps a connection that timed out or answers READONLY, and
//! cannot change its address.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::{Client, ConnectionAddr, ErrorKind, FromRedisValue, RedisError, RedisResult, Value};
use tokio::time::Instant;

use crate::error::is_connection_lost;
use crate::location::open;
use crate::request::Request;
use crate::sentinel::Sentinels;

/// After a planned failover the old master takes writes for some seconds, and then drops them. Only
/// asking the sentinels cuts that short.
const WATCH_INTERVAL: Duration = Duration::from_millis(250);

/// How long after an attempt to connect that did not succeed the next one may start.
pub(crate) const RECONNECT_PAUSE: Duration = Duration::from_millis(100);

pub(crate) enum Address {
    Fixed(Box<Client>),
    Watched(Box<Sentinels>),
}

pub(crate) struct Server {
    address: Address,
    link: Mutex<Option<Arc<Link>>>,
    /// Held while connecting, so that all who wait share one new connection.
    connecting: tokio::sync::Mutex<Option<Setback>>,
}

/// The last attempt to connect, if it failed or its caller gave up.
struct Setback {
    at: Instant,
    error: Option<RedisError>,
}

struct Link {
    connection: MultiplexedConnection,
    peer: ConnectionAddr,
    made_at: Instant,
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

    pub(crate) async fn send<T: FromRedisValue>(&self, request: Request<'_>) -> RedisResult<T> {
        let current = self.slot().clone();
        let link = match current {
            Some(link) => link,
            // Boxed, or every command's future would have room for this large one.
            None => Box::pin(self.connect()).await?,
        };
        let outcome = request.on(&mut link.connection.clone()).await;
        if outcome.as_ref().is_err_and(is_connection_lost) {
            self.slot().take_if(|current| Arc::ptr_eq(current, &link));
        }
        outcome
    }

    /// Drops the connection if it was made before `time`. Commands in flight finish on it.
    pub(crate) fn disconnect(&self, time: Instant) {
        self.slot().take_if(|link| link.made_at <= time);
    }

    fn slot(&self) -> MutexGuard<'_, Option<Arc<Link>>> {
        self.link.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn connect(&self) -> RedisResult<Arc<Link>> {
        let mut setback = self.connecting.lock().await;
        if let Some(link) = self.slot().clone() {
            return Ok(link);
        }
        match setback.as_ref().filter(|setback| setback.at.elapsed() < RECONNECT_PAUSE) {
            Some(Setback { error: Some(error), .. }) => return Err(error.clone()),
            Some(Setback { at, .. }) => tokio::time::sleep_until(*at + RECONNECT_PAUSE).await,
            None => {}
        }
        *setback = Some(Setback { at: Instant::now(), error: None });
        let outcome = self.link_to_master().await.map(Arc::new);
        let failure = outcome.as_ref().err().cloned();
        *setback = failure.map(|error| Setback { at: Instant::now(), error: Some(error) });
        *self.slot() = outcome.as_ref().ok().cloned();
        outcome
    }

    async fn link_to_master(&self) -> RedisResult<Link> {
        let client = match &self.address {
            Address::Fixed(client) => Client::clone(client),
            Address::Watched(sentinels) => sentinels.master().await?,
        };
        let (info, mut connection) = (client.get_connection_info(), open(&client).await?);
        let protocol = if info.redis_settings().protocol().supports_resp3() { 3 } else { 2 };
        check_role(redis::cmd("HELLO").arg(protocol).query_async(&mut connection).await)?;
        Ok(Link { connection, peer: info.addr().clone(), made_at: Instant::now() })
    }
}

/// A replica lags, so it may show a revoked session as live. An ACL can withhold ROLE and INFO, but
/// not HELLO.
pub(crate) fn check_role(hello: RedisResult<Value>) -> RedisResult<()> {
    let is =
        |value: &Value, word: &[u8]| matches!(value, Value::BulkString(bytes) if bytes == word);
    let is_replica = |(name, value): (&Value, &Value)| is(name, b"role") && is(value, b"replica");
    if hello.is_ok_and(|facts| facts.as_map_iter().is_some_and(|mut facts| facts.any(is_replica))) {
        return Err((ErrorKind::Client, "the Redis server is a replica, not the master").into());
    }
    Ok(())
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
