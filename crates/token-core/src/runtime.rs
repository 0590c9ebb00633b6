//! The port for background tasks and waiting.

use std::pin::Pin;
use std::time::Duration;

use futures_timer::Delay;
use scopeguard::{ScopeGuard, guard_on_success};

use crate::{Clock, SystemClock};

/// A future that a [`Runtime`] runs or returns.
pub type Task = Pin<Box<dyn Future<Output = ()> + Send>>;

/// Runs a service's background tasks: it finishes a logout whose caller has left, and reads ahead so
/// that no live check waits. The facade and the built-in stores bring Tokio's.
///
/// Any closure that spawns a task and returns `true` is one:
///
/// ```
/// let builder = token_core::TokenService::builder().runtime(|task| {
///     tokio::spawn(task);
///     true
/// });
/// ```
///
/// Without one, every answer is still right, but a logout stops where it is dropped.
pub trait Runtime: Send + Sync {
    /// Runs `task` in the background. Returns `false` if it cannot.
    fn spawn(&self, task: Task) -> bool;

    /// Waits until [`elapsed`](Self::elapsed) has grown by `time`. The default uses a timer thread.
    fn sleep(&self, time: Duration) -> Task {
        Box::pin(Delay::new(time))
    }

    /// The time since some fixed moment. Leases run on it and not on the service's [`Clock`], since
    /// it must pass at one rate on all instances. Only a simulation should replace it.
    fn elapsed(&self) -> Duration {
        SystemClock.monotonic_time()
    }
}

impl<F: Fn(Task) -> bool + Send + Sync> Runtime for F {
    fn spawn(&self, task: Task) -> bool {
        self(task)
    }
}

/// Sleeps, and spawns nothing.
pub(crate) struct NoRuntime;

impl Runtime for NoRuntime {
    fn spawn(&self, _: Task) -> bool {
        false
    }
}

/// Runs `work` in place. If this future is dropped first, a task finishes it.
pub async fn run_to_completion<F>(runtime: &dyn Runtime, work: F) -> F::Output
where
    F: Future + Send + 'static,
{
    // This guard does nothing in a panic: a future that has panicked must not be polled again.
    let mut running = guard_on_success(Box::pin(work), |rest| {
        runtime.spawn(Box::pin(async move { _ = rest.await }));
    });
    let outcome = running.as_mut().await;
    drop(ScopeGuard::into_inner(running));
    outcome
}

/// Lets the runtime's other tasks run.
pub(crate) async fn yield_now() {
    let mut has_yielded = false;
    std::future::poll_fn(|context| {
        if std::mem::replace(&mut has_yielded, true) {
            return std::task::Poll::Ready(());
        }
        context.waker().wake_by_ref();
        std::task::Poll::Pending
    })
    .await;
}
