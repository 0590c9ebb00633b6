//! Letting concurrent callers share one call to the store, as in a group commit.
//!
//! The core has no runtime to spawn that call on, so every caller that waits for it also polls it. A
//! caller that is dropped, or that nobody polls, therefore holds nobody up.

use std::future::poll_fn;
use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Mutex};
use std::task::Poll;

use futures_util::future::{BoxFuture, FutureExt, Shared, WeakShared};

use crate::Error;
use crate::lock::lock;

type Work = BoxFuture<'static, Result<(), Arc<Error>>>;

/// Runs one batch at a time. An item always goes into a batch that has not begun.
pub(crate) struct Batcher<T> {
    last: Mutex<LastBatch<T>>,
    /// Held during a poll. `Shared` skips a poll that meets another, and so could lose a wake-up.
    turn: Arc<Mutex<()>>,
}

struct LastBatch<T> {
    /// Its callers own it, so it is dropped with the last of them.
    work: Option<WeakShared<Work>>,
    /// The batch before it, which may outlive it.
    earlier: Option<WeakShared<Work>>,
    /// `None` once it has begun.
    items: Arc<Mutex<Option<Vec<T>>>>,
}

impl<T: Send + 'static> Batcher<T> {
    pub(crate) fn new() -> Self {
        let last = LastBatch { work: None, earlier: None, items: Arc::default() };
        Self { last: Mutex::new(last), turn: Arc::default() }
    }

    /// Adds `item` to the next batch at once, and returns that batch's outcome. The batch begins when
    /// one of its callers is polled. If this call opens the batch, its `run` gets the items.
    pub(crate) fn submit<F: Future<Output = Result<(), Error>> + Send>(
        &self,
        item: T,
        run: impl FnOnce(Vec<T>) -> F + Send + 'static,
    ) -> impl Future<Output = Result<(), Error>> {
        let (mut work, turn) = (self.enqueue(item, run), self.turn.clone());
        poll_fn(move |context| {
            let _turn = lock(&turn);
            work.poll_unpin(context).map_err(Error::from_shared)
        })
    }

    fn enqueue<F: Future<Output = Result<(), Error>> + Send>(
        &self,
        item: T,
        run: impl FnOnce(Vec<T>) -> F + Send + 'static,
    ) -> Shared<Work> {
        let mut last = lock(&self.last);
        let latest = last.work.as_ref().and_then(WeakShared::upgrade);
        if let (Some(work), Some(items)) = (&latest, &mut *lock(&last.items)) {
            items.push(item);
            return work.clone();
        }
        let items = Arc::new(Mutex::new(Some(vec![item])));
        let earlier = latest.or_else(|| last.earlier.as_ref()?.upgrade());
        last.earlier = earlier.as_ref().and_then(Shared::downgrade);
        last.items = items.clone();
        let work = async move {
            if let Some(earlier) = earlier {
                _ = earlier.await;
            }
            let items = lock(&items).take().unwrap_or_default();
            // A panic would otherwise spread to every later batch.
            let outcome = AssertUnwindSafe(async { run(items).await }).catch_unwind().await;
            outcome.unwrap_or_else(|_| Err(Error::unavailable("a call to the store panicked")))
        };
        let work = work.map(|outcome| outcome.map_err(Arc::new)).boxed().shared();
        last.work = work.downgrade();
        work
    }
}

/// Lets the runtime's other tasks run first, so that their calls can join a batch.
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

#[cfg(test)]
mod tests {
    use std::pin::{Pin, pin};
    use std::task::{Context, Waker};
    use std::time::Duration;

    use super::*;
    use crate::Remedy;

    type Batches = Arc<Mutex<Vec<Vec<u8>>>>;

    /// A batch takes a moment. One that holds 0 fails, and one that holds 9 panics.
    async fn submit(batcher: &Batcher<u8>, batches: &Batches, item: u8) -> Result<(), Error> {
        let batches = batches.clone();
        let run = async move |items: Vec<u8>| {
            lock(&batches).push(items.clone());
            tokio::time::sleep(Duration::from_millis(1)).await;
            assert!(!items.contains(&9));
            if items.contains(&0) { Err(Error::config("no such table")) } else { Ok(()) }
        };
        batcher.submit(item, run).await
    }

    fn begin(caller: Pin<&mut impl Future>) {
        assert!(caller.poll(&mut Context::from_waker(Waker::noop())).is_pending());
    }

    #[tokio::test]
    async fn callers_that_come_during_a_batch_share_the_next_and_its_error() {
        let shared = Arc::new((Batcher::new(), Batches::default()));
        let tasks = [1, 2, 0].map(|item| {
            let shared = shared.clone();
            tokio::spawn(async move { submit(&shared.0, &shared.1, item).await })
        });
        let mut remedies = Vec::new();
        for task in tasks {
            remedies.push(task.await.unwrap().err().map(|error| error.remedy()));
        }
        let failed = Some(Remedy::FixConfiguration);
        assert_eq!(remedies, [None, failed, failed]);
        assert_eq!(*lock(&shared.1), [vec![1], vec![2, 0]]);
    }

    #[tokio::test]
    async fn a_caller_that_nobody_polls_holds_nobody_up() {
        let (batcher, batches) = (Batcher::new(), Batches::default());
        let mut first = pin!(submit(&batcher, &batches, 1));
        let mut second = pin!(submit(&batcher, &batches, 2));
        begin(first.as_mut());
        begin(second.as_mut());
        submit(&batcher, &batches, 3).await.unwrap();
        assert_eq!(*lock(&batches), [vec![1], vec![2, 3]]);
    }

    #[tokio::test]
    async fn a_batch_waits_for_the_running_one_though_the_one_between_was_dropped() {
        let (batcher, batches) = (Batcher::new(), Batches::default());
        let mut first = pin!(submit(&batcher, &batches, 1));
        begin(first.as_mut());
        begin(pin!(submit(&batcher, &batches, 2)));
        let mut third = pin!(submit(&batcher, &batches, 3));
        begin(third.as_mut());
        assert_eq!(*lock(&batches), [[1]]);
        third.await.unwrap();
        assert_eq!(*lock(&batches), [[1], [3]]);
    }

    /// The first caller finds no reply, and is dropped. Nothing would wake the second again.
    #[test]
    fn a_caller_that_is_polled_during_anothers_poll_misses_no_reply() {
        let (batcher, (entered, has_entered)) = (Batcher::new(), std::sync::mpsc::channel());
        let mut entered = Some(entered);
        let call = poll_fn(move |_| {
            let Some(entered) = entered.take() else { return Poll::Ready(Ok(())) };
            entered.send(()).unwrap();
            std::thread::sleep(Duration::from_millis(50));
            Poll::Pending
        });
        let first = batcher.submit(1, |_| call);
        let second = batcher.submit(2, async |_| Ok(()));
        std::thread::scope(|scope| {
            scope.spawn(|| begin(pin!(first)));
            has_entered.recv().unwrap();
            assert!(second.now_or_never().is_some());
        });
    }

    #[tokio::test]
    async fn a_panic_fails_only_its_own_batch() {
        let shared = Arc::new((Batcher::new(), Batches::default()));
        let [panicking, next] = [9, 1].map(|item| {
            let shared = shared.clone();
            tokio::spawn(async move { submit(&shared.0, &shared.1, item).await })
        });
        assert_eq!(panicking.await.unwrap().unwrap_err().remedy(), Remedy::Retry);
        next.await.unwrap().unwrap();
        submit(&shared.0, &shared.1, 2).await.unwrap();
    }
}
