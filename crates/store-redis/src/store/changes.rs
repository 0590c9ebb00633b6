//! Recording and reporting changes.
//!
//! A change scores its shard in one sorted set, above every score so far, and a reader asks for the
//! scores above its cursor. The set has a member for each shard at most. Logins keep it in existence:
//! a reader that finds none cannot tell whether it held a change and was evicted.

use std::time::Duration;

use redis::{InfoDict, RedisResult, pipe};
use scopeguard::ScopeGuard;
use token_core::store::{Call, Changes};
use tokio::runtime::Handle;
use tokio::time::{sleep, timeout};

use super::micros;
use crate::{RedisRefreshStorage, scripts};

/// How many shards one read lists. With more, the instance forgets what it knew.
const MAX_SHARDS: usize = 20_000;

/// How many of the newest shards a read without a cursor lists. Their streams are then asked about first.
const NEWEST_SHARDS: i64 = 256;

type Scored = Vec<(String, f64)>;

impl RedisRefreshStorage {
    /// The cursor is the set's history, and its highest score. The history changes with a restart or a
    /// failover, which may have lost scores, with a new set, and with a new connection.
    pub(super) async fn changes_since(&self, cursor: Option<&str>) -> RedisResult<Option<Changes>> {
        let old = cursor.and_then(|cursor| cursor.split_once(' '));
        let old = old.and_then(|(score, history)| Some((score.parse::<f64>().ok()?, history)));
        let above = old.map_or("+inf".to_owned(), |(score, _)| format!("({score}"));
        let (key, mut reads) = (self.keys.changes(), pipe());
        let count = if old.is_some() { 1 } else { NEWEST_SHARDS };
        reads.cmd("ZRANGE").arg(&key).arg(&[-count, -1]).arg("WITHSCORES");
        reads
            .cmd("ZRANGEBYSCORE")
            .arg(&key)
            .arg(above)
            .arg(&["+inf", "LIMIT", "0"])
            .arg(MAX_SHARDS);
        reads.cmd("ZSCORE").arg(&key).arg("start");
        reads.cmd("INFO").arg("replication");
        let (newest, members, start, info): (Scored, Vec<String>, Option<f64>, InfoDict) =
            self.connection.pipeline(&reads).await?;

        let is_master = info.get::<String>("role").is_some_and(|role| role == "master");
        let server = info.get::<String>("master_replid").filter(|_| is_master);
        let (Some((_, last)), Some(start), Some(server)) = (newest.last(), start, server) else {
            return Ok(None);
        };
        let history = format!("{server} {start} {}", self.connection.number());
        let newest = newest.iter().map(|(member, _)| member).filter(|_| old.is_none());
        Ok(Some(Changes {
            shards: members.iter().chain(newest).filter_map(|member| member.parse().ok()).collect(),
            is_complete: members.len() < MAX_SHARDS
                && old.is_some_and(|(score, earlier)| earlier == history && score <= *last),
            cursor: format!("{last} {history}"),
        }))
    }

    /// The keys of a script that writes `key`, and the set of changes if `uses_set` and it can.
    pub(super) fn with_changes(&self, key: String, uses_set: bool) -> Vec<String> {
        let set = (uses_set && !self.connection.has_slots()).then(|| self.keys.changes());
        [key].into_iter().chain(set).collect()
    }

    /// Waits for `write`. On a cluster, it then records the change, which the script could not.
    pub(super) async fn recording<T>(
        &self,
        call: Call,
        shard: &str,
        write: impl Future<Output = RedisResult<T>>,
    ) -> RedisResult<T> {
        if !(call.is_change() && self.connection.has_slots()) {
            return write.await;
        }
        let arguments = [self.keys.base(shard), micros(call)];
        let unsure = scopeguard::guard(arguments.clone(), |arguments| {
            _ = Handle::try_current().map(|it| it.spawn(self.clone().record_repeatedly(arguments)));
        });
        let outcome = write.await?;
        self.record(&arguments).await?;
        ScopeGuard::into_inner(unsure);
        Ok(outcome)
    }

    /// After an error, a timeout or a drop, the write may have been applied, or may be yet. This goes
    /// on for ten seconds, after which every cache has asked about its tokens anyway.
    async fn record_repeatedly(self, arguments: [String; 2]) {
        for pause in (0..11).map(|step| Duration::from_millis(5 << step)) {
            sleep(pause).await;
            _ = timeout(self.timeout.min(pause * 4), self.record(&arguments)).await;
        }
    }

    async fn record(&self, [base, now]: &[String; 2]) -> RedisResult<()> {
        self.connection.eval(&scripts::RECORD_CHANGE, &[&self.keys.changes()], &[base, now]).await
    }

    /// What a login's script does where there are no slots. The login does not wait for it.
    pub(super) fn keep_changes_on_cluster(&self, arguments: [String; 2]) {
        let (connection, key, limit) = (self.connection.clone(), self.keys.changes(), self.timeout);
        tokio::spawn(timeout(limit, async move {
            let [ttl, id] = &arguments;
            connection.eval::<()>(&scripts::KEEP_CHANGES, &[&key], &[ttl, id]).await
        }));
    }
}
