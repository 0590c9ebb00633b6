//! Checking an API key.
//!
//! A key's claims are built as an access token's are, and kept for a few minutes. Each request then
//! makes the same live check on them as on an access token's. If that finds them stale, they are built
//! again.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, Utc};
use futures_util::future::select;
use quick_cache::sync::Cache;

use crate::claims::scope;
use crate::opaque::{API_KEY, Secret};
use crate::rotation::{SessionState, StoredSession};
use crate::service::callback::{BoxError, LoadClaims, boxed_callback};
use crate::service::mint::{check_loaded, claims_within};
use crate::service::{Caller, Session, TokenService};
use crate::{Claims, Error, Refusal, VerifiedClaims};

/// How long a key's claims are kept at most, and how often its last use is stored.
const RELOAD_SECS: i64 = 300;

/// How long a request waits for its key's last use to be stored. A task finishes the rest.
const MAX_WAIT: Duration = Duration::from_millis(50);

/// How many keys' claims are kept.
const ENTRIES: usize = 8192;

/// Checks API keys, for any framework. With axum, `ApiKeyLayer` does this. Make it once and clone it,
/// since it keeps the keys' claims.
///
/// ```
/// use token_core::{ApiKeyVerifier, ClaimsBuilder, Error, Session, TokenService};
///
/// fn verifier(tokens: TokenService) -> ApiKeyVerifier {
///     let load_claims = |session: Session| async move {
///         ClaimsBuilder::new().subject(session.subject).build().map(Some)
///     };
///     ApiKeyVerifier::new(tokens, load_claims).scope("read")
/// }
///
/// async fn who_is(verifier: &ApiKeyVerifier, bearer: &str) -> Result<String, Error> {
///     Ok(verifier.authenticate(bearer).await?.sub.clone())
/// }
/// ```
#[derive(derive_more::Debug, Clone)]
#[debug("ApiKeyVerifier {{ scope: {scope:?} }}")]
#[must_use]
pub struct ApiKeyVerifier {
    service: TokenService,
    load_claims: LoadClaims,
    scope: Vec<String>,
    /// By the digest of the secret.
    loaded: Arc<Cache<[u8; 32], Loaded>>,
}

#[derive(Clone)]
struct Loaded {
    claims: VerifiedClaims,
    has_scope: bool,
}

impl ApiKeyVerifier {
    /// `load_claims` is the claims callback, as for a [refresh](TokenService::refresh). It gets the key
    /// as a [`Session`] that [`is_api_key`](Session::is_api_key), and refuses it with `Ok(None)`. The
    /// key's grant overrides what it gives, and the service's
    /// [`required_claims`](crate::VerifyConfig::required_claims) apply to the result.
    ///
    /// Its claims are kept for five minutes, or for an access token's lifetime if that is less.
    /// [`expire_claims`](TokenService::expire_claims) renews them at once, on every instance.
    pub fn new<F, Fut, E>(service: TokenService, load_claims: F) -> Self
    where
        F: Fn(Session) -> Fut + Send + Sync + 'static,
        Fut: Future<Output = Result<Option<Claims>, E>> + Send + 'static,
        E: Into<BoxError>,
    {
        let (load_claims, loaded) = (boxed_callback(load_claims), Cache::new(ENTRIES).into());
        Self { service, load_claims, scope: Vec::new(), loaded }
    }

    /// Accepts the keys that have this scope, or any of several with a space between them. Any other
    /// key that has a scope gets [`Refusal::OutOfScope`]. A key without a scope is always accepted.
    pub fn scope(mut self, scope: impl AsRef<str>) -> Self {
        self.scope.extend(scope::names(scope.as_ref()).map(str::to_owned));
        self
    }

    /// The check for a bearer token that may be an API key or an access token:
    /// [`verify`](Self::verify) for the one, and [`TokenService::authenticate`] for the other.
    pub async fn authenticate(&self, token: &str) -> Result<VerifiedClaims, Error> {
        match self.takes(&self.service, token) {
            true => self.verify(token).await,
            false => self.service.authenticate(token).await,
        }
    }

