//! Sending a command, whichever way Redis is reached.

use std::sync::Arc;
use std::time::Duration;

use redis::{Cmd, ErrorKind, FromRedisValue, RedisError, RedisResult, ServerErrorKind};
use token_core::Error;
use tokio::time::Instant;

use crate::cluster::Cluster;
use crate::error::{classify, is_connection_lost, naming_the_denied};
use crate::keys::Keys;
use crate::location::{Location, Topology};
use crate::request::Request;
use crate::scripts::Script;
use crate::sentinel::Sentinels;
use crate::server::{Address, RECONNECT_PAUSE, Server, check_role};

#[derive(Clone)]
pub(crate) enum Backend {
    Server(Arc<Server>),
    Cluster(Arc<Cluster>),
    Pool(deadpool_redis::Pool),
}

impl Backend {
    pub(crate) async fn connect(
        location: &Location,
        keys: &Keys,
        timeout: Duration,
    ) -> Result<Self, Error> {
        let work = async {
            let backend = match &location.topology {
                Topology::Single(url) => {
                    Self::Server(Server::new(Address::Fixed(location.client(url)?.into())))
                }
                Topology::Cluster(urls) => {
                    Self::Cluster(Cluster::connect(location, urls, timeout).await?)
                }
                Topology::Sentinel(watch) => {
                    let sentinels = Sentinels::new(location, watch, timeout)?;
                    Self::Server(Server::new(Address::Watched(Box::new(sentinels))))
                }
            };
            if !backend.has_slots() {
                // Keys of two slots, so that a cluster's node objects now and not at some login.
                let probe = [keys.base("0"), keys.base("1")];
                backend.send::<u8>(redis::cmd("EXISTS").arg(&probe)).await?;
            }
            Ok(backend)
        };
        tokio::time::timeout(timeout, work).await.map_err(|_| late())?.map_err(classify)
    }

    pub(crate) fn has_slots(&self) -> bool {
        matches!(self, Self::Cluster(_))
    }

    /// Bounds `work` by `limit`, and sorts its error.
    pub(crate) async fn within<T>(
        &self,
        limit: Duration,
        work: impl Future<Output = RedisResult<T>>,
    ) -> Result<T, Error> {
        let started = Instant::now();
        let outcome = tokio::time::timeout(limit, work).await;
        // The peer may be gone without a word, and TCP would take minutes to tell.
        if outcome.as_ref().map_or(true, |it| it.as_ref().is_err_and(RedisError::is_timeout)) {
            self.renew(started);
        }
        outcome.map_err(|_| late())?.map_err(|error| match error.code() {
            Some("MOVED") if self.has_slots() => Error::unavailable(error),
            _ => classify(error),
        })
    }

    /// Replaces the connection that a call found wanting, unless that was done since it `started`.
    pub(crate) fn renew(&self, started: Instant) {
        match self {
            Self::Server(server) => server.disconnect(started),
            Self::Cluster(cluster) => cluster.renew(),
            Self::Pool(_) => {}
        }
    }

    /// Fails on a replica, also for a user who may not write. A cluster's replicas redirect.
    pub(crate) async fn demand_master(&self) -> RedisResult<()> {
        if self.has_slots() {
            return Ok(());
        }
        let started = Instant::now();
        check_role(self.send(&redis::cmd("HELLO")).await).inspect_err(|_| self.renew(started))
    }

    pub(crate) async fn read<T: FromRedisValue>(&self, command: &str, key: &str) -> RedisResult<T> {
        self.send(redis::cmd(command).arg(key)).await
    }

    /// Not `redis::Script`, which answers NOSCRIPT by loading on every node, dead ones included.
    pub(crate) async fn eval<T: FromRedisValue>(
        &self,
        script: &Script,
        keys: &[&str],
        arguments: &[&str],
    ) -> RedisResult<T> {
        let command = |name: &str, script: &str| {
            let mut command = Cmd::with_capacity(16, 1024);
            command.arg(name).arg(script).arg(keys.len()).arg(keys).arg(arguments);
            command
        };
        let outcome = match self.send(&command("EVALSHA", &script.hash)).await {
            Err(error) if error.kind() == ErrorKind::Server(ServerErrorKind::NoScript) => {
                self.send(&command("EVAL", script.source)).await
            }
            outcome => outcome,
        };
        outcome.map_err(|error| naming_the_denied(error, script.source))
    }

    pub(crate) async fn send<T: FromRedisValue>(&self, command: &Cmd) -> RedisResult<T> {
        self.request(Request::Command(command)).await
    }

    pub(crate) async fn request<T: FromRedisValue>(&self, request: Request<'_>) -> RedisResult<T> {
        match self.attempt(request).await {
            Err(error) if is_connection_lost(&error) && !self.has_slots() => {}
            outcome => return outcome,
        }
        self.attempt(request).await
    }

    async fn attempt<T: FromRedisValue>(&self, request: Request<'_>) -> RedisResult<T> {
        match self {
            Self::Server(server) => server.send(request).await,
            Self::Cluster(cluster) => cluster.send(request).await,
            // One connection for one command, so a pool of one cannot deadlock.
            Self::Pool(pool) => {
                let mut connection = Box::pin(pool.get()).await.map_err(|error| match error {
                    deadpool_redis::PoolError::Backend(error) => error,
                    other => (ErrorKind::Client, "the pool failed", other.to_string()).into(),
                })?;
                let error = match request.on(&mut connection).await {
                    Err(error) if is_connection_lost(&error) => error,
                    outcome => return outcome,
                };
                // The pool may go on leading to a replica, and must not reconnect for every call.
                if !error.is_io_error() {
                    tokio::time::sleep(RECONNECT_PAUSE).await;
                }
                drop(deadpool_redis::Connection::take(connection));
                Err(error)
            }
        }
    }
}

fn late() -> Error {
    Error::unavailable("Redis did not answer in time")
}
