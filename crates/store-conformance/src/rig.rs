//! What each case works with.

use std::fmt::Debug;
use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use token_core::store::{Call, Record, RecordId, RecordStore, Shard};
use token_core::{
    ClaimsBuilder, Clock, Error, ManualClock, RefreshTokenMetadata, RefreshTokenStorage, Refusal,
    Runtime, Session, SessionConfig, Task, TokenPair, TokenService, TokenServiceBuilder,
};
use tokio::sync::Barrier;
use uuid::Uuid;

use crate::unsigned::Unsigned;

/// Text that a careless store would take for syntax.
pub(crate) const AWKWARD: &str = "'\"; DROP TABLE x;-- {a}{} %_*?[a] \\ :$1 ?1\r\n\t🔑é";

pub(crate) const HOUR: TimeDelta = TimeDelta::hours(1);

#[derive(Clone)]
pub(crate) struct Rig {
    pub(crate) store: Arc<dyn RecordStore>,
    pub(crate) clock: ManualClock,
    pub(crate) rounds: usize,
    pub(crate) reports_changes: bool,
}

impl Rig {
    pub(crate) fn new(store: Arc<dyn RecordStore>, rounds: usize, reports_changes: bool) -> Self {
        Self { store, clock: ManualClock::new(Utc::now()), rounds, reports_changes }
    }

    /// Whether the store has `changes`. It may begin to report them only once it has a change.
    pub(crate) async fn probe_changes(&self) -> Result<bool, Error> {
        self.put(self.session(&unique())).await?;
        self.store.insert(self.call().as_change(true), &self.denylist_entry()).await?;
        Ok(self.store.changes(self.call(), None).await?.is_some())
    }

    /// Whether `erase` is the port's default, whose error names the method.
    pub(crate) async fn lacks_erase(&self) -> bool {
        let outcome = self.store.erase(self.call(), &unique(), &|_| true).await;
        outcome.is_err_and(|error| error.to_string().contains("RecordStore::erase"))
    }

    pub(crate) fn call(&self) -> Call {
        Call::at(self.clock.now())
    }

    pub(crate) fn after(&self, delay: TimeDelta) -> DateTime<Utc> {
        self.call().now() + delay
    }

    pub(crate) async fn load(&self, id: &RecordId) -> Result<Option<Record>, Error> {
        self.store.load(self.call(), id).await
    }

    /// Stores a record that must be new.
    pub(crate) async fn put(&self, record: Record) -> Result<Record, Error> {
        assert!(self.store.insert(self.call(), &record).await?, "a new id was taken as in use");
        Ok(record)
    }

    /// A session's record that lasts an hour.
    pub(crate) fn session(&self, subject: &str) -> Record {
        let id = format!("s_{}{}", Shard::of(subject), unique());
        Record { secret_hash: unique(), ..self.record(&id, subject, "") }
    }

    /// A token's record that lasts an hour.
    pub(crate) fn token(&self, subject: &str, family: &str) -> Record {
        self.record(&format!("t_{}{}", unique(), unique()), subject, family)
    }

    /// A revoked access token's denylist entry that lasts an hour.
    pub(crate) fn denylist_entry(&self) -> Record {
        self.record(&format!("j_{}{}", unique(), unique()), "", "")
    }

    fn record(&self, id: &str, subject: &str, family: &str) -> Record {
        Record {
            id: id.parse().expect("a well-formed id"),
            subject: subject.to_owned(),
            family: family.to_owned(),
            revoked: false,
            expires_at: self.after(HOUR),
            created_at: self.call().now(),
            secret_hash: String::new(),
            state: unique(),
            metadata: RefreshTokenMetadata::default(),
        }
    }

    /// Stores a new token through `RefreshTokenStorage`, and gives its id.
    pub(crate) async fn issue(&self, user: &str, family: &str) -> Result<String, Error> {
        let id = unique();
        self.issue_as(&id, user, family).await?;
        Ok(id)
    }

