//! A store that yields before and after each call, so that a test can interleave or drop futures at
//! any of their awaits. Calls can be made to fail.

use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Context, Poll, Waker};

use token_core::store::{Call, Record, RecordId, RecordStore, Scope, async_trait};
use token_core::{Error, MemoryRefreshStorage};

#[derive(Clone)]
pub(crate) struct Stepwise(MemoryRefreshStorage, Arc<Mutex<Writes>>, Arc<Mutex<Option<Plan>>>);

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Fault {
    Fails,
    LosesReply,
    /// The adapter loses the reply, sends the call again, and returns the second reply.
    Resends,
    /// This call fails, and so does every later one.
    Outage,
}

/// A fault, and how many calls work before it.
type Plan = (usize, Fault);

/// What reached the store.
#[derive(Debug, Default)]
pub(crate) struct Writes {
    pub(crate) inserted: u64,
    pub(crate) swapped: u64,
    pub(crate) revocations: u64,
    /// The live records that those ended.
    pub(crate) ended: u64,
}

impl Stepwise {
    pub(crate) fn over(store: &MemoryRefreshStorage) -> Self {
        Self(store.clone(), Arc::default(), Arc::default())
    }

    pub(crate) fn fail_after(&self, calls: usize, fault: Fault) {
        *self.2.lock().unwrap() = Some((calls, fault));
    }

    pub(crate) fn heal(&self) {
        *self.2.lock().unwrap() = None;
    }

    fn next_fault(&self) -> Option<Fault> {
        let mut plan = self.2.lock().unwrap();
        let (calls, fault) = (*plan)?;
        *plan = (calls > 0 || fault == Fault::Outage).then(|| (calls.saturating_sub(1), fault));
        (calls == 0).then_some(fault)
    }

    /// The writes since the last time of asking.
    pub(crate) fn writes(&self) -> Writes {
        std::mem::take(&mut self.log())
    }

    fn log(&self) -> MutexGuard<'_, Writes> {
        self.1.lock().unwrap()
    }

    async fn run<T, F: Future<Output = Result<T, Error>>>(
        &self,
        work: impl Fn() -> F,
        count: fn(&mut Writes, &T),
    ) -> Result<T, Error> {
        pause().await;
        let (fault, failure) = (self.next_fault(), Err(Error::unavailable("the store failed")));
        if matches!(fault, Some(Fault::Fails | Fault::Outage)) {
            return failure;
        }
        let outcome = work().await.inspect(|done| count(&mut self.log(), done));
        pause().await;
        match fault {
            None => outcome,
            Some(Fault::Resends) => work().await,
            Some(_) => failure,
        }
    }
}

#[async_trait]
impl RecordStore for Stepwise {
    async fn insert(&self, call: Call, record: &Record) -> Result<bool, Error> {
        self.run(|| self.0.insert(call, record), |log, it| log.inserted += u64::from(*it)).await
    }

    async fn load(&self, call: Call, id: &RecordId) -> Result<Option<Record>, Error> {
        self.run(|| self.0.load(call, id), |_, _| ()).await
    }

    async fn swap(
        &self,
        call: Call,
        id: &RecordId,
        hash: &str,
        next: &Record,
    ) -> Result<bool, Error> {
        self.run(|| self.0.swap(call, id, hash, next), |log, it| log.swapped += u64::from(*it))
            .await
    }

    async fn list(&self, call: Call, subject: &str) -> Result<Vec<Record>, Error> {
        self.run(|| self.0.list(call, subject), |_, _| ()).await
    }

    async fn revoke_scope(&self, call: Call, scope: Scope<'_>) -> Result<u64, Error> {
        let count = |log: &mut Writes, ended: &u64| {
            log.revocations += 1;
            log.ended += ended;
        };
        self.run(|| self.0.revoke_scope(call, scope), count).await
    }

    async fn purge(&self, call: Call, limit: u32) -> Result<u64, Error> {
        self.0.purge(call, limit).await
    }
}

pub(crate) async fn pause() {
    let mut has_paused = false;
    let once = |_: &mut Context<'_>| match std::mem::replace(&mut has_paused, true) {
        true => Poll::Ready(()),
        false => Poll::Pending,
    };
    std::future::poll_fn(once).await;
}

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
