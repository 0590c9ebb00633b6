//! A server drops a request's future when its client disconnects. Work that ends a session must
//! still finish.

use tokio::runtime::Handle;

/// Runs `work` in place. If this future is dropped first, a task finishes it.
pub(crate) async fn run_to_completion<F: Future + Send + 'static>(work: F) -> F::Output {
    token_core::run_to_completion(&spawn, work).await
}

/// Outside a Tokio runtime, this drops `work` and returns `false`.
pub(crate) fn spawn(work: impl Future + Send + 'static) -> bool {
    Handle::try_current().map(|runtime| runtime.spawn(async move { _ = work.await })).is_ok()
}
