//! Deleting what has expired.

use std::sync::Mutex;
use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};

use super::TokenService;
use crate::Error;
use crate::limits::CLOCK_MARGIN;
use crate::lock::lock;
use crate::store::TimeBudget;
use crate::store::handle::PURGE_BATCH;

/// The pause between two batches, so that refreshes are not starved.
const PAUSE: Duration = Duration::from_millis(20);

/// A login or a logout purges once this many have passed since the last purge, or this much time.
const CALLS_PER_PURGE: u32 = 100;
const PURGE_INTERVAL: TimeDelta = TimeDelta::minutes(1);

/// When a call last purged, and how many have followed. `None` if the next one should.
pub(super) type PurgeSchedule = Mutex<Option<(DateTime<Utc>, u32)>>;

impl TokenService {
    /// One call's share of the purging. A batch has room for more than the calls between two purges
    /// leave behind, and after a full one the next call purges again.
    pub(super) async fn purge_if_due(&self) {
        let Ok(store) = self.store() else { return };
        let now = store.now();
        match &mut *lock(&self.0.purges) {
            Some((at, calls)) if *calls < CALLS_PER_PURGE && (now - *at).abs() < PURGE_INTERVAL => {
                return *calls += 1;
            }
            schedule => *schedule = Some((now, 1)),
        }
        match store.lagging(CLOCK_MARGIN).purge(TimeBudget::Tenth).await {
            Ok(deleted) if deleted < PURGE_BATCH.into() => {}
            Ok(_) => *lock(&self.0.purges) = None,
            Err(error) => warn(&error),
        }
    }

    /// Deletes up to 500 records that expired over a minute ago, and returns their number: 0 once
    /// none is left. Redis expires its own, and always gives 0.
    ///
    /// Logins and logouts do this now and then, so only a service with few of them needs to.
    #[tracing::instrument(target = "tokenwheel", name = "purge_batch", skip_all)]
    pub async fn purge_batch(&self) -> Result<u64, Error> {
        self.store()?.lagging(CLOCK_MARGIN).purge(TimeBudget::All).await
    }

    /// Purges now and after every `interval`, in batches with pauses between them, until it is
    /// dropped. A failure is logged and tried again next time. Without a store it ends at once.
    /// Every instance may run one.
    ///
    /// `sleep` is the runtime's, as in `tokio::spawn(tokens.purge_loop(interval,
    /// tokio::time::sleep))`.
    pub fn purge_loop<S, Fut>(
        &self,
        interval: Duration,
        sleep: S,
    ) -> impl Future<Output = ()> + use<S, Fut>
    where
        S: Fn(Duration) -> Fut,
        Fut: Future<Output = ()>,
    {
        let service = self.clone();
        async move {
            while service.has_store() {
                let deleted = service.purge_batch().await.inspect_err(warn).unwrap_or(0);
                sleep(if deleted > 0 { PAUSE } else { interval.max(PAUSE) }).await;
            }
        }
    }
}

fn warn(error: &Error) {
    tracing::warn!(target: "tokenwheel", %error, "could not purge expired records");
}
