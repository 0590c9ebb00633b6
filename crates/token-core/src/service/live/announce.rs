//! Telling the caches of a change. Every change does so before it returns `Ok`, whatever the
//! service's own settings.

use std::time::Duration;

use crate::batcher::Batcher;
use crate::service::{Store, TokenService};
use crate::store::Shard;
use crate::{Error, change_log};

/// The shards of each change, and the moment from which its timeout counts.
pub(crate) type Announcements = Batcher<(Vec<Shard>, Duration)>;

/// A change to some shards that is being made.
///
/// However it ends, even by an error or by being dropped, this service's own cache hears of it.
#[must_use]
pub(crate) struct Change<'a> {
    service: &'a TokenService,
    shards: Vec<Shard>,
}

impl TokenService {
    /// Call this before the first write of a change.
    pub(crate) fn begin_change(&self, shards: impl IntoIterator<Item = Shard>) -> Change<'_> {
        Change { service: self, shards: Vec::from_iter(shards) }
    }
}

impl Change<'_> {
    /// Call this once the store has confirmed the change, even if it found the work done: an earlier
    /// attempt may have stopped before this step. The service's concurrent changes share one append.
    pub(crate) async fn announce(self, store: &mut Store<'_>) -> Result<(), Error> {
        let (service, change) = (self.service, (self.shards.clone(), store.timeout_start()));
        drop(self);
        let shared = service.clone();
        let run = async move |changes: Vec<(Vec<Shard>, Duration)>| {
            let (shards, starts): (Vec<_>, Vec<_>) = changes.into_iter().unzip();
            let mut store =
                shared.store()?.timed_from(starts.into_iter().max().unwrap_or_default());
            change_log::append(&mut store, &*shared.0.random, &shards.concat()).await
        };
        store.counting(service.0.announcements.submit(change, run)).await
    }
}

impl Drop for Change<'_> {
    fn drop(&mut self) {
        self.service.0.follower.view_mut().note_changes(&self.shards);
    }
}
