//! Waiting until replicas have a revocation, as `wait_replicas` asks.

use std::sync::Arc;
use std::time::Duration;

use redis::{ErrorKind, FromRedisValue, RedisResult, Value};
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout};

use crate::backend::Backend;
use crate::request::Request;
use crate::scripts::{self, Script};

/// `WAIT`s on one connection take turns, so each is kept short.
const LONGEST_WAIT: Duration = Duration::from_secs(1);

/// How many may queue in the server.
const MOST_IN_FLIGHT: usize = 32;

pub(crate) struct Replicas {
    /// Of its own, since `WAIT` holds up all who share a connection.
    backend: Backend,
    count: u32,
    timeout: Duration,
    in_flight: Arc<Semaphore>,
}

pub(crate) struct Revocation<'a> {
    pub(crate) script: &'a Script,
    pub(crate) key: &'a str,
    pub(crate) arguments: &'a [&'a str],
    /// A key in the same slot.
    pub(crate) touched: String,
}

impl Replicas {
    pub(crate) fn new(backend: Backend, count: u32, timeout: Duration) -> Self {
        Self { backend, count, timeout, in_flight: Semaphore::new(MOST_IN_FLIGHT).into() }
    }

    /// Runs the revocation, and fails unless enough replicas then have all that the master has.
    ///
    /// It is one pipeline, so that the master that waits is the one that revoked. `WAIT` covers
    /// only what its own connection wrote, and a revocation that comes again may write nothing;
    /// hence the touch.
    pub(crate) async fn confirm<T: FromRedisValue>(
        &self,
        revocation: &Revocation<'_>,
        limit: Duration,
    ) -> RedisResult<T> {
        let Revocation { script, key, arguments, touched } = revocation;
        // To Redis, 0 would mean for ever.
        let wait = (limit / 2).min(LONGEST_WAIT).as_millis().max(1) as u64;
        let mut pipeline = redis::pipe();
        pipeline.cmd("EVAL").arg(script.source).arg(1).arg(key).arg(arguments);
        pipeline.cmd("EVAL").arg(scripts::TOUCH.source).arg(1).arg(touched).ignore();
        pipeline.cmd("WAIT").arg(self.count).arg(wait);

        // A task, so that a caller who gives up does not free its place before the server has.
        let place = self.in_flight.clone().acquire_owned().await;
        let (backend, patience) = (self.backend.clone(), self.timeout);
        let sent = tokio::spawn(async move {
            let (_place, started) = (place, Instant::now());
            let reply = timeout(patience, backend.request(Request::Pipeline(&pipeline))).await;
            // The driver follows no moved slot for a pipeline.
            if !matches!(reply, Ok(Ok(_))) {
                backend.renew(started);
            }
            reply
        });
        let unconfirmed = (ErrorKind::Client, "too few replicas have confirmed the revocation");
        let Ok(Ok(reply)) = sent.await else { return Err(unconfirmed.into()) };
        let (outcome, confirmed): (Value, u32) = reply?;
        if confirmed < self.count {
            return Err(unconfirmed.into());
        }
        Ok(redis::from_redis_value(outcome)?)
    }
}
