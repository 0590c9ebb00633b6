//! One live check: from memory where [the verdict](super::verdict) allows, or else from the store.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::ask::{TokenIds, demand_own_session, sessionless_expiry};
use super::cache::{Cache, CacheStats, Key, Login};
use super::moment::Moment;
use super::verdict::{Proof, Verdict, verdict_for};
use super::view::Check;
use crate::limits::CLOCK_MARGIN;
use crate::lock::lock;
use crate::rotation::{StoredSession, age};
use crate::service::{Store, TokenService};
use crate::{Claims, Error, Refusal, VerifiedClaims};

/// How many proofs are renewed in the background at once. Any others expire, and their checks ask.
const MAX_RENEWING: usize = 8;

impl TokenService {
    /// The check for a request's bearer token, and the one that `Auth` makes: [`verify`](Self::verify),
    /// and a [live check](Self::verify_live) as far as one can be made.
    ///
    /// A service without a store only verifies. A token whose `sid` is not of our form is another
    /// issuer's, so only its own revocation refuses it.
    #[tracing::instrument(target = "tokenwheel", name = "verify_live", skip_all)]
    pub async fn authenticate(&self, token: &str) -> Result<VerifiedClaims, Error> {
        let claims = self.authenticate_stateless(token).await?;
        if self.has_store() {
            self.live_check(&claims).await?;
        }
        Ok(claims)
    }

    /// [`verify`](Self::verify), and a live check. That refuses the token once a logout, a detected
    /// reuse, its own revocation or a [change of claims](Self::expire_claims) has returned, on any
    /// instance. It takes one round trip, or none on a busy instance that has lately seen the token.
    ///
    /// Unlike [`authenticate`](Self::authenticate), it fails without a store, and refuses a token of
    /// another issuer's session.
    #[tracing::instrument(target = "tokenwheel", name = "verify_live", skip_all)]
    pub async fn verify_live(&self, token: &str) -> Result<VerifiedClaims, Error> {
        self.store()?;
        let claims = self.authenticate_stateless(token).await?;
        self.live_check(demand_own_session(&claims)?).await?;
        Ok(claims)
    }

    /// [`verify_live`](Self::verify_live), for a token that came in a cookie.
    #[tracing::instrument(target = "tokenwheel", name = "verify_live", skip_all)]
    pub(crate) async fn verify_live_in_cookie(&self, token: &str) -> Result<VerifiedClaims, Error> {
        let claims = self.with_current_keys(token, Self::verify_in_cookie).await?;
        match self.live_check(demand_own_session(&claims)?).await? {
            Some(Login { is_ours: false, .. }) => Err(Refusal::UnknownSession.into()),
            _ => Ok(claims),
        }
    }

    /// The live check of [`verify_live`](Self::verify_live), for claims that were verified earlier:
    /// in a handler that has them, or for each message of a socket.
    ///
    /// It goes by the session, so the claims pass after their token has expired. Six minutes later
    /// the token's own revocation is forgotten, and only the session's end or stale claims refuse
    /// them. Claims of no session are refused once they expire.
    #[tracing::instrument(target = "tokenwheel", name = "check_live", skip_all)]
    pub async fn check_live(&self, claims: &VerifiedClaims) -> Result<(), Error> {
        let store = self.store()?;
        if sessionless_expiry(claims).is_some_and(|expiry| expiry <= store.now().timestamp()) {
            return Err(Refusal::Expired.into());
        }
        self.live_check(demand_own_session(claims)?).await.map(drop)
    }

    /// The live check of [`verify_live`](Self::verify_live), which also demands that the session's
    /// login was no longer ago than `max_age`. A refresh is no login, and an API key and a token
    /// without `sid` have none: each gets [`Refusal::LoginTooOld`].
    #[tracing::instrument(target = "tokenwheel", name = "require_recent_login", skip_all)]
    #[doc(alias = "step-up authentication")]
    pub async fn require_recent_login(
        &self,
        claims: &VerifiedClaims,
        max_age: Duration,
    ) -> Result<(), Error> {
        let store = self.store()?;
        match self.live_check(demand_own_session(claims)?).await?.map(|it| age(it.at, store.now()))
        {
            Some(age) if age <= max_age && !claims.is_api_key() => Ok(()),
            _ => Err(Refusal::LoginTooOld { max_age_secs: max_age.as_secs() }.into()),
        }
    }

    /// The hits, misses and flushes of this service and its clones.
    pub fn cache_stats(&self) -> CacheStats {
        let live = &self.0.live;
        let counts = live.cache.as_ref().map(|it| (it.hits.load(Relaxed), it.misses.load(Relaxed)));
        let (hits, misses) = counts.unwrap_or_default();
        CacheStats { hits, misses, flushes: live.view().flushes }
    }

