//! A browser sends a dead cookie again with every request. These caches keep an instance from
//! repeating its revocation and its event each time. They are bounded; an evicted entry only costs
//! one repetition.

use quick_cache::sync::Cache;

use crate::store::RecordId;

const ENTRIES: usize = 4096;

pub(super) struct Dedup {
    /// Sessions and tokens whose revocation the store has confirmed to this instance, and that it has told the
    /// caches of. The record alone cannot show that.
    pub(super) confirmed: Cache<RecordId, ()>,
    /// The session and generation of each spent cookie for which an event was sent.
    pub(super) reported: Cache<(RecordId, u64), ()>,
}

impl Dedup {
    pub(super) fn new() -> Self {
        Self { confirmed: Cache::new(ENTRIES), reported: Cache::new(ENTRIES) }
    }
}
