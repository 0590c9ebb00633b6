//! Running futures concurrently. The crates that offer this would be dependencies of every user.

use std::future::poll_fn;
use std::task::Poll;

/// The outputs of `futures`, in the order in which they finish. Each wake-up polls all that are
/// left, so this suits only a few.
pub(crate) async fn join_all<F: Future>(futures: impl IntoIterator<Item = F>) -> Vec<F::Output> {
    let mut running = Vec::from_iter(futures.into_iter().map(Box::pin));
    let mut outputs = Vec::with_capacity(running.len());
    poll_fn(|context| {
        running.retain_mut(|future| {
            future.as_mut().poll(context).map(|output| outputs.push(output)).is_pending()
        });
        if running.is_empty() { Poll::Ready(()) } else { Poll::Pending }
    })
    .await;
    outputs
}

/// Lets the runtime's other tasks run first.
pub(crate) async fn yield_now() {
    let mut has_yielded = false;
    poll_fn(|context| {
        if std::mem::replace(&mut has_yielded, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}
