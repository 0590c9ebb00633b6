//! A login session (the token family), as one record holds it.

use chrono::{DateTime, Utc};
use subtle::ConstantTimeEq;

use super::{Policy, RefreshToken, Revision, Salt, SessionState, Step, state_digest, usage};
use crate::realm::Realm;
use crate::store::Record;
use crate::{Error, Grant, RefreshTokenMetadata, Refusal};

pub(crate) struct StoredSession {
    pub(crate) record: Record,
    pub(crate) state: SessionState,
    /// The settings, with the grant's times in their place.
    pub(crate) policy: Policy,
    /// The last login, refresh or written retry. See [`usage`].
    pub(crate) last_use: DateTime<Utc>,
}

impl StoredSession {
    pub(crate) fn read(record: Record, policy: &Policy, now: DateTime<Utc>) -> Result<Self, Error> {
        let state = SessionState::parse(&record.state).ok_or_else(|| {
            Error::config("a stored session is damaged, or was written by a later release")
        })?;
        let policy = policy.with_grant(state.grant.as_ref());
        Ok(Self { last_use: usage::last_use(&record, &state, &policy, now), record, state, policy })
    }

    /// A session that begins with `state`.
    pub(crate) fn first(
        token: &RefreshToken,
        realm: &Realm,
        subject: &str,
        state: SessionState,
        metadata: RefreshTokenMetadata,
        policy: &Policy,
    ) -> Self {
        let (policy, now) = (policy.with_grant(state.grant.as_ref()), state.refreshed_at);
        let record = Record {
            id: token.session_id(realm),
            subject: subject.to_owned(),
            family: String::new(),
            revoked: false,
            expires_at: policy.expiry(now, now),
            created_at: now,
            secret_hash: token.secret_hash(),
            state: state.encode(),
            metadata,
        };
        Self { record, state, policy, last_use: now }
    }

    /// Whether this is a login's `first` record, but for any revision that it has got since.
    pub(crate) fn began_as(&self, first: &Record) -> bool {
        let unrevised = SessionState { revision: None, ..self.state.clone() };
        self.secret_hash() == first.secret_hash && unrevised.encode() == first.state
    }

    /// The record after a refresh that returns `token`, which was derived with `salt`.
    pub(crate) fn next_record(
        &self,
        token: &RefreshToken,
        salt: &Salt,
        now: DateTime<Utc>,
    ) -> Record {
        let (policy, secret_hash) = (&self.policy, token.secret_hash());
        let revision = self.state.revision.as_ref();
        let state = SessionState {
            generation: token.generation(),
            refreshed_at: now,
            salt: (policy.rotate && !policy.grace.is_zero()).then_some(*salt),
            retried_at: None,
            revision: revision.map(|it| Revision { secret_hash: secret_hash.clone(), ..*it }),
            ..self.state.clone()
        };
        let expires_at = match policy.rotate {
            true => policy.expiry(self.record.created_at, now),
            false => self.record.expires_at,
        };
        self.record_with(&state, secret_hash, expires_at)
    }

    /// The session with `grant` and a higher revision. That is no use of it, so its times stay.
    pub(crate) fn revised(&self, step: Step, grant: Option<Grant>, now: DateTime<Utc>) -> Self {
        let secret_hash = self.secret_hash().to_owned();
        let first = Revision { number: 0, first_changed_at: now, secret_hash: secret_hash.clone() };
        let revision = Some(self.state.revision.clone().unwrap_or(first).raised(step));
        // Format 1 has the last retry only in its expiry.
        let retried_at = Some(self.last_use).filter(|it| *it != self.state.refreshed_at);
        let policy = self.policy.with_grant(grant.as_ref());
        let state = SessionState { retried_at, grant, revision, ..self.state.clone() };
        let record = self.record_with(&state, secret_hash, self.record.expires_at);
        Self { record, state, policy, last_use: self.last_use }
    }

    /// The record to swap in. Every write after the login is made here.
    pub(super) fn record_with(
        &self,
        state: &SessionState,
        secret_hash: String,
        expires_at: DateTime<Utc>,
    ) -> Record {
        let (is_changed, state) = (state.revision.is_some(), state.encode());
        let secret_hash = if is_changed { state_digest(&state, expires_at) } else { secret_hash };
        Record { secret_hash, state, expires_at, ..self.record.clone() }
    }

    /// 0 if its access tokens were never made stale.
    pub(crate) fn revision(&self) -> u64 {
        self.state.revision.as_ref().map_or(0, |revision| revision.number)
    }

    /// The hash of the current token's secret.
    pub(super) fn secret_hash(&self) -> &str {
        self.state.revision.as_ref().map_or(&self.record.secret_hash, |it| &it.secret_hash)
    }

    /// Whether `token` is the current one.
    pub(crate) fn is_current(&self, token: &RefreshToken) -> bool {
        let same_secret = token.secret_hash().as_bytes().ct_eq(self.secret_hash().as_bytes());
        bool::from(same_secret) && token.generation() == self.state.generation
    }

    /// A session that is bound to no client allows any.
    pub(crate) fn allows_client(&self, client_id: Option<&str>) -> bool {
        self.state.client_id.is_none() || self.state.client_id.as_deref() == client_id
    }

    /// The stored expiry, or an earlier one if `max_lifetime_secs` was lowered since.
    pub(crate) fn expires_at(&self) -> DateTime<Utc> {
        self.policy.cap_expiry(self.record.created_at, self.record.expires_at)
    }

    pub(crate) fn check_active(&self, now: DateTime<Utc>) -> Result<(), Refusal> {
        if self.expires_at() <= now {
            Err(Refusal::SessionExpired)
        } else if self.record.revoked {
            Err(Refusal::SessionEnded)
        } else {
            Ok(())
        }
    }
}
