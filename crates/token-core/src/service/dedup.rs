//! What this instance has already done about dead tokens, which a browser sends again with every
//! request. It is bounded, and what it forgets is only done once more.

use quick_cache::sync::Cache;

use crate::store::RecordId;

const ENTRIES: usize = 4096;

pub(super) struct Handled {
    /// Sessions whose revocation the store has confirmed to this instance. A record cannot show that.
    pub(super) confirmed: Cache<RecordId, ()>,
    /// The session and the generation of each spent cookie that an event has told of.
    pub(super) reported: Cache<(RecordId, u64), ()>,
}

impl Handled {
    pub(super) fn new() -> Self {
        Self { confirmed: Cache::new(ENTRIES), reported: Cache::new(ENTRIES) }
    }
}
