//! Letting concurrent callers share one call to the store, as in a group commit.
//!
//! The core has no runtime to spawn that call on, so every caller that waits for it also polls it. A
//! caller that is dropped, or that nobody polls, therefore holds nobody up.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::{Arc, Mutex, Weak};
use std::task::{Context, Poll, Wake, Waker};

use crate::Error;
use crate::lock::lock;

/// Runs one batch at a time. An item always goes into a batch that has not begun.
pub(crate) struct Batcher<T>(Mutex<LastBatch<T>>);

struct LastBatch<T> {
    /// Its callers own it, so it is dropped with the last of them.
    work: Weak<SharedWork>,
    /// The batch before it, which may outlive it.
    earlier: Weak<SharedWork>,
    /// `None` once it has begun.
    items: Arc<Mutex<Option<Vec<T>>>>,
}

impl<T: Send + 'static> Batcher<T> {
    pub(crate) fn new() -> Self {
        Self(Mutex::new(LastBatch {
            work: Weak::new(),
            earlier: Weak::new(),
            items: Arc::default(),
        }))
    }

    /// Adds `item` to the next batch at once, and returns that batch's outcome. The batch begins when
    /// one of its callers is polled. If this call opens the batch, its `run` gets the items.
    pub(crate) fn submit<F: Future<Output = Result<(), Error>> + Send>(
        &self,
        item: T,
        run: impl FnOnce(Vec<T>) -> F + Send + 'static,
    ) -> impl Future<Output = Result<(), Error>> {
        let work = self.enqueue(item, run);
        async move { work.outcome().await.map_err(Error::from_shared) }
    }

    fn enqueue<F: Future<Output = Result<(), Error>> + Send>(
        &self,
        item: T,
        run: impl FnOnce(Vec<T>) -> F + Send + 'static,
    ) -> Arc<SharedWork> {
        let mut last = lock(&self.0);
        let latest = last.work.upgrade();
        if let (Some(work), Some(items)) = (&latest, &mut *lock(&last.items)) {
            items.push(item);
            return work.clone();
        }
        let items = Arc::new(Mutex::new(Some(vec![item])));
        let earlier = latest.or_else(|| last.earlier.upgrade());
        last.earlier = earlier.as_ref().map(Arc::downgrade).unwrap_or_default();
        last.items = items.clone();
        let work = SharedWork::new(async move {
            if let Some(earlier) = earlier {
                _ = earlier.outcome().await;
            }
            let items = lock(&items).take();
            run(items.unwrap_or_default()).await
        });
        last.work = Arc::downgrade(&work);
        work
    }
}

type Outcome = Result<(), Arc<Error>>;

struct SharedWork {
    state: Mutex<State>,
    waiters: Arc<Waiters>,
}

enum State {
    Running(Pin<Box<dyn Future<Output = Result<(), Error>> + Send>>),
    Done(Outcome),
}

impl SharedWork {
    fn new(work: impl Future<Output = Result<(), Error>> + Send + 'static) -> Arc<Self> {
        Arc::new(Self { state: State::Running(Box::pin(work)).into(), waiters: Arc::default() })
    }

    async fn outcome(&self) -> Outcome {
        let place = self.waiters.add();
        poll_fn(|context| {
            lock(&self.waiters.0)[place] = Some(context.waker().clone());
            self.poll(place)
        })
        .await
    }

    fn poll(&self, place: usize) -> Poll<Outcome> {
        let Ok(mut state) = self.state.lock() else {
            return Poll::Ready(Err(Error::unavailable("a call to the store panicked").into()));
        };
        let work = match &mut *state {
            State::Running(work) => work,
            State::Done(outcome) => return Poll::Ready(outcome.clone()),
        };
        let waker = Waker::from(self.waiters.clone());
        work.as_mut().poll(&mut Context::from_waker(&waker)).map(|outcome| {
            let outcome = outcome.map_err(Arc::new);
            *state = State::Done(outcome.clone());
            lock(&self.waiters.0)[place] = None;
            waker.wake_by_ref();
            outcome
        })
    }
}

/// A waker that wakes each caller.
#[derive(Default)]
struct Waiters(Mutex<Vec<Option<Waker>>>);

impl Waiters {
    /// Returns the new caller's place.
    fn add(&self) -> usize {
        let mut wakers = lock(&self.0);
        wakers.push(None);
        wakers.len() - 1
    }
}

impl Wake for Waiters {
    fn wake(self: Arc<Self>) {
        let wakers = Vec::from_iter(lock(&self.0).iter_mut().filter_map(Option::take));
        wakers.into_iter().for_each(Waker::wake);
    }
}

#[cfg(test)]
mod tests {
    use std::pin::pin;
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

    #[tokio::test]
    async fn a_panic_fails_only_its_own_batch() {
        let shared = Arc::new((Batcher::new(), Batches::default()));
        let [panicking, next] = [9, 1].map(|item| {
            let shared = shared.clone();
            tokio::spawn(async move { submit(&shared.0, &shared.1, item).await })
        });
        let outcomes = [panicking.await, next.await];
        assert!(outcomes.iter().any(Result::is_err));
        submit(&shared.0, &shared.1, 2).await.unwrap();
    }
}
