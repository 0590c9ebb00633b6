//! What API keys and one-time tokens share. Each is a record of a session's kind under its subject,
//! so logouts, realms, purging and live checks treat it as they treat a session.

use std::ops::Range;
use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};

use super::{Store, TokenService};
use crate::limits::{MAX_LEEWAY_SECS, MAX_LIFETIME_SECS, check_id, never, storable};
use crate::opaque::{Form, Secret};
use crate::rotation::{SessionState, StoredSession};
use crate::store::RecordId;
use crate::{Error, RefreshTokenMetadata, Refusal, VerifiedClaims, subject};

/// For whom a secret is made.
#[derive(Clone, Copy)]
pub(super) enum Owner<'a> {
    SignedIn(&'a VerifiedClaims),
    Subject(&'a str),
}

impl<'a> Owner<'a> {
    pub(super) fn subject(self) -> &'a str {
        match self {
            Self::SignedIn(claims) => &claims.sub,
            Self::Subject(subject) => subject,
        }
    }
}

pub(super) fn checked_lifetime(lifetime: Duration) -> Result<TimeDelta, Error> {
    let is_in_range = |it: &TimeDelta| (1..=MAX_LIFETIME_SECS).contains(&it.num_seconds());
    TimeDelta::from_std(lifetime).ok().filter(is_in_range).ok_or_else(|| {
        Error::InvalidInput("the lifetime must be from 1 second to 1000 years".to_owned())
    })
}

impl TokenService {
    /// Demands of a signed-in owner a login at this application that the store shows as live.
    ///
    /// Call it again once the secret is stored, and hand that out only if it passes. A logout lists the
    /// subject's records after it has ended their sessions. So either it finds the new record, or this
    /// finds the session ended.
    pub(super) async fn check_owner(
        &self,
        store: &mut Store<'_>,
        owner: Owner<'_>,
    ) -> Result<(), Error> {
        let Owner::SignedIn(claims) = owner else {
            check_id("subject", owner.subject())?;
            return subject::check_unreserved(owner.subject());
        };
        if claims.is_api_key() || claims.is_minted {
            return Err(Refusal::NotALogin.into());
        }
        // Later than this, the denylist would have forgotten the token.
        if claims.exp.saturating_add(MAX_LEEWAY_SECS) <= store.now().timestamp() {
            return Err(Refusal::Expired.into());
        }
        let session = self.check_in_store(store, claims).await?;
        session.filter(|it| self.knows(it)).map(drop).ok_or(Refusal::NotALogin.into())
    }

    pub(super) fn new_secret(&self, form: &'static Form, subject: &str) -> Result<Secret, Error> {
        Secret::new(form, &self.0.realm.stored_subject(subject)?, &*self.0.random)
    }

    /// Stores `secret` with the kind, the grant and the generation of `state`. Without a lifetime it
    /// never expires.
    pub(super) async fn store_secret(
        &self,
        store: &mut Store<'_>,
        secret: &Secret,
        subject: &str,
        state: SessionState,
        lifetime: Option<TimeDelta>,
    ) -> Result<StoredSession, Error> {
        self.0.identity.check_named(self.0.store.as_deref())?;
        let (id, now) = (secret.record_id(&self.0.realm), store.now());
        let expires_at = lifetime.map_or(never(), |lifetime| storable(now + lifetime));
        let state = SessionState { token_hash: secret.hash(), ..state };
        let stored = self.new_record(id, subject, state, now..expires_at);
        self.insert_new(store, &stored).await?;
        Ok(stored)
    }

    /// A record of this application that describes no device.
    pub(super) fn new_record(
        &self,
        id: RecordId,
        subject: &str,
        state: SessionState,
        Range { start: now, end: expires_at }: Range<DateTime<Utc>>,
    ) -> StoredSession {
        let state = SessionState { refreshed_at: now, names: self.0.identity.names, ..state };
        let metadata = RefreshTokenMetadata { created_at: now, ..RefreshTokenMetadata::default() };
        StoredSession::new(id, subject, state, expires_at, metadata, self.0.policy)
    }

    /// The record of `secret`, live or not, if it is this application's.
    pub(super) async fn load_secret(
        &self,
        store: &mut Store<'_>,
        secret: &Secret,
    ) -> Result<Option<StoredSession>, Error> {
        let stored = self.load_session(store, &secret.record_id(&self.0.realm)).await?;
        Ok(stored.filter(|it| it.has_secret(secret) && self.knows(it)))
    }
}
