//! Verifying access tokens, and revoking single ones.

use std::time::Duration;

use chrono::{DateTime, TimeDelta};

use super::{Caller, Store, TokenService};
use crate::claims::internal;
use crate::format::check_presented;
use crate::limits::{CLOCK_MARGIN, LAST_TIMESTAMP, MAX_LEEWAY_SECS, storable};
use crate::rotation::{StoredSession, age};
use crate::store::{Record, RecordId};
use crate::{Claims, Error, Event, EventKind, Refusal, VerifiedClaims};

impl TokenService {
    /// Checks an access token's signature, expiry, not-before, issuer and audience. It asks no
    /// store, so a stale token, or one of an ended session, passes until it expires.
    ///
    /// A token that was taken out of a browser's cookie gets [`Refusal::CookieOnly`].
    pub fn verify(&self, token: &str) -> Result<VerifiedClaims, Error> {
        let mut claims = self.validate(token)?;
        if internal::take(&mut claims) {
            return Err(Refusal::CookieOnly.into());
        }
        Ok(VerifiedClaims(claims))
    }

    /// [`verify`](Self::verify), for a token that came in a cookie or is being logged out.
    pub(crate) fn verify_in_cookie(&self, token: &str) -> Result<VerifiedClaims, Error> {
        let mut claims = self.validate(token)?;
        internal::take(&mut claims);
        Ok(VerifiedClaims(claims))
    }

    #[tracing::instrument(target = "tokenwheel", name = "verify", level = "debug", skip_all)]
    fn validate(&self, token: &str) -> Result<Claims, Error> {
        check_presented(token)?;
        let mut first = None;
        for validator in &self.0.validators {
            match validator.validate_token(token) {
                Err(Error::Refused(Refusal::WrongFormat)) => {}
                Err(Error::Refused(refusal)) if refusal.another_key_may_verify() => {
                    first = first.or(Some(refusal))
                }
                verdict => return verdict,
            }
        }
        Err(first.unwrap_or(Refusal::WrongFormat).into())
    }

    /// [`verify`](Self::verify), and asks the store: a logout, a detected reuse, a revoked token or
    /// a [change of claims](Self::expire_claims) takes effect at once. A token is checked by its `sid`
    /// and its `jti`, where it has them, in one round trip.
    #[tracing::instrument(target = "tokenwheel", name = "verify_live", skip_all)]
    pub async fn verify_live(&self, token: &str) -> Result<VerifiedClaims, Error> {
        let mut store = self.store()?;
        let claims = self.verify(token)?;
        self.check_live(&mut store, &claims).await?;
        Ok(claims)
    }

    /// [`verify_live`](Self::verify_live), for a token that came in a cookie.
    #[tracing::instrument(target = "tokenwheel", name = "verify_live", skip_all)]
    pub(crate) async fn verify_live_in_cookie(&self, token: &str) -> Result<VerifiedClaims, Error> {
        let claims = self.verify_in_cookie(token)?;
        self.check_live(&mut self.store()?, &claims).await?;
        Ok(claims)
    }

    /// The live check of [`verify_live`](Self::verify_live), which also demands that the session's
    /// login was no longer ago than `max_age`. A refresh is no login, and a token without `sid` has
    /// none: both get [`Refusal::LoginTooOld`].
    #[tracing::instrument(target = "tokenwheel", name = "require_recent_login", skip_all)]
    #[doc(alias = "step-up authentication")]
    pub async fn require_recent_login(
        &self,
        claims: &VerifiedClaims,
        max_age: Duration,
    ) -> Result<(), Error> {
        let mut store = self.store()?;
        let session = self.check_live(&mut store, claims).await?;
        match session.map(|it| age(it.record.created_at, store.now())) {
            Some(age) if age <= max_age => Ok(()),
            _ => Err(Refusal::LoginTooOld { max_age_secs: max_age.as_secs() }.into()),
        }
    }

    /// The live check. Returns the token's session, if it has one.
    pub(crate) async fn check_live(
        &self,
        store: &mut Store<'_>,
        claims: &VerifiedClaims,
    ) -> Result<Option<StoredSession>, Error> {
        let sid = claims
            .sid
            .as_deref()
            .map(|sid| RecordId::of_session(sid).ok_or(Refusal::UnknownSession));
        let (sid, jti) = (sid.transpose()?, claims.jti.as_deref().map(RecordId::for_jti));
        let ids: Vec<_> = sid.iter().chain(&jti).cloned().collect();
        let mut found =
            if ids.is_empty() { Vec::new() } else { store.load_many(&ids, &claims.sub).await? };
        let (now, mut take) =
            (store.now(), |id: RecordId| found.extract_if(.., |it| it.id == id).next());

        let mut session = None;
        if let Some(sid) = sid {
            let owned = take(sid).filter(|record| record.subject == claims.sub);
            let stored = self.read_session(owned.ok_or(Refusal::UnknownSession)?, now)?;
            session.insert(stored).check_active(now)?;
        }
        if jti.and_then(take).is_some_and(|denylist_entry| denylist_entry.expires_at > now) {
            return Err(Refusal::Revoked.into());
        }
        if session.as_ref().is_some_and(|session| session.revision() != claims.revision) {
            return Err(Refusal::StaleClaims.into());
        }
        Ok(session)
    }

    /// Makes [`verify_live`](Self::verify_live) refuse this one access token. Its session lives on.
    /// The store remembers it until no verifier would accept it, whatever its leeway.
    #[doc(alias("denylist", "blocklist", "blacklist"))]
    pub async fn revoke_access_token(&self, claims: &VerifiedClaims) -> Result<(), Error> {
        self.revoke_jti(claims, &Caller::new()).await.map(drop)
    }

    /// Adds the token to the denylist, and returns whether it was new there.
    #[tracing::instrument(target = "tokenwheel", name = "revoke_access_token", skip_all)]
    pub(super) async fn revoke_jti(
        &self,
        claims: &VerifiedClaims,
        caller: &Caller,
    ) -> Result<bool, Error> {
        let mut store = self.store()?;
        let jti = claims.jti.as_deref().ok_or_else(|| {
            Error::config("a token without `jti` cannot be revoked; set `include_jti = true`")
        })?;
        let expiry = DateTime::from_timestamp(claims.exp.clamp(0, LAST_TIMESTAMP), 0);
        let slack = TimeDelta::seconds(MAX_LEEWAY_SECS) + CLOCK_MARGIN;
        let expires_at = storable(expiry.unwrap_or_default() + slack);
        let denylist_entry =
            Record::denylist_entry(RecordId::for_jti(jti), store.now(), expires_at);
        let is_new = store.add_to_denylist(&denylist_entry).await?;
        let event = Event::new(EventKind::AccessTokenRevoked, &claims.sub);
        let (session_id, metadata) = (claims.sid.as_deref(), caller.metadata.as_ref());
        self.emit(Event { session_id, metadata, ..event });
        Ok(is_new)
    }
}
