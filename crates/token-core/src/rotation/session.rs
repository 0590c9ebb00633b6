//! A login session, as it lies in a record.

use chrono::{DateTime, Utc};
use subtle::ConstantTimeEq;

use super::{Policy, RefreshToken, Salt, State, usage};
use crate::realm::Realm;
use crate::store::Record;
use crate::{Error, RefreshTokenMetadata, Refusal};

pub(crate) struct StoredSession {
    pub(crate) record: Record,
    pub(crate) state: State,
    /// The settings, with the grant's times in their place.
    pub(crate) policy: Policy,
    /// The last login, refresh or written retry. See [`usage`].
    pub(crate) last_use: DateTime<Utc>,
}

impl StoredSession {
    pub(crate) fn read(record: Record, policy: &Policy, now: DateTime<Utc>) -> Result<Self, Error> {
        let state = State::parse(&record.state).ok_or_else(|| {
            Error::config("a stored session is damaged, or was written by a later release")
        })?;
        let policy = policy.under(state.grant.as_ref());
        Ok(Self { last_use: usage::last_use(&record, &state, &policy, now), record, state, policy })
    }

    /// A session that begins with `state`.
    pub(crate) fn first(
        token: &RefreshToken,
        realm: &Realm,
        subject: &str,
        state: State,
        metadata: RefreshTokenMetadata,
        policy: &Policy,
    ) -> Self {
        let (policy, now) = (policy.under(state.grant.as_ref()), state.last_used_at);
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

    /// The record after a refresh that hands out `token`, which `salt` made.
    pub(crate) fn next_record(
        &self,
        token: &RefreshToken,
        salt: &Salt,
        now: DateTime<Utc>,
    ) -> Record {
        let policy = &self.policy;
        let state = State {
            generation: token.generation(),
            last_used_at: now,
            salt: (policy.rotate && !policy.grace.is_zero()).then_some(*salt),
            retried_at: None,
            ..self.state.clone()
        };
        let mut next = self.record.clone();
        next.secret_hash = token.secret_hash();
        next.state = state.encode();
        if policy.rotate {
            next.expires_at = policy.expiry(next.created_at, now);
        }
        next
    }

    /// Whether `token` is the current one.
    pub(crate) fn holds(&self, token: &RefreshToken) -> bool {
        let same_secret = token.secret_hash().as_bytes().ct_eq(self.record.secret_hash.as_bytes());
        bool::from(same_secret) && token.generation() == self.state.generation
    }

    /// A session that is bound to no client admits any.
    pub(crate) fn admits(&self, client_id: Option<&str>) -> bool {
        self.state.client_id.is_none() || self.state.client_id.as_deref() == client_id
    }

    /// The stored expiry, or an earlier one if `max_lifetime_secs` was lowered since.
    pub(crate) fn expires_at(&self) -> DateTime<Utc> {
        self.policy.cap(self.record.created_at, self.record.expires_at)
    }

    pub(crate) fn check_live(&self, now: DateTime<Utc>) -> Result<(), Refusal> {
        if self.expires_at() <= now {
            Err(Refusal::SessionExpired)
        } else if self.record.revoked {
            Err(Refusal::SessionEnded)
        } else {
            Ok(())
        }
    }
}
