//! The in-memory store.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard};

use chrono::{DateTime, Utc};

use super::{
    Call, Changes, Finding, IsExpected, Record, RecordId, RecordStore, Scope, Shard, async_trait,
};
use crate::Error;
use crate::lock::lock;

/// A store in this process's memory, for tests and for tools that may sign everyone out when they
/// restart. Its clones share the records.
#[derive(Clone, Default)]
pub struct MemoryRefreshStorage(Arc<Mutex<Table>>);

impl MemoryRefreshStorage {
    /// An empty store.
    pub fn new() -> Self {
        Self::default()
    }

    fn table(&self) -> MutexGuard<'_, Table> {
        lock(&self.0)
    }
}

impl fmt::Debug for MemoryRefreshStorage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let records = self.table().records.len();
        f.debug_struct("MemoryRefreshStorage").field("records", &records).finish()
    }
}

#[async_trait]
impl RecordStore for MemoryRefreshStorage {
    async fn diagnose(&self, _: Call) -> Result<Vec<Finding>, Error> {
        let finding = Finding::new("persistence", "the memory store is this process's alone");
        Ok(vec![finding.warning("choose another `storage` outside tests")])
    }

    async fn insert(&self, call: Call, record: &Record) -> Result<bool, Error> {
        let mut table = self.table();
        let free = table.is_free(&record.id, call.now());
        if free {
            table.put(record.clone());
            table.note(call, &record.id);
        }
        Ok(free)
    }

    async fn load(&self, _: Call, id: &RecordId) -> Result<Option<Record>, Error> {
        Ok(self.table().records.get(id).cloned())
    }

    async fn swap(
        &self,
        call: Call,
        id: &RecordId,
        expected_hash: &str,
        next: &Record,
    ) -> Result<bool, Error> {
        let mut table = self.table();
        let matches = table.records.get(id).is_some_and(|old| {
            old.is_live(call.now())
                && old.secret_hash == expected_hash
                && (&old.subject, &old.family) == (&next.subject, &next.family)
        });
        if !matches || (next.id != *id && !table.is_free(&next.id, call.now())) {
            return Ok(false);
        }
        table.revoke(id, call.now());
        table.put(next.clone());
        table.note(call, id);
        Ok(true)
    }

    async fn list(&self, call: Call, subject: &str) -> Result<Vec<Record>, Error> {
        let table = self.table();
        let records = table.by_subject.members(subject).filter_map(|id| table.records.get(id));
        Ok(records.filter(|record| record.is_live(call.now())).cloned().collect())
    }

    async fn revoke_scope(&self, call: Call, scope: Scope<'_>) -> Result<u64, Error> {
        let mut table = self.table();
        let ids: Vec<RecordId> = match scope {
            Scope::Record(id) => vec![id.clone()],
            Scope::Family(family) => table.by_family.members(family).cloned().collect(),
            Scope::Subject { subject, except } => {
                let members = table.by_subject.members(subject);
                members.filter(|id| Some(*id) != except).cloned().collect()
            }
        };
        ids.iter().for_each(|id| table.note(call, id));
        Ok(ids.iter().map(|id| u64::from(table.revoke(id, call.now()))).sum())
    }

    async fn purge(&self, call: Call, limit: u32) -> Result<u64, Error> {
        let mut table = self.table();
        let expired = table.by_expiry.iter().take_while(|(expiry, _)| *expiry <= call.now());
        let ids: Vec<_> = expired.take(limit as usize).map(|(_, id)| id.clone()).collect();
        for id in &ids {
            table.remove(id);
        }
        Ok(ids.len() as u64)
    }

    async fn erase(
        &self,
        _: Call,
        subject: &str,
        is_expected: IsExpected<'_>,
    ) -> Result<u64, Error> {
        let mut table = self.table();
        let theirs = table.records.values().filter(|it| it.subject == subject && is_expected(it));
        let ids = Vec::from_iter(theirs.map(|it| it.id.clone()));
        ids.iter().for_each(|id| table.remove(id));
        Ok(ids.len() as u64)
    }