    pub(crate) async fn issue_as(&self, id: &str, user: &str, family: &str) -> Result<(), Error> {
        self.store.store(id, user, family, self.after(HOUR), &Default::default()).await
    }

    pub(crate) async fn rotate(
        &self,
        old: &str,
        new: &str,
        user: &str,
        family: &str,
    ) -> Result<(), Error> {
        self.store.rotate(old, new, user, family, self.after(HOUR), &Default::default()).await
    }

    pub(crate) async fn is_live(&self, token_id: &str) -> Result<bool, Error> {
        Ok(self.store.get(token_id).await?.is_some_and(|token| !token.is_revoked))
    }

    pub(crate) fn service(&self, reuse_grace_secs: i64) -> TokenService {
        self.service_with(|sessions| sessions.reuse_grace_secs = reuse_grace_secs)
    }

    /// Waits out a grace period of one second, within which no token would be rotated again.
    pub(crate) fn pause(&self) {
        self.clock.advance(TimeDelta::milliseconds(1001));
    }

    pub(crate) fn service_with(&self, adjust: impl FnOnce(&mut SessionConfig)) -> TokenService {
        let mut sessions = SessionConfig::default();
        adjust(&mut sessions);
        self.builder().sessions(sessions).build().expect("valid settings")
    }

    /// One that caches, and so waits after each logout.
    pub(crate) fn service_with_defaults(&self) -> TokenService {
        self.parts().build().expect("valid settings")
    }

    /// Every check of its services reaches the store, so their logouts need not wait.
    pub(crate) fn builder(&self) -> TokenServiceBuilder {
        self.parts().live_cache_bytes(0).runtime(Impatient)
    }

    fn parts(&self) -> TokenServiceBuilder {
        let format = Unsigned::new(&self.clock);
        let builder = TokenService::builder().generator(format.clone()).validator(format);
        builder.application("conformance").store(self.store.clone()).clock(self.clock.clone())
    }
}

struct Impatient;

impl Runtime for Impatient {
    fn spawn(&self, _: Task) -> bool {
        false
    }

    fn sleep(&self, _: Duration) -> Task {
        Box::pin(async {})
    }
}

/// Text that no earlier run has used.
pub(crate) fn unique() -> String {
    Uuid::new_v4().simple().to_string()
}

pub(crate) async fn login(service: &TokenService, subject: &str) -> Result<TokenPair, Error> {
    service.login(&ClaimsBuilder::new().subject(subject).build()?, &Default::default()).await
}

pub(crate) async fn refresh(service: &TokenService, pair: &TokenPair) -> Result<TokenPair, Error> {
    refresh_and(service, pair, || ()).await
}

/// Refreshes, and calls `meanwhile` between the read and the write.
pub(crate) async fn refresh_and(
    service: &TokenService,
    pair: &TokenPair,
    meanwhile: impl FnOnce(),
) -> Result<TokenPair, Error> {
    let claims = |session: Session| {
        meanwhile();
        std::future::ready(ClaimsBuilder::new().subject(session.subject).build().map(Some))
    };
    service.refresh(&pair.refresh_token, claims).await
}

#[track_caller]
pub(crate) fn assert_refused(outcome: Result<impl Debug, Error>, expected: Refusal) {
    let refusal = outcome.as_ref().err().and_then(Error::refusal);
    assert_eq!(refusal, Some(expected), "the outcome was {outcome:?}");
}

/// Runs `count` tasks that start at the same moment, and gives their outcomes in order.
pub(crate) async fn at_once<F>(count: usize, task: impl Fn(usize) -> F) -> Vec<F::Output>
where
    F: Future<Output: Send> + Send + 'static,
{
    let start = Arc::new(Barrier::new(count));
    let spawn = |index| {
        let (start, task) = (start.clone(), task(index));
        tokio::spawn(async move {
            start.wait().await;
            task.await
        })
    };
    let mut outcomes = Vec::new();
    for task in (0..count).map(spawn).collect::<Vec<_>>() {
        outcomes.push(task.await.expect("a racing task panicked"));
    }
    outcomes
}
