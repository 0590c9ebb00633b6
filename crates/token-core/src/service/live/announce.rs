//! Telling the caches of a change. Every change does so before it returns `Ok`, whatever the
//! service's own settings.

use std::time::Duration;

use crate::batcher::Batcher;
use crate::service::{Store, TokenService};
use crate::store::{Shard, TimeBudget};
use crate::{Error, change_log};

pub(crate) type Announcements = Batcher<Announcement>;

pub(crate) struct Announcement {
    shards: Vec<Shard>,
    timeout_start: Duration,
    budget: TimeBudget,
}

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
    pub(crate) async fn announce(
        self,
        store: &mut Store<'_>,
        budget: TimeBudget,
    ) -> Result<(), Error> {
        let (service, shards) = (self.service, self.shards.clone());
        drop(self);
        let ours = Announcement { shards, timeout_start: store.timeout_start(), budget };
        let shared = service.clone();
        let run = async move |batch: Vec<Announcement>| {
            // It has as long as the most patient of its callers.
            let start = batch.iter().map(|it| it.timeout_start).max().unwrap_or_default();
            let budget = batch.iter().map(|it| it.budget).min().unwrap_or(budget);
            let shards = Vec::from_iter(batch.into_iter().flat_map(|it| it.shards));
            let mut store = shared.store()?.timed_from(start);
            change_log::append(&mut store, &*shared.0.random, &shards, budget).await
        };
        store.counting(service.0.announcements.submit(ours, run)).await
    }
}

impl Drop for Change<'_> {
    fn drop(&mut self) {
        self.service.0.follower.view_mut().note_changes(&self.shards);
    }
}
