//! Erasing a subject. No index has the ended records, so this scans the keys of their master.
//!
//! That takes as long as the server is large, and a new try would have to start over. So each step
//! has the whole timeout.

use std::collections::{HashMap, HashSet};

use futures_util::future::try_join_all;
use redis::{RedisResult, cmd};
use token_core::Error;
use token_core::store::{Call, IsExpected, RecordId, RecordKind, Shard};

use crate::schema::value;
use crate::{RedisRefreshStorage, scripts};

/// How many records are deleted at once.
const BATCH: usize = 64;

/// The records to delete: the family of each id.
type Found = HashMap<String, String>;

impl RedisRefreshStorage {
    /// Pointers go before their records, through which the next try would find them.
    pub(super) async fn erase_by_scan(
        &self,
        call: Call,
        subject: &str,
        is_expected: IsExpected<'_>,
    ) -> Result<u64, Error> {
        let shard = &Shard::of(subject).to_string();
        let index = &self.keys.subject_index(shard, subject);
        let found = self.scan(call, shard, index, is_expected).await?;

        let families: HashSet<_> = found.values().filter(|family| !family.is_empty()).collect();
        for batch in Vec::from_iter(families).chunks(BATCH) {
            let steps = batch.iter().map(|family| self.leave_family(call, shard, family, &found));
            self.within(call, try_join_all(steps)).await?;
        }
        let mut erased = 0;
        for batch in Vec::from_iter(found.keys()).chunks(BATCH) {
            let steps = batch.iter().map(|id| self.delete(shard, id));
            erased += self.within(call, try_join_all(steps)).await?.iter().sum::<u64>();
        }
        // The index may still name records that have expired, or were damaged.
        self.within(call, self.members(call, shard, index)).await?;
        Ok(erased)
    }

    async fn scan(
        &self,
        call: Call,
        shard: &str,
        index: &str,
        is_expected: IsExpected<'_>,
    ) -> Result<Found, Error> {
        let keys = [self.keys.subject_index(shard, ""), self.keys.family_index(shard, "")];
        let (base, pattern) = (self.keys.base(shard), self.keys.records_pattern(shard));
        let (mut found, mut cursor, mut first_server) = (Found::new(), "0".to_owned(), None);
        loop {
            let arguments = [&*base, index, &pattern, &cursor];
            let step = self.connection.eval(&scripts::SCAN, &keys, &arguments);
            let (server, next, records): (String, String, Vec<(String, Vec<u8>)>) =
                self.within(call, step).await?;
            // On another server, the cursor would skip keys.
            if *first_server.get_or_insert_with(|| server.clone()) != server {
                return Err(Error::unavailable(
                    "another Redis server took over during the erasure",
                ));
            }
            for (id, value) in records {
                let record = id.parse().and_then(|id| value::decode(&id, &value)).ok();
                let record = record.filter(|record| !record.subject.is_empty());
                if record.as_ref().is_none_or(is_expected) {
                    found.insert(id, record.map(|record| record.family).unwrap_or_default());
                }
            }
            cursor = next;
            if cursor == "0" {
                return Ok(found);
            }
        }
    }

    /// Takes the shard out of the family's pointer, unless a token there is to stay.
    async fn leave_family(
        &self,
        call: Call,
        shard: &str,
        family: &str,
        found: &Found,
    ) -> RedisResult<()> {
        let members = self.members(call, shard, &self.keys.family_index(shard, family)).await?;
        if members.keys().all(|id| found.contains_key(id)) {
            let pointer = self.keys.family_pointer(family);
            self.connection.send::<()>(cmd("SREM").arg(pointer).arg(shard)).await?;
        }
        Ok(())
    }

    async fn delete(&self, shard: &str, id: &str) -> RedisResult<u64> {
        if let Some(id) = id.parse().ok().filter(|id: &RecordId| id.kind() == RecordKind::Token) {
            let pointer = self.keys.token_pointer(&id);
            self.connection.eval::<()>(&scripts::DROP_POINTER, &[pointer], &[shard]).await?;
        }
        let base = self.keys.base(shard);
        self.connection.eval(&scripts::ERASE, &[format!("{base}r:{id}")], &[&base, id]).await
    }
}
