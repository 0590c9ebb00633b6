//! Verifying access tokens, and revoking single ones.

use chrono::{DateTime, TimeDelta};

use super::{Caller, TokenService};
use crate::claims::internal::{self, Marks};
use crate::format::{KeyFetch, check_presented, check_unbound};
use crate::limits::{CLOCK_MARGIN, LAST_TIMESTAMP, MAX_LEEWAY_SECS, storable};
use crate::opaque::{API_KEY, ONE_TIME_TOKEN};
use crate::store::{Record, RecordId, TimeBudget};
use crate::{Claims, Error, Event, EventKind, Refusal, TokenValidator, VerifiedClaims};

impl TokenService {
    /// Checks an access token's signature, expiry, not-before, issuer and audience. It asks no
    /// store, so a stale token, or one of an ended session, passes until it expires. For a request,
    /// call [`authenticate`](Self::authenticate).
    ///
    /// A token that was taken out of a browser's cookie gets [`Refusal::CookieOnly`], and one with
    /// a `cnf` claim gets [`Refusal::BoundToKey`].
    ///
    /// It never waits. With a `jwks_url`, it refuses a token whose key is not yet fetched, and starts
    /// a fetch. [`authenticate_stateless`](Self::authenticate_stateless) waits for that.
    pub fn verify(&self, token: &str) -> Result<VerifiedClaims, Error> {
        let outcome = self.verify_bearer(token);
        drop(self.fetch_missing_key(token, &outcome));
        outcome
    }

    /// [`verify`](Self::verify), but a token whose key is not yet fetched from `jwks_url` waits for
    /// the fetch, as in every async check. If no fetch is allowed yet, or it fails, the error says
    /// [`Retry`](crate::Remedy::Retry). It asks no store, so **a token passes after its logout**.
    pub async fn authenticate_stateless(&self, token: &str) -> Result<VerifiedClaims, Error> {
        self.with_current_keys(token, Self::verify_bearer).await
    }

    /// Runs `verify`, and once more after a fetch if no key verifies the token.
    pub(crate) async fn with_current_keys<T>(
        &self,
        token: &str,
        verify: fn(&Self, &str) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let outcome = verify(self, token);
        let Some(fetch) = self.fetch_missing_key(token, &outcome) else { return outcome };
        let fetched = fetch.await;
        let outcome = verify(self, token);
        if lacks_key(&outcome) { fetched.and(outcome) } else { outcome }
    }

    fn fetch_missing_key<T>(&self, token: &str, outcome: &Result<T, Error>) -> Option<KeyFetch> {
        lacks_key(outcome).then(|| self.0.validators.iter().find_map(|it| it.fetch_keys(token)))?
    }

    fn verify_bearer(&self, token: &str) -> Result<VerifiedClaims, Error> {
        let mut claims = self.validate_without_proof(token)?;
        let Marks { is_for_cookie, is_minted } = internal::take(&mut claims);
        if is_for_cookie {
            return Err(Refusal::CookieOnly.into());
        }
        Ok(VerifiedClaims { claims: claims.into(), is_minted })
    }

    /// [`verify`](Self::verify), for a token that came in a cookie.
    pub(crate) fn verify_in_cookie(&self, token: &str) -> Result<VerifiedClaims, Error> {
        let mut claims = self.validate_without_proof(token)?;
        let Marks { is_minted, .. } = internal::take(&mut claims);
        Ok(VerifiedClaims { claims: claims.into(), is_minted })
    }

    /// The claims of a token that is genuine, even if it has expired, is bound or is a cookie's.
    pub(crate) fn verify_for_logout(&self, token: &str) -> Result<Claims, Error> {
        self.validate(token, TokenValidator::validate_for_logout)
    }

    /// The claims of a token whose caller has not shown that it holds any key.
    fn validate_without_proof(&self, token: &str) -> Result<Claims, Error> {
        let claims = self.validate(token, TokenValidator::validate_ignoring_cnf)?;
        if self.0.application_checks_cnf { Ok(claims) } else { check_unbound(claims) }
    }

    #[tracing::instrument(target = "tokenwheel", name = "verify", level = "debug", skip_all)]
    fn validate(
        &self,
        token: &str,
        method: impl Fn(&(dyn TokenValidator + 'static), &str) -> Result<Claims, Error>,
    ) -> Result<Claims, Error> {
        check_presented(token)?;
        if API_KEY.starts(token) || ONE_TIME_TOKEN.starts(token) {
            return Err(Refusal::WrongKind.into());
        }
        let mut first = None;
        for validator in &self.0.validators {
            match method(&**validator, token) {
                Err(Error::Refused(Refusal::WrongFormat)) => {}
                Err(Error::Refused(refusal)) if refusal.another_key_may_verify() => {
                    first = first.or(Some(refusal))
                }
                verdict => return verdict,
            }
        }
        Err(first.unwrap_or(Refusal::WrongFormat).into())
    }

    /// Makes live checks refuse this one access token. Its session lives on.
    /// The store remembers it until no verifier would accept it, whatever its leeway.
    #[doc(alias("denylist", "blocklist", "blacklist"))]
    pub async fn revoke_access_token(&self, claims: &VerifiedClaims) -> Result<(), Error> {
        let claims = claims.clone();
        let revoke = async move |service: Self| service.revoke_jti(&claims, &Caller::new()).await;
        self.to_completion(revoke).await.map(drop)
    }

    /// Adds the token to the denylist, and returns whether it was new there.
    #[tracing::instrument(target = "tokenwheel", name = "revoke_access_token", skip_all)]
    pub(super) async fn revoke_jti(&self, claims: &Claims, caller: &Caller) -> Result<bool, Error> {
        let mut store = self.store()?;
        let jti = claims.jti.as_deref().ok_or_else(|| match claims.is_api_key() {
            true => Error::InvalidInput("these claims are an API key's; revoke the key".to_owned()),
            false => {
                Error::config("a token without `jti` cannot be revoked; set `include_jti = true`")
            }
        })?;
        let expiry = DateTime::from_timestamp(claims.exp.clamp(0, LAST_TIMESTAMP), 0);
        let slack = TimeDelta::seconds(MAX_LEEWAY_SECS) + CLOCK_MARGIN;
        let expires_at = storable(expiry.unwrap_or_default() + slack);
        if expires_at <= store.now() {
            return Ok(false);
        }
        let entry = Record::denylist_entry(RecordId::for_jti(jti), store.now(), expires_at);
        let is_new = store.add_to_denylist(&entry, TimeBudget::All).await?;
        let event = Event::new(EventKind::AccessTokenRevoked, &claims.sub);
        let (session_id, metadata) = (claims.sid.as_deref(), caller.metadata.as_ref());
        self.emit(Event { session_id, metadata, ..event });
        self.settle(entry.id.shard()).await;
        Ok(is_new)
    }
}

/// A validator is unavailable when its keys are too old to use.
fn lacks_key<T>(outcome: &Result<T, Error>) -> bool {
    match outcome {
        Err(Error::Refused(refusal)) => refusal.another_key_may_verify(),
        other => matches!(other, Err(Error::Unavailable { .. })),
    }
}
