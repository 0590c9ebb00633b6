//! Waiting until replicas have a revocation, as `wait_replicas` asks.

use std::sync::Arc;
use std::time::Duration;

use redis::{ErrorKind, FromRedisValue, RedisResult, Value};
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout};

use super::Connection;
use super::request::Request;
use crate::scripts::{self, Script};

/// `WAIT` commands on one connection run one after another, so each is kept short.
const LONGEST_WAIT: Duration = Duration::from_secs(1);

/// How many of them may queue in the server.
const MAX_IN_FLIGHT: usize = 32;

pub(crate) struct Replicas {
    /// A separate connection, since `WAIT` blocks everyone who shares its connection.
    connection: Connection,
    count: u32,
    timeout: Duration,
    in_flight: Arc<Semaphore>,
}

pub(crate) struct Revocation<'a> {
    pub(crate) script: &'a Script,
    pub(crate) keys: &'a [String],
    pub(crate) arguments: &'a [&'a str],
    /// A key in the same slot, written only so that `WAIT` has a write to wait for.
    pub(crate) touched: String,
}

impl Replicas {
    pub(crate) fn new(connection: Connection, count: u32, timeout: Duration) -> Self {
        Self { connection, count, timeout, in_flight: Semaphore::new(MAX_IN_FLIGHT).into() }
    }

    pub(crate) fn reconnect(&self, started: Instant) {
        self.connection.reconnect(started);
    }

    /// Runs the revocation, and fails unless enough replicas then have all that the master has.
    ///
    /// It is one pipeline, so that the master that waits is the one that revoked. `WAIT` covers
    /// only what its own connection wrote, and a repeated revocation may write nothing, so the
    /// pipeline also writes `touched`.
    pub(crate) async fn confirm<T: FromRedisValue>(
        &self,
        revocation: &Revocation<'_>,
        limit: Duration,
    ) -> RedisResult<T> {
        let Revocation { script, keys, arguments, touched } = revocation;
        // To Redis, 0 would mean for ever.
        let wait = (limit / 2).min(LONGEST_WAIT).as_millis().max(1) as u64;
        let mut pipeline = redis::pipe();
        pipeline.cmd("EVAL").arg(script.source).arg(keys.len()).arg(keys).arg(arguments);
        pipeline.cmd("EVAL").arg(scripts::TOUCH.source).arg(1).arg(touched).ignore();
        pipeline.cmd("WAIT").arg(self.count).arg(wait);

        // In a task, so that the permit is held until the server answers, even if the caller gives
        // up.
        let permit = self.in_flight.clone().acquire_owned().await;
        let (connection, time_limit) = (self.connection.clone(), self.timeout);
        let sent = tokio::spawn(async move {
            let (_permit, started) = (permit, Instant::now());
            let reply = timeout(time_limit, connection.request(Request::Pipeline(&pipeline))).await;
            // The driver follows no moved slot for a pipeline.
            if !matches!(reply, Ok(Ok(_))) {
                connection.reconnect(started);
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
