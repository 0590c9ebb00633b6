//! A login session (the token family), an API key or a one-time token, as one record holds it.

use chrono::{DateTime, Utc};
use subtle::ConstantTimeEq;

use super::state::{MAX_EARLIER, state_digest};
use super::{Device, Kind, Policy, RefreshToken, Salt, SessionState, old_formats};
use crate::application::Names;
use crate::opaque::Secret;
use crate::realm::Realm;
use crate::store::{Record, RecordId};
use crate::{Error, Grant, RefreshTokenMetadata, Refusal};

/// By how much one change raises a revision, less one. It is random, so that a number whose write a
/// failover lost is unlikely to be used again: that would make its tokens good again.
pub(crate) type Step = [u8; 2];

const UNREADABLE: &str = "a stored session is damaged, or was written by a later release; logging \
    its subject out everywhere ends it";

pub(crate) struct StoredSession {
    pub(crate) record: Record,
    pub(crate) state: SessionState,
    /// The settings, with the grant's times in their place.
    pub(crate) policy: Policy,
}

impl StoredSession {
    /// A session that cannot be read is an error and no logout, unless it has been ended.
    pub(crate) fn read(record: Record, policy: &Policy, now: DateTime<Utc>) -> Result<Self, Error> {
        let state = state_of(&record, policy, now).ok_or_else(|| match record.revoked {
            true => Refusal::SessionEnded.into(),
            false => Error::config(UNREADABLE),
        })?;
        Ok(Self { policy: policy.with_grant(state.grant.as_ref()), record, state })
    }

    /// Whether `record` is a live session, and `token` its latest token.
    pub(crate) fn is_ready_for(
        token: &RefreshToken,
        record: &Record,
        policy: &Policy,
        now: DateTime<Utc>,
    ) -> bool {
        record.is_live(now)
            && state_of(record, policy, now).is_some_and(|it| place_of(token, &it) == Some(0))
    }

    /// A session that begins with `token`, and with the time, grant, client and names of `state`.
    pub(crate) fn first(
        token: &RefreshToken,
        realm: &Realm,
        subject: &str,
        state: SessionState,
        metadata: RefreshTokenMetadata,
        policy: &Policy,
    ) -> Self {
        let (policy, now) = (policy.with_grant(state.grant.as_ref()), state.refreshed_at);
        let state = SessionState { token_hash: token.secret_hash(), ..state };
        Self::new(
            token.session_id(realm),
            subject,
            state,
            policy.expiry(now, now),
            metadata,
            policy,
        )
    }

    /// A record that begins at the time of `state`.
    pub(crate) fn new(
        id: RecordId,
        subject: &str,
        state: SessionState,
        expires_at: DateTime<Utc>,
        metadata: RefreshTokenMetadata,
        policy: Policy,
    ) -> Self {
        let text = state.encode();
        let record = Record {
            id,
            subject: subject.to_owned(),
            family: String::new(),
            revoked: false,
            expires_at,
            created_at: state.refreshed_at,
            secret_hash: state_digest(&text, expires_at),
            state: text,
            metadata,
        };
        Self { record, state, policy }
    }

    /// Whether this is the `first` state, but for any revision that it has got since.
    pub(crate) fn began_as(self, first: &SessionState) -> bool {
        SessionState { revision: 0, ..self.state } == *first
    }

    /// The record after a refresh by `device` that returns `token`, which was derived with `salt`.
    pub(crate) fn next_record(
        &self,
        token: &RefreshToken,
        salt: &Salt,
        device: Option<Device>,
        names: Names,
        now: DateTime<Utc>,
    ) -> Record {
        let (policy, old) = (&self.policy, &self.state);
        let may_be_retried = policy.rotate && !policy.grace_for(device.is_some()).is_zero();
        // A late retry spends nothing: the browser may still hold an earlier successor.
        let is_sibling = policy.rotate && token.generation() == old.generation;
        let earlier = unspent_hashes(old).filter(|_| is_sibling).take(MAX_EARLIER);
        let state = SessionState {
            token_hash: token.secret_hash(),
            earlier_hashes: earlier.cloned().collect(),
            generation: token.generation(),
            refreshed_at: now,
            salt: may_be_retried.then_some(*salt),
            device: device.filter(|_| may_be_retried),
            retried_at: None,
            // To add one name to another would lock out the instances that do not have it yet.
            names: if old.names.is_empty() { names } else { old.names },
            ..old.clone()
        };
        let expires_at = match policy.rotate {
            true => policy.expiry(self.record.created_at, now),
            false => self.record.expires_at,
        };
        self.record_with(&state, expires_at)
    }

