//! Letting concurrent callers share one call to the store.
//!
//! Every caller that waits for that call also polls it. A caller that is dropped, or that nobody
//! polls, therefore holds nobody up, and no runtime is needed.

use std::future::poll_fn;
use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Mutex};

use futures_util::future::{BoxFuture, FutureExt, Shared, WeakShared};

use crate::Error;
use crate::lock::lock;

type Work = BoxFuture<'static, Result<(), Arc<Error>>>;

/// Runs one call at a time.
#[derive(Default)]
pub(super) struct SingleFlight {
    /// Its callers own it, so it is dropped with the last of them.
    last: Mutex<Option<WeakShared<Work>>>,
    /// Held during a poll. `Shared` skips a poll that meets another, and so could lose a wake-up.
    turn: Arc<Mutex<()>>,
}

impl SingleFlight {
    pub(super) fn is_under_way(&self) -> bool {
        under_way(&lock(&self.last)).is_some()
    }

    /// The outcome of the call that is under way, or else of `call`.
    pub(super) fn join<F>(&self, call: F) -> impl Future<Output = Result<(), Error>> + use<F>
    where
        F: Future<Output = Result<(), Error>> + Send + 'static,
    {
        let mut last = lock(&self.last);
        let mut work = under_way(&last).unwrap_or_else(|| {
            // A panic would otherwise spread to every caller.
            let panicked = |_| Err(Error::unavailable("a call to the store panicked"));
            let call = AssertUnwindSafe(call).catch_unwind();
            call.map(move |outcome| outcome.unwrap_or_else(panicked).map_err(Arc::new))
                .boxed()
                .shared()
        });
        *last = work.downgrade();
        let turn = self.turn.clone();
        poll_fn(move |context| {
            let _turn = lock(&turn);
            work.poll_unpin(context).map_err(Error::from_shared)
        })
    }
}

fn under_way(last: &Option<WeakShared<Work>>) -> Option<Shared<Work>> {
    last.as_ref()?.upgrade().filter(|work| work.peek().is_none())
}

#[cfg(test)]
mod tests {
    use std::pin::{Pin, pin};
    use std::task::{Context, Poll, Waker};
    use std::time::Duration;

    use super::*;
    use crate::Remedy;
    use crate::runtime::yield_now;

    fn begin(caller: Pin<&mut impl Future>) {
        assert!(caller.poll(&mut Context::from_waker(Waker::noop())).is_pending());
    }

    #[tokio::test]
    async fn a_caller_that_nobody_polls_holds_nobody_up() {
        let flight = SingleFlight::default();
        let mut parked = pin!(flight.join(yield_now().map(|()| Err(Error::config("no table")))));
        begin(parked.as_mut());
        let shared = flight.join(async { Ok(()) }).await;
        assert_eq!(shared.unwrap_err().remedy(), Remedy::FixConfiguration);
        flight.join(async { Ok(()) }).await.expect("the call that has ended was joined");
    }

    /// The first caller finds no reply, and is dropped. Nothing would wake the second again.
    #[test]
    fn a_caller_that_is_polled_during_anothers_poll_misses_no_reply() {
        let (flight, (entered, has_entered)) =
            (SingleFlight::default(), std::sync::mpsc::channel());
        let mut entered = Some(entered);
        let call = poll_fn(move |_| {
            let Some(entered) = entered.take() else { return Poll::Ready(Ok(())) };
            entered.send(()).unwrap();
            std::thread::sleep(Duration::from_millis(50));
            Poll::Pending
        });
        let (first, second) = (flight.join(call), flight.join(async { Ok(()) }));
        std::thread::scope(|scope| {
            scope.spawn(|| begin(pin!(first)));
            has_entered.recv().unwrap();
            assert!(second.now_or_never().is_some());
        });
    }

    #[tokio::test]
    async fn a_panic_fails_only_its_own_call() {
        let flight = SingleFlight::default();
        let panicking = flight.join(async { panic!("a custom store's") });
        assert_eq!(panicking.await.unwrap_err().remedy(), Remedy::Retry);
        flight.join(async { Ok(()) }).await.unwrap();
    }
}
