//! Reading the store's changes. Only a check or an open stream starts a read, so an idle instance
//! sends none.

use super::view::Check;
use crate::Error;
use crate::service::TokenService;
use crate::store::Finding;

impl TokenService {
    /// Brings the view up to date for `check`, by reads that concurrent checks share.
    pub(super) async fn catch_up(&self, check: &Check) -> Result<(), Error> {
        let live = &self.0.live;
        // The read under way may be too old. The one after it was sent after the check began.
        for _ in 0..2 {
            if live.view().is_fresh_for(check) {
                break;
            }
            live.reads.join(self.clone().read_changes()).await?;
        }
        Ok(())
    }

    /// Starts a read that nobody waits for, unless one is under way. Returns `false` if the runtime
    /// cannot.
    pub(super) fn read_ahead(&self) -> bool {
        let reads = &self.0.live.reads;
        reads.is_under_way() || {
            let read = reads.join(self.clone().read_changes());
            self.0.runtime.spawn(Box::pin(async move { _ = read.await }))
        }
    }

    async fn read_changes(self) -> Result<(), Error> {
        let (live, mut store) = (&self.0.live, self.store_to_read()?);
        let read = live.view_mut().begin_read(self.now());
        let outcome = store.changes(read.cursor.as_deref()).await;
        if let Ok(Some(changes)) = outcome {
            live.view_mut().finish_read(read, changes, self.now());
            return Ok(());
        }
        let was_failing = live.view_mut().fail_read(self.now());
        if let (Err(error), false) = (&outcome, was_failing) {
            let message = "cannot read the store's changes, so each live check asks the store";
            tracing::warn!(target: "tokenwheel", %error, "{message}");
        }
        outcome.map(drop)
    }

    /// For `tokenwheel doctor`: whether this store and role let checks be answered from memory.
    pub(crate) async fn diagnose_cache(&self) -> Finding {
        let live = &self.0.live;
        let slow = |cause: &str| {
            let effect = "each live check asks the store, and a stream can take 30 s to end";
            Finding::new("cache", format!("{effect}: {cause}"))
        };
        match async { self.store_to_read()?.changes(None).await }.await {
            Ok(Some(_)) if live.cache.is_some() => {
                Finding::new("cache", "a busy instance answers live checks from memory")
            }
            Ok(Some(_)) => Finding::new("cache", "off, so each live check asks the store"),
            Ok(None) => slow("it reports no changes").warning(
                "implement `RecordStore::changes` in a custom store; Redis begins at the next login",
            ),
            Err(error) => slow(&format!("its changes cannot be read ({error})"))
                .warning("give this role what the manual's page on storage lists"),
        }
    }
}