    /// The claims of a live API key. It refuses any other kind of token. This is always a
    /// [live check](TokenService::verify_live).
    #[tracing::instrument(target = "tokenwheel", name = "verify_api_key", skip_all)]
    pub async fn verify(&self, key: &str) -> Result<VerifiedClaims, Error> {
        let secret = Secret::parse(&API_KEY, key)?;
        let now = self.service.0.clock.now().timestamp();
        let is_fresh = |it: &Loaded| it.claims.iat <= Some(now) && now < it.claims.exp;
        let mut kept = self.loaded.get(&secret.digest()).filter(is_fresh);
        if let Some(Loaded { claims, .. }) = &kept {
            match self.service.live_check(claims).await {
                Err(Error::Refused(Refusal::StaleClaims)) => kept = None,
                outcome => _ = outcome?,
            }
        }
        let Loaded { claims, has_scope } = match kept {
            Some(loaded) => loaded,
            // Boxed, to keep this large future out of every request's.
            None => Box::pin(self.load(&secret)).await?,
        };
        if has_scope && !self.scope.iter().any(|name| claims.has_scope(name)) {
            return Err(Refusal::OutOfScope.into());
        }
        Ok(claims)
    }

    /// Whether `token` has the prefix of an API key, and `service` is this verifier's or a clone of it.
    /// Another service may be another application's.
    #[doc(hidden)]
    pub fn takes(&self, service: &TokenService, token: &str) -> bool {
        API_KEY.starts(token) && Arc::ptr_eq(&service.0, &self.service.0)
    }

    async fn load(&self, secret: &Secret) -> Result<Loaded, Error> {
        let (service, mut store) = (&self.service, self.service.store_to_read()?);
        let key = service.load_secret(&mut store, secret).await?.filter(StoredSession::is_api_key);
        let (key, now) = (key.ok_or(Refusal::UnknownSession)?, store.now());
        key.check_active(now)?;

        let claims = check_loaded((self.load_claims)(Session::of(&key)).await?, &key)?;
        let mut claims = claims_within(claims, &key, &Caller::new());
        let lifetime = service.generator().map_or(u64::MAX, |it| it.lifetime().as_secs());
        let exp = now.timestamp().saturating_add_unsigned(lifetime.min(RELOAD_SECS as u64));
        (claims.iat, claims.exp) = (Some(now.timestamp()), exp.min(key.expires_at().timestamp()));
        (claims.sid, claims.jti) = (Some(key.public_id()), None);
        claims.iss = claims.iss.or_else(|| service.application().issuer.clone());
        claims.aud = claims.aud.or_else(|| service.application().audience.clone());
        claims.check()?;
        service.0.validators.iter().try_for_each(|it| it.check_required_claims(&claims))?;

        let has_scope = key.state.grant.as_ref().is_some_and(|grant| grant.scope.is_some());
        let claims = VerifiedClaims { claims: claims.into(), is_minted: false };
        let loaded = Loaded { claims, has_scope };
        self.loaded.insert(secret.digest(), loaded.clone());
        service.record_use(&key, now).await;
        Ok(loaded)
    }
}

impl TokenService {
    /// Stores the time of a key's use, unless a recent one is stored. Of the requests that find it due,
    /// one a minute tries.
    async fn record_use(&self, key: &StoredSession, now: DateTime<Utc>) {
        let second = now.timestamp();
        let is_recent =
            key.state.retried_at.is_some_and(|at| second - at.timestamp() < RELOAD_SECS);
        if is_recent || !self.0.dedup.is_first_use(&key.record.id, second / 60) {
            return;
        }
        let next =
            key.with_state(SessionState { retried_at: Some(now), ..key.state.clone() }).record;
        let expected = key.record.secret_hash.clone();
        let write = self.to_completion(async move |service| {
            let swap = async { service.store()?.swap(&next.id, &expected, &next).await };
            if let Err(error) = swap.await {
                tracing::debug!(target: "tokenwheel", %error, "an API key's last use is not stored");
            }
        });
        select(pin!(write), self.0.runtime.sleep(MAX_WAIT)).await;
    }
}
