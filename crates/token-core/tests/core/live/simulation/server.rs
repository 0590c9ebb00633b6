//! The store and the true time. Nothing here uses a real clock or an unseeded random source.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use chrono::{DateTime, Utc};
use token_core::store::{Call, Changes, Record, RecordId, RecordStore, Shard};
use token_core::*;

use crate::support::ready;

pub(super) struct Server {
    pub(super) rng: fastrand::Rng,
    pub(super) time: Duration,
    pub(super) records: MemoryRefreshStorage,
    pub(super) ids: BTreeSet<RecordId>,
    pub(super) changes: Vec<Shard>,
    /// Rises when `changes` may have lost some.
    pub(super) history: u32,
    /// The tasks that instances have spawned, and that the run has not taken yet.
    pub(super) spawned: Vec<Task>,
    /// Since these were last cleared: whether a record has been written, whether one was without a
    /// report, and whether a write was lost.
    pub(super) is_dirty: bool,
    pub(super) has_hidden_writes: bool,
    pub(super) has_lost_writes: bool,
    /// Whether tokens get a `jti`.
    pub(super) has_jti: bool,
    pub(super) is_away: bool,
    /// As on a cluster, only the changes cannot be read.
    pub(super) are_changes_away: bool,
    /// No call is slow or lost.
    pub(super) is_calm: bool,
}

#[derive(Clone)]
pub(super) struct Shared(Arc<Mutex<Server>>);

impl Shared {
    pub(super) fn new(seed: u64) -> Self {
        Self(Arc::new(Mutex::new(Server {
            rng: fastrand::Rng::with_seed(seed),
            time: Duration::ZERO,
            records: MemoryRefreshStorage::new(),
            ids: BTreeSet::new(),
            changes: Vec::new(),
            history: 0,
            spawned: Vec::new(),
            is_dirty: false,
            has_hidden_writes: false,
            has_lost_writes: false,
            has_jti: !seed.is_multiple_of(4),
            is_away: false,
            are_changes_away: false,
            is_calm: false,
        })))
    }

    pub(super) fn get(&self) -> MutexGuard<'_, Server> {
        self.0.lock().unwrap()
    }
}

impl Server {
    /// As a SQL store does, it records a change only where a row was written.
    pub(super) fn note(&mut self, call: Call, shard: Option<Shard>, is_written: bool) {
        self.is_dirty = true;
        self.changes.extend(shard.filter(|_| is_written && call.is_change()));
    }

    pub(super) fn changes_since(&self, cursor: Option<&str>) -> Changes {
        let history = format!("{} ", self.history);
        let since = cursor.and_then(|it| it.strip_prefix(&history)?.parse::<usize>().ok());
        Changes {
            shards: since.map_or(Vec::new(), |since| self.changes[since..].to_vec()),
            is_complete: since.is_some(),
            cursor: format!("{history}{}", self.changes.len()),
        }
    }

    pub(super) fn snapshot(&self) -> Vec<Record> {
        let load = |id| ready(self.records.load(Call::at(start()), id)).unwrap();
        self.ids.iter().filter_map(load).collect()
    }

    pub(super) fn restore(&mut self, records: &[Record]) {
        (self.records, self.is_dirty) = (MemoryRefreshStorage::new(), true);
        for record in records {
            assert!(ready(self.records.insert(Call::at(start()), record)).unwrap());
        }
    }
}

/// A bare store goes by the system's clock. By that one, nothing in a run has expired.
pub(super) fn start() -> DateTime<Utc> {
    DateTime::from_timestamp(18_000_000_000, 0).unwrap()
}