    /// The session with `grant` and a higher revision. That is no use of it, so its times stay.
    pub(crate) fn revised(&self, step: Step, grant: Option<Grant>) -> Self {
        let revision = self.state.revision.saturating_add(1 + u64::from(u16::from_be_bytes(step)));
        self.with_state(SessionState { grant, revision, ..self.state.clone() })
    }

    /// The session with another state, and the same expiry.
    pub(crate) fn with_state(&self, state: SessionState) -> Self {
        let policy = self.policy.with_grant(state.grant.as_ref());
        Self { record: self.record_with(&state, self.record.expires_at), state, policy }
    }

    /// The record to swap in. Every write after the login is made here.
    pub(super) fn record_with(&self, state: &SessionState, expires_at: DateTime<Utc>) -> Record {
        let state = state.encode();
        let secret_hash = state_digest(&state, expires_at);
        Record { secret_hash, state, expires_at, ..self.record.clone() }
    }

    pub(crate) fn is_login(&self) -> bool {
        self.state.kind == Kind::Login
    }

    pub(crate) fn is_api_key(&self) -> bool {
        matches!(self.state.kind, Kind::ApiKey { .. })
    }

    /// Whether it is a one-time token of this purpose.
    pub(crate) fn is_for(&self, wanted: &str) -> bool {
        matches!(&self.state.kind, Kind::OneTime { purpose, .. } if purpose == wanted)
    }

    /// Whether it is of the kind that a public id names. No such id names a one-time token.
    pub(crate) fn goes_by(&self, is_key_id: bool) -> bool {
        if is_key_id { self.is_api_key() } else { self.is_login() }
    }

    /// The `sid` of its claims.
    pub(crate) fn public_id(&self) -> String {
        if self.is_api_key() { self.record.id.to_api_key() } else { self.record.id.to_string() }
    }

    pub(crate) fn has_secret(&self, secret: &Secret) -> bool {
        self.state.token_hash.as_bytes().ct_eq(secret.hash().as_bytes()).into()
    }

    /// 0 if its access tokens were never made stale.
    pub(crate) fn revision(&self) -> u64 {
        self.state.revision
    }

    /// Whether `token` is the one that was issued last.
    pub(crate) fn is_latest(&self, token: &RefreshToken) -> bool {
        place_of(token, &self.state) == Some(0)
    }

    /// Whether `token` is the latest, or an earlier successor of the same parent.
    pub(crate) fn is_unspent(&self, token: &RefreshToken) -> bool {
        place_of(token, &self.state).is_some()
    }

    /// A session that is bound to no client allows any.
    pub(crate) fn allows_client(&self, client_id: Option<&str>) -> bool {
        self.state.client_id.is_none() || self.state.client_id.as_deref() == client_id
    }

    /// The stored expiry, or for a login an earlier one if `max_lifetime_secs` was lowered since.
    pub(crate) fn expires_at(&self) -> DateTime<Utc> {
        let Record { created_at, expires_at, .. } = self.record;
        if self.is_login() { self.policy.cap_expiry(created_at, expires_at) } else { expires_at }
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

fn state_of(record: &Record, policy: &Policy, now: DateTime<Utc>) -> Option<SessionState> {
    let state =
        SessionState::parse(&record.state).or_else(|| old_formats::parse(record, policy, now));
    state.filter(|state| state.grant.as_ref().is_none_or(|grant| grant.check_times().is_ok()))
}

fn unspent_hashes(state: &SessionState) -> impl Iterator<Item = &String> {
    std::iter::once(&state.token_hash).chain(&state.earlier_hashes)
}

/// Where `token` stands among the unspent ones. The latest is at 0.
fn place_of(token: &RefreshToken, state: &SessionState) -> Option<usize> {
    let hash = (token.generation() == state.generation).then(|| token.secret_hash())?;
    unspent_hashes(state).position(|it| it.as_bytes().ct_eq(hash.as_bytes()).into())
}
