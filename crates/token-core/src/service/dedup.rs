//! A browser sends a dead cookie again with every request, and a script its key. These caches keep an
//! instance from repeating a write or an event each time. They are bounded; an evicted entry only costs
//! one repetition.

use quick_cache::sync::Cache;

use crate::store::RecordId;

const ENTRIES: usize = 4096;

pub(super) struct Dedup {
    /// Sessions whose end the store has confirmed to this instance. The record alone cannot show that.
    pub(super) confirmed: Cache<RecordId, ()>,
    /// Sessions that the store has lost, and for whose logout this instance has recorded a change.
    pub(super) lost: Cache<RecordId, ()>,
    /// The session and generation of each spent cookie for which an event was sent.
    pub(super) reported: Cache<(RecordId, u64), ()>,
    /// The API keys whose use this instance has tried to store, each with the minute of that.
    key_uses: Cache<(RecordId, i64), ()>,
}

impl Dedup {
    pub(super) fn new() -> Self {
        Self {
            confirmed: Cache::new(ENTRIES),
            lost: Cache::new(ENTRIES),
            reported: Cache::new(ENTRIES),
            key_uses: Cache::new(ENTRIES),
        }
    }

    /// True for one caller, however many race.
    pub(super) fn is_first_use(&self, key: &RecordId, minute: i64) -> bool {
        let mut is_first = false;
        _ = self.key_uses.get_or_insert_with(&(key.clone(), minute), || {
            is_first = true;
            Ok::<_, ()>(())
        });
        is_first
    }
}
