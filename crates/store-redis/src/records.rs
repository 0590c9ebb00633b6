//! The storage port.

use redis::{FromRedisValue, RedisResult};
use token_core::Error;
use token_core::store::{
    Call, Record, RecordId, RecordKind, RecordStore, Scope, Shard, async_trait,
};

use crate::scripts::{self, NOT_SWAPPABLE, Script, WRITTEN};
use crate::{RedisRefreshStorage, value};

#[async_trait]
impl RecordStore for RedisRefreshStorage {
    async fn insert(&self, call: Call, record: &Record) -> Result<bool, Error> {
        self.write(call, record, "", "").await
    }

    async fn load(&self, call: Call, id: &RecordId) -> Result<Option<Record>, Error> {
        let found = self.within(call, self.value_of(id)).await?;
        found.map(|value| value::decode(id.clone(), &value)).transpose()
    }

    async fn swap(
        &self,
        call: Call,
        id: &RecordId,
        expected_hash: &str,
        next: &Record,
    ) -> Result<bool, Error> {
        self.write(call, next, id.as_str(), &value::expectation(expected_hash, next)).await
    }

    async fn list(&self, call: Call, subject: &str) -> Result<Vec<Record>, Error> {
        let shard = Shard::of(subject).to_string();
        let index = self.keys.subject_index(&shard, subject);
        let work = self.in_shard(&scripts::LIST, &shard, index, call, "");
        let found: Vec<(String, String)> = self.within(call, work).await?;
        found.iter().map(|(id, value)| value::decode(id.parse()?, value)).collect()
    }

    async fn revoke_scope(&self, call: Call, scope: Scope<'_>) -> Result<u64, Error> {
        self.within(call, self.revoke_in(call, scope)).await
    }

    async fn purge(&self, _: Call, _: u32) -> Result<u64, Error> {
        Ok(0)
    }
}

impl RedisRefreshStorage {
    fn within<T>(
        &self,
        call: Call,
        work: impl Future<Output = RedisResult<T>>,
    ) -> impl Future<Output = Result<T, Error>> {
        self.backend.within(call.time_left(self.timeout), work)
    }

    /// Inserts `record` if `old_id` is empty, and else swaps.
    async fn write(
        &self,
        call: Call,
        record: &Record,
        old_id: &str,
        expected: &str,
    ) -> Result<bool, Error> {
        let shard = record.id.shard().unwrap_or_else(|| Shard::of(&record.subject)).to_string();
        let (base, key) = (self.keys.base(&shard), self.keys.record(&shard, &record.id));
        // Relative, since Redis's clock is not the caller's.
        let ttl = ((record.expires_at - call.now()).num_milliseconds().max(0) + 1).to_string();
        let (value, now) = (value::encode(record)?, micros(call));
        let arguments = [&base, record.id.as_str(), &value, &ttl, &now, old_id, expected];

        let outcome = if record.id.kind() == RecordKind::Token {
            self.within(call, self.commit_token(record, &key, &arguments)).await
        } else if old_id == record.id.as_str()
            && record.family.is_empty()
            && !record.subject.is_empty()
        {
            let keys = [&*key, &self.keys.subject_index(&shard, &record.subject)];
            self.within(call, self.backend.eval(&scripts::SWAP_SESSION, &keys, &arguments)).await
        } else {
            self.within(call, self.backend.eval(&scripts::COMMIT, &[&key], &arguments)).await
        };
        Ok(outcome? == WRITTEN)
    }

    /// The pointers come first, so that no record exists that cannot be found. One that a failure
    /// leaves behind only keeps other shards from using the id.
    async fn commit_token(
        &self,
        record: &Record,
        key: &str,
        arguments: &[&str],
    ) -> RedisResult<i64> {
        let token = self.keys.token_pointer(&record.id);
        let family = self.keys.family_pointer(&record.family);
        if !self.backend.has_slots() {
            let keys = [key, &token, &family];
            return self.backend.eval(&scripts::COMMIT_TOKEN, &keys, arguments).await;
        }

        let step =
            async |script, key: &str| self.backend.eval::<i64>(script, &[key], arguments).await;
        let pointers = (step(&scripts::CLAIM, &token), step(&scripts::POINT_FAMILY, &family));
        let (claimed, _) = futures_util::future::try_join(pointers.0, pointers.1).await?;
        if claimed == 0 {
            return Ok(NOT_SWAPPABLE);
        }
        let outcome = step(&scripts::COMMIT, key).await?;
        if outcome == NOT_SWAPPABLE {
            step(&scripts::RELEASE, &token).await?;
        }
        Ok(outcome)
    }

    async fn value_of(&self, id: &RecordId) -> RedisResult<Option<String>> {
        if id.kind() == RecordKind::Token && !self.backend.has_slots() {
            let (pointer, arguments) =
                (self.keys.token_pointer(id), [self.keys.root(), id.as_str()]);
            return self.backend.eval(&scripts::LOAD_TOKEN, &[&pointer], &arguments).await;
        }
        let Some(shard) = self.shard_of(id).await? else { return Ok(None) };
        self.backend.read("GET", &self.keys.record(&shard, id)).await
    }

    async fn shard_of(&self, id: &RecordId) -> RedisResult<Option<String>> {
        if let Some(shard) = id.shard() {
            return Ok(Some(shard.to_string()));
        }
        let pointer: Option<String> =
            self.backend.read("GET", &self.keys.token_pointer(id)).await?;
        Ok(pointer.map(|pointer| pointer.chars().take(4).collect()))
    }

    async fn revoke_in(&self, call: Call, scope: Scope<'_>) -> RedisResult<u64> {
        match scope {
            Scope::Record(id) => {
                let Some(shard) = self.shard_of(id).await? else { return Ok(0) };
                let key = self.keys.record(&shard, id);
                self.in_shard(&scripts::REVOKE_RECORD, &shard, key, call, id.as_str()).await
            }
            Scope::Subject { subject, except } => {
                let shard = Shard::of(subject).to_string();
                let index = self.keys.subject_index(&shard, subject);
                let except = except.map_or("", RecordId::as_str);
                self.in_shard(&scripts::REVOKE_INDEX, &shard, index, call, except).await
            }
            // A rotation stays within its shard, so it cannot slip between two of these.
            Scope::Family(family) => {
                let pointer = self.keys.family_pointer(family);
                let shards: Vec<String> = self.backend.read("SMEMBERS", &pointer).await?;
                let mut ended = 0;
                for shard in shards {
                    let index = self.keys.family_index(&shard, family);
                    ended += self
                        .in_shard::<u64>(&scripts::REVOKE_INDEX, &shard, index, call, "")
                        .await?;
                }
                Ok(ended)
            }
        }
    }

    async fn in_shard<T: FromRedisValue>(
        &self,
        script: &Script,
        shard: &str,
        key: String,
        call: Call,
        id: &str,
    ) -> RedisResult<T> {
        self.backend.eval(script, &[&key], &[&self.keys.base(shard), &micros(call), id]).await
    }
}

fn micros(call: Call) -> String {
    call.now().timestamp_micros().to_string()
}