    async fn changes(&self, _: Call, cursor: Option<&str>) -> Result<Option<Changes>, Error> {
        let table = self.table();
        let since = cursor.and_then(|it| it.parse().ok()).filter(|it| *it <= table.changes);
        let changed = table.changed_at.iter().filter(|(_, at)| since.is_some_and(|it| **at > it));
        Ok(Some(Changes {
            shards: changed.map(|(shard, _)| *shard).collect(),
            is_complete: since.is_some(),
            cursor: table.changes.to_string(),
        }))
    }

    fn is_in_memory(&self) -> bool {
        true
    }
}

#[derive(Default)]
struct Table {
    records: HashMap<RecordId, Record>,
    by_subject: Index,
    by_family: Index,
    by_expiry: BTreeSet<(DateTime<Utc>, RecordId)>,
    /// The number of changes, and that of each shard's last one.
    changes: u64,
    changed_at: HashMap<Shard, u64>,
}

impl Table {
    fn note(&mut self, call: Call, id: &RecordId) {
        if let Some(shard) = id.shard().filter(|_| call.is_change()) {
            self.changes += 1;
            self.changed_at.insert(shard, self.changes);
        }
    }

    fn is_free(&self, id: &RecordId, now: DateTime<Utc>) -> bool {
        self.records.get(id).is_none_or(|record| record.expires_at <= now)
    }

    fn put(&mut self, record: Record) {
        self.remove(&record.id);
        self.by_subject.add(&record.subject, &record.id);
        self.by_family.add(&record.family, &record.id);
        self.by_expiry.insert((record.expires_at, record.id.clone()));
        self.records.insert(record.id.clone(), record);
    }

    fn remove(&mut self, id: &RecordId) {
        if let Some(record) = self.records.remove(id) {
            self.by_subject.remove(&record.subject, id);
            self.by_family.remove(&record.family, id);
            self.by_expiry.remove(&(record.expires_at, record.id));
        }
    }

    /// Returns whether the record was live.
    fn revoke(&mut self, id: &RecordId, now: DateTime<Utc>) -> bool {
        let Some(record) = self.records.get_mut(id) else { return false };
        let was_live = record.is_live(now);
        record.revoked = true;
        self.by_subject.remove(&record.subject, id);
        self.by_family.remove(&record.family, id);
        was_live
    }
}

/// The ids of unrevoked records, by a text that is not empty.
#[derive(Default)]
struct Index(HashMap<String, HashSet<RecordId>>);

impl Index {
    fn members(&self, key: &str) -> impl Iterator<Item = &RecordId> {
        self.0.get(key).into_iter().flatten()
    }

    fn add(&mut self, key: &str, id: &RecordId) {
        if !key.is_empty() {
            self.0.entry(key.to_owned()).or_default().insert(id.clone());
        }
    }

    fn remove(&mut self, key: &str, id: &RecordId) {
        if self.0.get_mut(key).is_some_and(|ids| ids.remove(id) && ids.is_empty()) {
            self.0.remove(key);
        }
    }
}

#[cfg(test)]
mod tests {
    use chrono::TimeDelta;

    use super::*;
    use crate::{RefreshTokenMetadata, RefreshTokenStorage};

    #[tokio::test]
    async fn a_purge_leaves_no_index_entry() {
        let store = MemoryRefreshStorage::new();
        let (expiry, metadata) =
            (Utc::now() + TimeDelta::hours(1), RefreshTokenMetadata::default());
        store.store("a", "user", "family", expiry, &metadata).await.unwrap();
        store.rotate("a", "b", "user", "family", expiry, &metadata).await.unwrap();

        assert_eq!(store.purge(Call::at(expiry), 10).await.unwrap(), 2);

        let table = store.table();
        assert!(table.records.is_empty() && table.by_expiry.is_empty());
        assert!(table.by_subject.0.is_empty() && table.by_family.0.is_empty());
    }
}
