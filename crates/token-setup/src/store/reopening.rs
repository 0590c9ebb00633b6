//! A store whose credentials are in files that something else rewrites, such as Vault's agent.
//!
//! When a call fails, the files are read again. If they have changed, the store is opened anew and
//! the call is sent to it. Any failure will do, since a credential stops working in many ways: a
//! refused login, a dropped role, a new address.

use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use token_core::store::{
    Call, Changes, Denial, Finding, IsExpected, Record, RecordId, RecordStore, Scope, ServerInfo,
    async_trait,
};
use token_core::{Error, Remedy, Runtime, StorageConfig};
use tokio::sync::Mutex;
use tokio::task::spawn_blocking;

use crate::Config;

/// The least time between two attempts with credentials that do not work yet.
const REOPEN_PAUSE: Duration = Duration::from_millis(100);

pub(super) struct ReopeningStore(Arc<Shared>);

struct Shared {
    config: Config,
    current: ArcSwap<Opened>,
    attempts: Mutex<Attempts>,
}

struct Opened {
    /// How many were opened before it.
    number: u64,
    config: StorageConfig,
    store: Arc<dyn RecordStore>,
}

#[derive(Default)]
struct Attempts {
    last_began: Option<Instant>,
    /// The settings that last failed to open, and when.
    failed: Option<(StorageConfig, Instant)>,
    /// What was last logged, so that it is logged once.
    warning: String,
}

/// Runs a call of the port, and once more if the store has been opened anew after it failed. The
/// port allows any call to be sent twice.
macro_rules! resending {
    ($self:ident.$method:ident($call:ident $(, $argument:expr)*)) => {{
        let (started, mut opened) = (Instant::now(), $self.0.current.load_full());
        let mut outcome = opened.store.$method($call $(, $argument)*).await;
        // Boxed, to keep these futures out of every call's.
        if outcome.is_err()
            && let Some(newer) = Box::pin($self.newer_than(&opened, $call, started)).await
        {
            opened = newer;
            outcome = opened.store.$method($call.after(started.elapsed()) $(, $argument)*).await;
        }
        match outcome {
            Ok(answer) => Ok(answer),
            Err(error) => Err(Box::pin($self.judge(error, &opened, $call, started)).await),
        }
    }};
}

impl ReopeningStore {
    /// `store` was opened with `config`.
    pub(super) fn new(config: Config, store: Arc<dyn RecordStore>) -> Self {
        let current =
            ArcSwap::from_pointee(Opened { number: 0, config: config.storage.clone(), store });
        Self(Arc::new(Shared { config, current, attempts: Mutex::default() }))
    }

    /// The store that has replaced `failed`, if one does within the call's time. Opening goes on in
    /// a task, so that it also ends when no caller has time to wait for it.
    async fn newer_than(
        &self,
        failed: &Arc<Opened>,
        call: Call,
        started: Instant,
    ) -> Option<Arc<Opened>> {
        let time_left = || call.after(started.elapsed()).time_left(failed.config.timeout());
        let newer =
            || Some(self.0.current.load_full()).filter(|current| !Arc::ptr_eq(current, failed));
        if newer().is_none() {
            let task = tokio::spawn(self.0.clone().reopen(Instant::now()));
            _ = tokio::time::timeout(time_left(), task).await;
        }
        newer().filter(|_| !time_left().is_zero())
    }

    /// A credential that worked and has stopped is a transient fault here, since its file is about
    /// to be rewritten. The connections of a dropped role stay open and are denied everything, so a
    /// store that no longer allows a read counts too.
    async fn judge(&self, error: Error, opened: &Opened, call: Call, started: Instant) -> Error {
        let has_stopped_working = match error {
            Error::Config { denial: Some(Denial::Permission), .. } => {
                let call = call.after(started.elapsed()).for_write(false);
                let read =
                    async { opened.store.load(call, &format!("j_{:064}", 0).parse()?).await };
                let read = read.await;
                read.is_err_and(|it| is_denial(&it) || it.remedy() == Remedy::Retry)
            }
            _ => is_denial(&error),
        };
        if has_stopped_working { Error::unavailable(error) } else { error }
    }
}

fn is_denial(error: &Error) -> bool {
    matches!(error, Error::Config { denial: Some(_), .. })
}

