//! Writing a token of `RefreshTokenStorage`, whose pointers lie outside its shard.

use futures_util::future::{try_join, try_join3};
use redis::{FromRedisValue, RedisResult, cmd};
use token_core::store::{Record, RecordId};

use crate::RedisRefreshStorage;
use crate::scripts::{self, ID_IN_USE, NOT_SWAPPABLE, Script};

/// One write's steps on a cluster, where its keys lie in several slots.
struct Steps<'a> {
    storage: &'a RedisRefreshStorage,
    arguments: &'a [&'a str],
}

impl RedisRefreshStorage {
    /// The pointers come first, so that no record exists that cannot be found. One that a failure
    /// leaves behind only keeps other shards from using the id.
    pub(crate) async fn commit_token(
        &self,
        record: &Record,
        old_id: Option<&RecordId>,
        shard: &str,
        arguments: &[&str],
    ) -> RedisResult<i64> {
        let key = self.keys.record(shard, &record.id);
        let token = self.keys.token_pointer(&record.id);
        let family = self.keys.family_pointer(&record.family);
        if !self.backend.has_slots() {
            let old = self.keys.token_pointer(old_id.unwrap_or(&record.id));
            let keys = [&*key, &token, &family, &old];
            return self.backend.eval(&scripts::COMMIT_TOKEN, &keys, arguments).await;
        }

        let steps = Steps { storage: self, arguments };
        let claim = steps.run::<bool>(&scripts::CLAIM, &token);
        let (is_claimed, is_pointed) = match old_id {
            Some(old_id) => {
                let keep = steps.run::<bool>(&scripts::KEEP_FAMILY, &family);
                let (claimed, kept, old) = try_join3(claim, keep, self.shard_of(old_id)).await?;
                (claimed, kept && old.as_deref() == Some(shard))
            }
            None => {
                let index = self.keys.family_index(shard, &record.family);
                (try_join(claim, steps.point_family(&family, &index)).await?.0, true)
            }
        };
        let outcome = match is_claimed && is_pointed {
            true => steps.run(&scripts::COMMIT, &key).await?,
            false => NOT_SWAPPABLE,
        };
        if is_claimed && matches!(outcome, NOT_SWAPPABLE | ID_IN_USE) {
            steps.run::<()>(&scripts::RELEASE, &token).await?;
        }
        Ok(outcome)
    }
}

impl Steps<'_> {
    async fn run<T: FromRedisValue>(&self, script: &Script, key: &str) -> RedisResult<T> {
        self.storage.backend.eval(script, &[key], self.arguments).await
    }

    /// Tokens that an evicted pointer left behind have missed their revocations, and must stay dead.
    /// A member that was seen before the pointer was missed is one of those. While the index lists
    /// it, no other write has dropped the index and begun a new one.
    async fn point_family(&self, pointer: &str, index: &str) -> RedisResult<()> {
        let backend = &self.storage.backend;
        loop {
            let first: Vec<String> = backend.send(cmd("ZRANGE").arg(index).arg(&[0, 0])).await?;
            let Some(member) = first.first() else { break };
            if self.run(&scripts::KEEP_FAMILY, pointer).await? {
                return Ok(());
            }
            backend.eval::<()>(&scripts::DROP_INDEX, &[index], &[member]).await?;
        }
        self.run(&scripts::POINT_FAMILY, pointer).await
    }
}