    /// A live check that is never answered from memory. Returns the token's session, if it has one.
    pub(crate) async fn check_in_store(
        &self,
        store: &mut Store<'_>,
        claims: &Claims,
    ) -> Result<Option<StoredSession>, Error> {
        let outcome = self.ask_store(store, &TokenIds::of(claims)).await;
        // The next check must not pass what this one has refused.
        if let (Err(Error::Refused(_)), Some(cache)) = (&outcome, &self.0.live.cache) {
            cache.proofs.remove(&Key::of(claims));
        }
        outcome
    }

    /// What waits is boxed, to keep its large future out of every hit's.
    pub(in crate::service) async fn live_check(
        &self,
        claims: &Claims,
    ) -> Result<Option<Login>, Error> {
        let live = &self.0.live;
        let Some(cache) = &live.cache else {
            let session = Box::pin(self.check_in_store(&mut self.store_to_read()?, claims)).await?;
            return Ok(session.map(|session| self.login_of(&session)));
        };
        let (key, now) = (Key::of(claims), self.now());
        let check = live.view().begin_check(now, live.window);
        match self.recall(cache, key, claims, &check, now) {
            Ok(login) => Ok(login),
            Err(verdict) => Box::pin(self.wait_for_store(cache, key, claims, check, verdict)).await,
        }
    }

    /// Answers from memory, or says why not. A hit starts what would make a later check wait.
    fn recall(
        &self,
        cache: &Cache,
        key: Key,
        claims: &Claims,
        check: &Check,
        now: Moment,
    ) -> Result<Option<Login>, Verdict> {
        let (proof, login) = cache.proofs.get(&key).ok_or(Verdict::Expired)?;
        let is_read_due = {
            let view = self.0.live.view();
            match verdict_for(&proof, &view, check, now) {
                Verdict::Pass => view.is_read_due(now, self.0.live.window),
                other => return Err(other),
            }
        };
        if is_read_due {
            self.read_ahead();
        }
        if now.since(proof.asked_at) >= proof.max_age - proof.max_age / 4 {
            self.renew_ahead(cache, key, claims);
        }
        cache.hits.fetch_add(1, Relaxed);
        Ok(login)
    }

    /// A quiet instance asks about the token, which is one round trip and needs no cursor. A busy one
    /// reads the changes, since that one read serves all its checks for a lease.
    async fn wait_for_store(
        &self,
        cache: &Cache,
        key: Key,
        claims: &Claims,
        check: Check,
        verdict: Verdict,
    ) -> Result<Option<Login>, Error> {
        let (live, mut store, now) = (&self.0.live, self.store_to_read()?, check.began_at);
        let last_wait = lock(&cache.last_wait).replace(now);
        let is_busy = last_wait.is_some_and(|last| now.since(last) < live.window)
            || live.reads.is_under_way();
        let needs_cursor = || {
            let view = live.view();
            !view.is_following(now) && !view.has_just_failed(now)
        };
        if is_busy && (verdict == Verdict::ReadChanges || needs_cursor() && !self.read_ahead()) {
            _ = store.counting(self.catch_up(&check)).await;
            if let Ok(login) = self.recall(cache, key, claims, &check, self.now()) {
                return Ok(login);
            }
        }
        cache.misses.fetch_add(1, Relaxed);
        self.remember(&mut store, key, &TokenIds::of(claims)).await
    }

    /// Asks the store, and keeps a proof of a pass.
    async fn remember(
        &self,
        store: &mut Store<'_>,
        key: Key,
        token: &TokenIds<'_>,
    ) -> Result<Option<Login>, Error> {
        let outcome = self.prove(store, token, key.max_age()).await;
        let proofs = self.0.live.cache.iter().map(|cache| &cache.proofs);
        match &outcome {
            // A purge on a faster clock may delete the very record that reports a logout.
            Ok((proof, login)) => {
                let expires_at = proof.expires_at.map(|expiry| expiry - CLOCK_MARGIN);
                proofs.for_each(|it| it.insert(key, (Proof { expires_at, ..*proof }, *login)));
            }
            Err(Error::Refused(_)) => proofs.for_each(|it| _ = it.remove(&key)),
            Err(_) => {}
        }
        outcome.map(|(_, login)| login)
    }

    fn renew_ahead(&self, cache: &Cache, key: Key, claims: &Claims) {
        {
            let mut renewing = lock(&cache.renewing);
            if renewing.len() >= MAX_RENEWING || !renewing.insert(key) {
                return;
            }
        }
        let token = TokenIds::of(claims).into_owned();
        let service = scopeguard::guard(self.clone(), move |service| {
            service.0.live.cache.iter().for_each(|cache| _ = lock(&cache.renewing).remove(&key));
        });
        self.0.runtime.spawn(Box::pin(async move {
            if let Ok(mut store) = service.store_to_read() {
                _ = service.remember(&mut store, key, &token).await;
            }
        }));
    }
}
