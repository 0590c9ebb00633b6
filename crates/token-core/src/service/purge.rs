//! Deleting what has expired.

use std::time::Duration;

use super::TokenService;
use crate::Error;
use crate::limits::CLOCK_MARGIN;

/// The pause between two batches, so that refreshes are not starved.
const PAUSE: Duration = Duration::from_millis(20);

impl TokenService {
    /// Deletes up to 500 records that expired over a minute ago, and returns their number: 0 once
    /// none is left. Redis expires its own, and always gives 0.
    #[tracing::instrument(target = "tokenwheel", name = "purge_batch", skip_all)]
    pub async fn purge_batch(&self) -> Result<u64, Error> {
        self.store()?.lagging(CLOCK_MARGIN).purge().await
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
            while service.0.store.is_some() {
                let deleted = service.purge_batch().await.unwrap_or_else(|error| {
                    tracing::warn!(target: "tokenwheel", %error, "could not purge expired records");
                    0
                });
                sleep(if deleted > 0 { PAUSE } else { interval.max(PAUSE) }).await;
            }
        }
    }
}
