//! Polling futures by hand, to interleave or drop them at any of their awaits.

use std::pin::Pin;
use std::task::{Context, Poll, Waker};

pub(crate) fn step<F: Future + ?Sized>(future: Pin<&mut F>) -> Option<F::Output> {
    match future.poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(outcome) => Some(outcome),
        Poll::Pending => None,
    }
}

/// The outcome, unless the future needs more than `polls`: then it is dropped.
pub(crate) fn within<F: Future>(polls: usize, future: F) -> Option<F::Output> {
    let mut future = std::pin::pin!(future);
    (0..polls).find_map(|_| step(future.as_mut()))
}

pub(crate) fn finish<F: Future>(future: F) -> F::Output {
    within(100_000, future).expect("it never ends")
}
