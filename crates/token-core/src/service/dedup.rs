//! A browser sends a dead cookie again with every request. These caches keep an instance from
//! repeating its revocation and its event each time. They are bounded; an evicted entry only costs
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
}

impl Dedup {
    pub(super) fn new() -> Self {
        Self {
            confirmed: Cache::new(ENTRIES),
            lost: Cache::new(ENTRIES),
            reported: Cache::new(ENTRIES),
        }
    }
}
