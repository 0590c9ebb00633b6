//! The limit on the claims callback, and on a handler whose client has left.

use std::sync::Arc;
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

/// The outcome of `work`, unless `limit` passes first. With `Duration::MAX`, or outside a Tokio
/// runtime, it needs no timer and has no limit.
pub(super) async fn within<F: Future>(limit: Duration, work: F) -> Option<F::Output> {
    if limit == Duration::MAX || Handle::try_current().is_err() {
        return Some(work.await);
    }
    tokio::time::timeout(limit, work).await.ok()
}
