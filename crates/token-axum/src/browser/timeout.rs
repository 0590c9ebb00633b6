//! Timeouts that do not require a Tokio timer: where there is none, there is no limit.

use std::future::poll_fn;
use std::panic::catch_unwind;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use token_core::Error;
use token_core::browser::LoadClaims;
use tokio::runtime::Handle;

/// `load_claims`, but it fails as unavailable once `limit` has passed.
pub(super) fn for_callback(load_claims: LoadClaims, limit: Duration) -> LoadClaims {
    Arc::new(move |session| {
        let loading = within(limit, load_claims(session));
        let late = move || Error::unavailable(format!("the claims callback took over {limit:?}"));
        Box::pin(async move { loading.await.ok_or_else(late)? })
    })
}

/// The outcome of `work`, unless `limit` passes first. With `Duration::MAX` it asks for no timer.
pub(super) async fn within<F: Future>(limit: Duration, work: F) -> Option<F::Output> {
    let (mut work, mut timer) = (pin!(work), None);
    poll_fn(|context| {
        if let Poll::Ready(outcome) = work.as_mut().poll(context) {
            return Poll::Ready(Some(outcome));
        }
        // Tokio reveals only by a panic that a runtime was built without timers.
        let timer = timer.get_or_insert_with(|| {
            Handle::try_current().ok().filter(|_| limit < Duration::MAX)?;
            catch_unwind(|| Box::pin(tokio::time::sleep(limit))).ok()
        });
        timer.as_mut().map_or(Poll::Pending, |timer| timer.as_mut().poll(context).map(|()| None))
    })
    .await
}
