//! The store, as one operation of the service uses it.

use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use tracing::Instrument;

use super::{
    Call, Changes, Finding, IsExpected, Record, RecordId, RecordKind, RecordStore, Scope, Shard,
    TimeBudget, span,
};
use crate::limits::{CLOCK_MARGIN, storable};
use crate::realm::Realm;
use crate::{Clock, Error, Random, Remedy, SystemRandom, subject};

/// How many records one purge deletes: few enough that no refresh waits long behind it.
pub(crate) const PURGE_BATCH: u32 = 500;

/// Reads the clock for each call, and adds up the time spent waiting, so that all calls of the
/// operation share one timeout.
///
/// It also applies the realm: subjects go in and come out without the realm's prefix, and records
/// of other realms are filtered out.
pub(crate) struct StoreHandle<'a, S: ?Sized> {
    store: &'a S,
    clock: &'a dyn Clock,
    realm: &'a Realm,
    waited: Duration,
    lag: TimeDelta,
    is_for_write: bool,
}

impl<'a, S: RecordStore + ?Sized> StoreHandle<'a, S> {
    pub(crate) fn new(store: &'a S, clock: &'a dyn Clock, realm: &'a Realm) -> Self {
        Self {
            store,
            clock,
            realm,
            waited: Duration::ZERO,
            lag: TimeDelta::zero(),
            is_for_write: true,
        }
    }

    /// For an operation that changes no session, and so works with a role that may only read.
    pub(crate) fn only_reading(self) -> Self {
        Self { is_for_write: false, ..self }
    }

    /// Tells the store an earlier time, so that it takes records for live until `lag` after their
    /// expiry.
    pub(crate) fn lagging(self, lag: TimeDelta) -> Self {
        Self { lag, ..self }
    }

    /// The shard of this subject's sessions, or `None` if it can have none in this realm.
    pub(crate) fn shard_of(&self, subject: &str) -> Option<Shard> {
        self.realm.stored_subject(subject).ok().map(|subject| Shard::of(&subject))
    }

    /// The shards of a subject's sessions, under each of its aliases.
    pub(crate) fn shards_of(&self, subject: &str) -> Result<Vec<Shard>, Error> {
        Ok(subject::aliases(subject)?.iter().filter_map(|alias| self.shard_of(alias)).collect())
    }

    /// The monotonic time from which the operation's timeout counts.
    pub(crate) fn timeout_start(&self) -> Duration {
        self.clock.monotonic_time().saturating_sub(self.waited)
    }

    /// Makes the timeout count from another operation's [start](Self::timeout_start).
    pub(crate) fn timed_from(self, start: Duration) -> Self {
        Self { waited: self.clock.monotonic_time().saturating_sub(start), ..self }
    }

    /// Waits for `work`, and counts that time towards the timeout.
    pub(crate) async fn counting<T>(&mut self, work: impl Future<Output = T>) -> T {
        let started = self.clock.monotonic_time();
        let outcome = work.await;
        self.waited += self.clock.monotonic_time().saturating_sub(started);
        outcome
    }

    pub(crate) fn now(&self) -> DateTime<Utc> {
        Call::at(self.clock.now()).now()
    }

