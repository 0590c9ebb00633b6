//! A server drops a request's future when its client disconnects. Work that ends a session must
//! still finish.

use scopeguard::{ScopeGuard, guard_on_success};
use tokio::runtime::Handle;

/// Runs `work` in place. If this future is dropped first, a task finishes it.
pub(crate) async fn run_to_completion<F: Future + Send + 'static>(work: F) -> F::Output {
    // This guard does nothing in a panic: a future that has panicked must not be polled again.
    let mut running = guard_on_success(Box::pin(work), spawn);
    let outcome = running.as_mut().await;
    drop(ScopeGuard::into_inner(running));
    outcome
}

/// Outside a Tokio runtime, `work` is dropped.
pub(crate) fn spawn(work: impl Future + Send + 'static) {
    if let Ok(runtime) = Handle::try_current() {
        runtime.spawn(async move { _ = work.await });
    }
}
