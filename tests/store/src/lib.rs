//! The in-memory store behind a link that a test controls. Each call yields, so that the test can
//! interleave or drop futures there, and the test's script decides what befalls it.

use std::sync::{Arc, Mutex, MutexGuard};
use std::task::Poll;

use token_core::store::{
    Call, Changes, IsExpected, Record, RecordId, RecordStore, Scope, async_trait,
};
use token_core::{Error, MemoryRefreshStorage};

/// A method of the port.
#[derive(Debug, Clone, Copy, PartialEq)]
#[allow(missing_docs)]
pub enum Method {
    Insert,
    Load,
    Swap,
    List,
    Revoke,
    Erase,
    Changes,
}

/// One call that was sent to the store.
#[derive(Debug, Clone)]
pub struct Sent {
    /// What it called.
    pub method: Method,
    /// The record that it names, if it names one.
    pub id: Option<RecordId>,
}

/// What befalls a call.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Fate {
    /// Nothing.
    Works,
    /// It fails, and has no effect.
    Fails,
    /// It takes effect, and then fails.
    LosesReply,
    /// The adapter loses the reply, sends the call again, and returns the second reply.
    Resends,
    /// It waits, and the script is asked again when it is polled.
    Hangs,
    /// It fails, and so does every later call until the script is replaced.
    Outage,
}

/// The writes that reached the store.
#[derive(Debug, Default)]
pub struct Writes {
    /// Records that were inserted.
    pub inserted: u64,
    /// Swaps that succeeded.
    pub swapped: u64,
    /// Calls of `revoke_scope`.
    pub revocations: u64,
    /// The live records that those ended.
    pub ended: u64,
}

/// Clones share the records, the script and the counts.
#[derive(derive_more::Debug, Clone)]
pub struct ScriptedStore {
    records: MemoryRefreshStorage,
    /// Whether a call yields before it reaches the records. Default: true.
    pub yields_before: bool,
    /// Whether it yields before it replies. Default: true.
    pub yields_after: bool,
    /// Whether `load_many` is one call, and not one for each id. Default: false.
    pub has_load_many: bool,
    /// Whether it passes for a server, so that checks are cached and logouts wait. Default: false.
    pub is_remote: bool,
    /// Whether it has `changes`, as a custom store need not. Default: true.
    pub reports_changes: bool,
    #[debug(skip)]
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    script: Option<Script>,
    sent: Vec<Sent>,
    writes: Writes,
}

type Script = Box<dyn FnMut(&Sent) -> Fate + Send>;

impl ScriptedStore {
    /// A link to `records`, on which every call works.
    pub fn over(records: &MemoryRefreshStorage) -> Self {
        let (records, state) = (records.clone(), Arc::default());
        Self {
            records,
            yields_before: true,
            yields_after: true,
            has_load_many: false,
            is_remote: false,
            reports_changes: true,
            state,
        }
    }

    /// Decides the fate of each call from now on.
    pub fn script(&self, script: impl FnMut(&Sent) -> Fate + Send + 'static) {
        self.state().script = Some(Box::new(script));
    }

    /// Lets this many `calls` work, and gives the next one its `fate`.
    pub fn fail_after(&self, calls: usize, fate: Fate) {
        let mut fates = std::iter::repeat_n(Fate::Works, calls).chain([fate]);
        self.script(move |_| fates.next().unwrap_or(Fate::Works));
    }

    /// Every call works again.
    pub fn heal(&self) {
        self.state().script = None;
    }

    /// The calls since the last time of asking.
    pub fn calls(&self) -> Vec<Sent> {
        std::mem::take(&mut self.state().sent)
    }

    /// How many of the [`calls`](Self::calls) that nobody has asked for are of `method`.
    pub fn count(&self, method: Method) -> usize {
        self.state().sent.iter().filter(|sent| sent.method == method).count()
    }

