//! Making the access tokens of all of a subject's sessions stale.

use std::collections::HashMap;

use futures_util::future::join_all;

use super::{MAX_SWAPS, not_confirmed, too_busy};
use crate::limits::{BATCH, CLOCK_MARGIN};
use crate::service::TokenService;
use crate::store::handle::needs_read_back;
use crate::store::{Record, RecordKind, Shard, TimeBudget};
use crate::{Error, Event, EventKind, subject};

impl TokenService {
    /// Makes the claims of all of a subject's sessions and API keys stale, and returns the number of
    /// those. Call it once you have saved a change of role, plan or name. No session ends, and a key's
    /// next request loads its claims again.
    ///
    /// A live check refuses a stale token with [`Refusal::StaleClaims`](crate::Refusal::StaleClaims).
    /// The client then refreshes, and gets what your claims callback returns now. Once this has
    /// returned `Ok`, no live check passes claims that a refresh began to load before the call, on
    /// any instance. [`verify`](Self::verify) asks no store, and passes a stale token until it expires.
    ///
    /// It does not reach an access token of no session, nor **a login that is under way**. So read
    /// the user's roles again after [`login`](Self::login), and log that session out if they changed.
    ///
    /// `123` and `user:123` each reach both. After [`Error::Unavailable`], some tokens may be stale
    /// and others not: call it again until it returns `Ok`. A session that cannot be read is a
    /// configuration error, since a later release may still accept its tokens.
    #[doc(alias("demote", "change role", "invalidate claims", "stale claims"))]
    #[tracing::instrument(target = "tokenwheel", name = "expire_claims", skip_all)]
    pub async fn expire_claims(&self, subject: &str) -> Result<u64, Error> {
        let (aliases, subject) = (subject::aliases(subject)?, subject.to_owned());
        self.to_completion(async move |service| {
            let shards = service.store()?.shards_of(&subject)?;
            let counts = join_all(aliases.iter().map(|alias| service.expire_alias(alias))).await;
            let sessions = counts.into_iter().sum::<Result<u64, Error>>()?;
            service.emit(Event::new(EventKind::ClaimsExpired, &subject));
            service.settle(shards).await;
            Ok(sessions)
        })
        .await
    }

    async fn expire_alias(&self, subject: &str) -> Result<u64, Error> {
        let began = self.store()?.now();
        let Some(shard) = self.store()?.shard_of(subject) else { return Ok(0) };
        let listed = self.list_recent(subject).await?;
        let (mut sessions, mut missed) = self.expire_listed(subject, shard, listed).await?;
        // A logout that no replica had may have hidden a session, which a failover has revived.
        missed.retain(|record| record.created_at < began);
        if !missed.is_empty() {
            sessions += self.expire_listed(subject, shard, missed).await?.0;
        }
        Ok(sessions)
    }

    /// Expires the `listed` sessions durably. Returns how many of them are active, and the
    /// subject's other sessions.
    async fn expire_listed(
        &self,
        subject: &str,
        shard: Shard,
        listed: Vec<Record>,
    ) -> Result<(u64, Vec<Record>), Error> {
        self.expire_each(&listed).await?;
        self.store()?.mark(shard, TimeBudget::All).await?;
        let later = self.list_recent(subject).await?;
        let mut later: HashMap<_, _> = later.into_iter().map(|it| (it.id.clone(), it)).collect();
        let (mut active, now) = (0, self.0.clock.now());
        for before in listed {
            let Some(after) = later.remove(&before.id) else { continue };
            let after = self.read_session(after, now)?;
            if after.revision() <= self.read_session(before, now)?.revision() {
                return Err(not_confirmed());
            }
            active += u64::from(after.check_active(now).is_ok());
        }
        Ok((active, later.into_values().collect()))
    }

    /// A one-time token has no claims, so it is left out.
    async fn list_recent(&self, subject: &str) -> Result<Vec<Record>, Error> {
        let mut records = self.recent_store()?.list(subject, TimeBudget::All).await?;
        let is_one_time = |record: &Record| {
            self.readable(record.clone()).is_some_and(|it| !(it.is_login() || it.is_api_key()))
        };
        records.retain(|record| record.id.kind() == RecordKind::Session && !is_one_time(record));
        Ok(records)
    }

    /// A session that fails must not shield the others, so this stops early only if a whole batch
    /// finds the store unavailable.
    async fn expire_each(&self, listed: &[Record]) -> Result<(), Error> {
        let mut outcome = Ok(());
        for batch in listed.chunks(BATCH) {
            let outcomes = join_all(batch.iter().map(|record| self.expire_one(record))).await;
            let have_all_failed =
                outcomes.iter().all(|it| matches!(it, Err(Error::Unavailable { .. })));
            outcome = outcomes.into_iter().fold(outcome, Result::and);
            if have_all_failed {
                break;
            }
        }
        outcome
    }

    /// Raises a session's revision above the listed one, unless another call has done so.
    async fn expire_one(&self, listed: &Record) -> Result<(), Error> {
        let (mut store, mut failure) = (self.recent_store()?, None);
        let before = self.read_session(listed.clone(), store.now())?.revision();
        let step = self.random_step()?;
        for _ in 0..MAX_SWAPS {
            let Some(session) = self.load_session(&mut store, &listed.id).await? else {
                return Ok(());
            };
            if session.revision() > before || !session.record.is_live(store.now() - CLOCK_MARGIN) {
                return Ok(());
            }
            let next = session.revised(step, session.state.grant.clone()).record;
            let outcome = store.revise(&session.record.secret_hash, &next).await;
            if !needs_read_back(&outcome) {
                return outcome.map(drop);
            }
            failure = outcome.err().or(failure);
        }
        Err(failure.unwrap_or_else(too_busy))
    }
}