impl Shared {
    /// One attempt serves every call that failed before it began.
    async fn reopen(self: Arc<Self>, failed_at: Instant) {
        let mut attempts = self.attempts.lock().await;
        if attempts.last_began > Some(failed_at) {
            return;
        }
        attempts.last_began = Some(Instant::now());
        if let Err(error) = self.reopen_if_changed(&mut attempts).await
            && attempts.warning != error.to_string()
        {
            attempts.warning = error.to_string();
            let message = "cannot open the store with what its `_FILE` holds now";
            tracing::warn!(target: "tokenwheel", %error, "{message}");
        }
    }

    async fn reopen_if_changed(self: &Arc<Self>, attempts: &mut Attempts) -> Result<(), Error> {
        let shared = self.clone();
        let read = spawn_blocking(move || shared.config.read_storage_again());
        let config = read.await.map_err(Error::unavailable)??;
        let has_just_failed = (attempts.failed.as_ref())
            .is_some_and(|(failed, at)| *failed == config && at.elapsed() < REOPEN_PAUSE);
        if has_just_failed || config == self.current.load().config {
            return Ok(());
        }
        let opened = self.config.open_with(&config).await;
        let store =
            opened.inspect_err(|_| attempts.failed = Some((config.clone(), Instant::now())))?;
        let number = self.current.load().number + 1;
        self.current.store(Arc::new(Opened { number, config, store }));
        attempts.warning.clear();
        tracing::info!(target: "tokenwheel", "the store was opened anew, since its `_FILE` has changed");
        Ok(())
    }
}

#[async_trait]
impl RecordStore for ReopeningStore {
    async fn insert(&self, call: Call, record: &Record) -> Result<bool, Error> {
        resending!(self.insert(call, record))
    }

    async fn load(&self, call: Call, id: &RecordId) -> Result<Option<Record>, Error> {
        resending!(self.load(call, id))
    }

    async fn swap(
        &self,
        call: Call,
        id: &RecordId,
        expected_hash: &str,
        next: &Record,
    ) -> Result<bool, Error> {
        resending!(self.swap(call, id, expected_hash, next))
    }

    async fn list(&self, call: Call, subject: &str) -> Result<Vec<Record>, Error> {
        resending!(self.list(call, subject))
    }

    async fn revoke_scope(&self, call: Call, scope: Scope<'_>) -> Result<u64, Error> {
        resending!(self.revoke_scope(call, scope))
    }

    async fn purge(&self, call: Call, limit: u32) -> Result<u64, Error> {
        resending!(self.purge(call, limit))
    }

    async fn erase(
        &self,
        call: Call,
        subject: &str,
        is_expected: IsExpected<'_>,
    ) -> Result<u64, Error> {
        resending!(self.erase(call, subject, is_expected))
    }

    async fn load_many(
        &self,
        call: Call,
        ids: &[RecordId],
        subject: &str,
    ) -> Result<Vec<Record>, Error> {
        resending!(self.load_many(call, ids, subject))
    }

    async fn load_to_swap(
        &self,
        call: Call,
        id: &RecordId,
        is_expected: IsExpected<'_>,
    ) -> Result<Option<Record>, Error> {
        resending!(self.load_to_swap(call, id, is_expected))
    }

    async fn changes(&self, call: Call, cursor: Option<&str>) -> Result<Option<Changes>, Error> {
        // A cursor is good only for the store that gave it, so it starts with that one's number.
        let opened = self.0.current.load().number;
        let prefix = format!("{opened} ");
        let found = resending!(self.changes(call, cursor.and_then(|it| it.strip_prefix(&prefix))))?;
        let is_same = self.0.current.load().number == opened;
        Ok(found.map(|Changes { shards, is_complete, cursor }| Changes {
            shards,
            is_complete: is_complete && is_same,
            cursor: prefix + &cursor,
        }))
    }

    fn is_in_memory(&self) -> bool {
        self.0.current.load().store.is_in_memory()
    }

    fn runtime(&self) -> Option<Arc<dyn Runtime>> {
        self.0.current.load().store.runtime()
    }

    fn server_info(&self) -> ServerInfo {
        self.0.current.load().store.server_info()
    }

    async fn diagnose(&self, call: Call) -> Result<Vec<Finding>, Error> {
        resending!(self.diagnose(call))
    }
}