    async fn timed<T, F>(
        &mut self,
        name: &'static str,
        run: impl FnOnce(&'a S, Call) -> F,
    ) -> Result<T, Error>
    where
        F: Future<Output = Result<T, Error>>,
    {
        let call =
            Call::at(self.clock.now() - self.lag).after(self.waited).for_write(self.is_for_write);
        let span = span::of(self.store, name);
        let outcome = self.counting(run(self.store, call).instrument(span.clone())).await;
        outcome.inspect_err(|error| span::fail(&span, error))
    }

    pub(crate) async fn load(&mut self, id: &RecordId) -> Result<Option<Record>, Error> {
        let found = self.timed("load", |store, call| store.load(call, id)).await?;
        Ok(found.and_then(|record| self.realm.to_local(record)))
    }

    pub(crate) async fn load_many(
        &mut self,
        ids: &[RecordId],
        subject: &str,
    ) -> Result<Vec<Record>, Error> {
        let hint = self.realm.stored_subject(subject).unwrap_or_default();
        let found =
            self.timed("load_many", |store, call| store.load_many(call, ids, &hint)).await?;
        Ok(found.into_iter().filter_map(|record| self.realm.to_local(record)).collect())
    }

    /// It takes half of the time, so that a check can still ask about its token if this fails.
    pub(crate) async fn changes(&mut self, cursor: Option<&str>) -> Result<Option<Changes>, Error> {
        self.timed("changes", |store, call| {
            store.changes(call.with_budget(TimeBudget::Half), cursor)
        })
        .await
    }

    pub(crate) async fn load_to_swap(
        &mut self,
        id: &RecordId,
        is_expected: IsExpected<'_>,
    ) -> Result<Option<Record>, Error> {
        let found =
            self.timed("load", |store, call| store.load_to_swap(call, id, is_expected)).await?;
        Ok(found.and_then(|record| self.realm.to_local(record)))
    }

    pub(crate) async fn list(
        &mut self,
        subject: &str,
        budget: TimeBudget,
    ) -> Result<Vec<Record>, Error> {
        let Ok(subject) = self.realm.stored_subject(subject) else { return Ok(Vec::new()) };
        let found = self
            .timed("list", |store, call| store.list(call.with_budget(budget), &subject))
            .await?;
        Ok(found.into_iter().filter_map(|record| self.realm.to_local(record)).collect())
    }

    /// Inserts `record`, and returns `false` if another record has its id. If the store does not
    /// report success, the record is read back: the write may have happened anyway. `is_ours` says
    /// whether what is found came from this write.
    pub(crate) async fn insert(
        &mut self,
        record: &Record,
        is_ours: impl FnOnce(Record) -> bool,
    ) -> Result<bool, Error> {
        let stored = self.realm.to_stored(record)?;
        let outcome = self
            .timed("insert", |store, call| {
                store.insert(call.with_budget(TimeBudget::Half), &stored)
            })
            .await;
        if !needs_read_back(&outcome) {
            return outcome;
        }
        if self.load(&record.id).await?.is_some_and(is_ours) { Ok(true) } else { outcome }
    }

    /// Returns `false` if the entry was there already. It is not read back, since a store may show
    /// a write that is not durable yet.
    pub(crate) async fn add_to_denylist(
        &mut self,
        entry: &Record,
        budget: TimeBudget,
    ) -> Result<bool, Error> {
        self.timed("insert", |store, call| {
            store.insert(call.as_change(true).with_budget(budget), entry)
        })
        .await
    }

    /// Records a change in `shard`, by a denylist entry that names no token and soon expires. A store
    /// that persists its writes in order then has the shard's earlier ones as durably as a revocation.
    pub(crate) async fn mark(&mut self, shard: Shard, budget: TimeBudget) -> Result<(), Error> {
        let (mut random, now) = ([0; _], self.now());
        SystemRandom.fill(&mut random)?;
        // It outlasts every proof, even if a faster clock purges it.
        let (id, expiry) = (RecordId::for_no_jti(shard, &random), storable(now + CLOCK_MARGIN * 2));
        self.add_to_denylist(&Record::denylist_entry(id, now, expiry), budget).await.map(drop)
    }

    pub(crate) async fn swap(
        &mut self,
        id: &RecordId,
        expected_hash: &str,
        next: &Record,
    ) -> Result<bool, Error> {
        self.swap_as(false, id, expected_hash, next).await
    }

    /// The swap of a change of claims.
    pub(crate) async fn revise(
        &mut self,
        expected_hash: &str,
        next: &Record,
    ) -> Result<bool, Error> {
        self.swap_as(true, &next.id, expected_hash, next).await
    }

    async fn swap_as(
        &mut self,
        is_change: bool,
        id: &RecordId,
        expected_hash: &str,
        next: &Record,
    ) -> Result<bool, Error> {
        let next = self.realm.to_stored(next)?;
        self.timed("swap", |store, call| {
            store.swap(
                call.as_change(is_change).with_budget(TimeBudget::Half),
                id,
                expected_hash,
                &next,
            )
        })
        .await
    }

    pub(crate) async fn revoke(
        &mut self,
        scope: Scope<'_>,
        budget: TimeBudget,
    ) -> Result<u64, Error> {
        let is_change = match scope {
            Scope::Record(id) => id.kind() != RecordKind::Token,
            Scope::Family(_) => false,
            Scope::Subject { .. } => true,
        };
        self.timed("revoke_scope", |store, call| {
            store.revoke_scope(call.as_change(is_change).with_budget(budget), scope)
        })
        .await
    }

    /// Returns whether the session was live.
    pub(crate) async fn revoke_session(
        &mut self,
        id: &RecordId,
        budget: TimeBudget,
    ) -> Result<bool, Error> {
        let ended = self.revoke(Scope::Record(id), budget).await?;
        self.mark_if_none(ended, id.shard().as_slice(), budget).await?;
        Ok(ended > 0)
    }

    /// Ends a subject's records under each of its aliases.
    pub(crate) async fn revoke_subject(
        &mut self,
        subject: &str,
        except: Option<&RecordId>,
    ) -> Result<u64, Error> {
        let (aliases, mut ended) = (subject::aliases(subject)?, 0);
        for alias in &aliases {
            ended += self.revoke_alias(alias, except).await?;
        }
        // A session may have made a key just before its end, and after that revocation began.
        for alias in &aliases {
            let left = self.list(alias, TimeBudget::All).await?;
            if left.iter().any(|record| Some(&record.id) != except) {
                ended += self.revoke_alias(alias, except).await?;
            }
        }
        self.mark_if_none(ended, &self.shards_of(subject)?, TimeBudget::All).await?;
        Ok(ended)
    }

    async fn revoke_alias(&mut self, alias: &str, except: Option<&RecordId>) -> Result<u64, Error> {
        let Ok(subject) = self.realm.stored_subject(alias) else { return Ok(0) };
        self.revoke(Scope::Subject { subject: &subject, except }, TimeBudget::All).await
    }

    /// A revocation that finds nothing to end records no change. But a cache may still hold a session
    /// that the store has lost, or that someone's own SQL has ended.
    async fn mark_if_none(
        &mut self,
        ended: u64,
        shards: &[Shard],
        budget: TimeBudget,
    ) -> Result<(), Error> {
        if ended == 0 && !self.store.is_in_memory() {
            for &shard in shards {
                self.mark(shard, budget).await?;
            }
        }
        Ok(())
    }

    /// Deletes those of a subject's records that `is_meant`.
    pub(crate) async fn erase(
        &mut self,
        subject: &str,
        is_meant: impl Fn(Record) -> bool + Sync,
    ) -> Result<u64, Error> {
        let realm = self.realm;
        let Ok(subject) = realm.stored_subject(subject) else { return Ok(0) };
        let is_expected = |it: &Record| realm.to_local(it.clone()).is_some_and(&is_meant);
        self.timed("erase", |store, call| store.erase(call, &subject, &is_expected)).await
    }

    /// Deletes one batch of the records that have expired.
    pub(crate) async fn purge(&mut self, budget: TimeBudget) -> Result<u64, Error> {
        self.timed("purge", |store, call| store.purge(call.with_budget(budget), PURGE_BATCH)).await
    }

    pub(crate) async fn diagnose(&mut self) -> Result<Vec<Finding>, Error> {
        self.timed("diagnose", |store, call| store.diagnose(call)).await
    }
}

/// Whether a write with this outcome may have happened though the store did not say so.
pub(crate) fn needs_read_back(outcome: &Result<bool, Error>) -> bool {
    match outcome {
        Ok(written) => !written,
        Err(error) => error.remedy() == Remedy::Retry,
    }
}
