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
    /// Writes the pointers first, so that every record can be found. A pointer that a failure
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
        if !self.connection.has_slots() {
            let old = self.keys.token_pointer(old_id.unwrap_or(&record.id));
            let keys = [&*key, &token, &family, &old];
            return self.connection.eval(&scripts::COMMIT_TOKEN, &keys, arguments).await;
        }

        let steps = Steps { storage: self, arguments };
        let claim = steps.run::<bool>(&scripts::RESERVE_ID, &token);
        let (is_claimed, is_pointed) = match old_id {
            Some(old_id) => {
                let keep = steps.run::<bool>(&scripts::EXTEND_FAMILY_TTL, &family);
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
        self.storage.connection.eval(script, &[key], self.arguments).await
    }

    /// If the family's pointer was evicted, its tokens may have missed a revocation and must stay
    /// dead, so their index is dropped. A member that was listed before the pointer was found
    /// missing is such a token. The index is dropped only while it still lists that member, which
    /// shows that no other write has started a new one.
    async fn point_family(&self, pointer: &str, index: &str) -> RedisResult<()> {
        let connection = &self.storage.connection;
        loop {
            let first: Vec<String> = connection.send(cmd("ZRANGE").arg(index).arg(&[0, 0])).await?;
            let Some(member) = first.first() else { break };
            if self.run(&scripts::EXTEND_FAMILY_TTL, pointer).await? {
                return Ok(());
            }
            connection.eval::<()>(&scripts::DROP_INDEX, &[index], &[member]).await?;
        }
        self.run(&scripts::ADD_FAMILY_SHARD, pointer).await
    }
}