    /// The writes since the last time of asking.
    pub fn writes(&self) -> Writes {
        std::mem::take(&mut self.state().writes)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    async fn fate_of(&self, sent: Sent) -> Fate {
        self.state().sent.push(sent.clone());
        if self.yields_before {
            pause().await;
        }
        loop {
            let fate = self.state().script.as_mut().map_or(Fate::Works, |script| script(&sent));
            match fate {
                Fate::Hangs => pause().await,
                Fate::Outage => self.script(|_| Fate::Fails),
                fate => return fate,
            }
        }
    }

    async fn run<T, F: Future<Output = Result<T, Error>>>(
        &self,
        (method, id): (Method, Option<&RecordId>),
        work: impl Fn() -> F,
        count: fn(&mut Writes, &T),
    ) -> Result<T, Error> {
        let fate = self.fate_of(Sent { method, id: id.cloned() }).await;
        let failure = || Err(Error::unavailable("the store failed"));
        let outcome = match fate {
            Fate::Fails => failure(),
            _ => work().await.inspect(|done| count(&mut self.state().writes, done)),
        };
        if self.yields_after {
            pause().await;
        }
        match fate {
            Fate::Resends => work().await,
            Fate::LosesReply => failure(),
            _ => outcome,
        }
    }
}

#[async_trait]
impl RecordStore for ScriptedStore {
    async fn insert(&self, call: Call, record: &Record) -> Result<bool, Error> {
        let work = || self.records.insert(call, record);
        let count = |writes: &mut Writes, it: &bool| writes.inserted += u64::from(*it);
        self.run((Method::Insert, Some(&record.id)), work, count).await
    }

    async fn load(&self, call: Call, id: &RecordId) -> Result<Option<Record>, Error> {
        self.run((Method::Load, Some(id)), || self.records.load(call, id), |_, _| ()).await
    }

    async fn load_many(&self, call: Call, ids: &[RecordId], _: &str) -> Result<Vec<Record>, Error> {
        let mut found = Vec::new();
        for ids in ids.chunks(if self.has_load_many { usize::MAX } else { 1 }) {
            let work = || self.records.load_many(call, ids, "");
            found.extend(self.run((Method::Load, ids.first()), work, |_, _| ()).await?);
        }
        Ok(found)
    }

    async fn swap(
        &self,
        call: Call,
        id: &RecordId,
        hash: &str,
        next: &Record,
    ) -> Result<bool, Error> {
        let work = || self.records.swap(call, id, hash, next);
        let count = |writes: &mut Writes, it: &bool| writes.swapped += u64::from(*it);
        self.run((Method::Swap, Some(id)), work, count).await
    }

    async fn list(&self, call: Call, subject: &str) -> Result<Vec<Record>, Error> {
        self.run((Method::List, None), || self.records.list(call, subject), |_, _| ()).await
    }

    async fn revoke_scope(&self, call: Call, scope: Scope<'_>) -> Result<u64, Error> {
        let id = if let Scope::Record(id) = scope { Some(id) } else { None };
        let count = |writes: &mut Writes, ended: &u64| {
            writes.revocations += 1;
            writes.ended += ended;
        };
        self.run((Method::Revoke, id), || self.records.revoke_scope(call, scope), count).await
    }

    async fn purge(&self, call: Call, limit: u32) -> Result<u64, Error> {
        self.records.purge(call, limit).await
    }

    async fn erase(
        &self,
        call: Call,
        subject: &str,
        is_expected: IsExpected<'_>,
    ) -> Result<u64, Error> {
        let work = || self.records.erase(call, subject, is_expected);
        self.run((Method::Erase, None), work, |_, _| ()).await
    }

    async fn changes(&self, call: Call, cursor: Option<&str>) -> Result<Option<Changes>, Error> {
        if !self.reports_changes {
            return Ok(None);
        }
        self.run((Method::Changes, None), || self.records.changes(call, cursor), |_, _| ()).await
    }

    fn is_in_memory(&self) -> bool {
        !self.is_remote
    }
}

/// Yields once.
pub async fn pause() {
    let mut has_paused = false;
    std::future::poll_fn(|context| {
        context.waker().wake_by_ref();
        if std::mem::replace(&mut has_paused, true) { Poll::Ready(()) } else { Poll::Pending }
    })
    .await;
}
