//! A store's report of its changes, and the lease that makes a cache of live checks exact.
//!
//! A cache passes a token only if its last read of the changes was *sent* less than a lease before
//! the check began, or after that. A call that ends access returns a lease after the store has
//! confirmed it. So every read that a later check can use was sent after the write, and reports it.

use std::time::Duration;

use super::{RecordStore, Shard};
use crate::Runtime;

/// Every instance on a store must have the same, so it is no setting.
const LEASE: Duration = Duration::from_millis(25);

/// What a writer waits beyond the lease. NTP can slew a clock by 8% while it corrects it.
const DRIFT: Duration = Duration::from_millis(3);

/// What [`RecordStore::changes`] reports.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Changes {
    /// The shards that have changed since the cursor that was given, in any order. A shard that is
    /// listed twice or without cause only costs a read.
    pub shards: Vec<Shard>,
    /// Whether that is certain to be all of them. If not, the instance forgets what it knew.
    pub is_complete: bool,
    /// Where the next call goes on. Only the store reads it.
    pub cursor: String,
}

pub(crate) fn lease_of(store: &(impl RecordStore + ?Sized)) -> Duration {
    if store.is_in_memory() { Duration::ZERO } else { LEASE }
}

/// Waits until no cache can still use a read that was sent before now.
pub(crate) async fn wait_out_lease(store: &(impl RecordStore + ?Sized), runtime: &dyn Runtime) {
    let lease = lease_of(store);
    if !lease.is_zero() {
        runtime.sleep(lease + DRIFT).await;
    }
}
