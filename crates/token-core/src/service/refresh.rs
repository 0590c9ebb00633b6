//! Refreshing: one read, the application's claims, one write.

use super::{AccessToken, Caller, Session, Store, TokenService};
use crate::rotation::{
    MinInterval, PresentedToken, RefreshToken, Salt, StoredSession, Verdict, age, verdict_for,
};
use crate::store::handle::needs_read_back;
use crate::store::{Record, TimeBudget};
use crate::{Claims, Error, Event, EventKind, Refusal, TokenPair};

/// How often one refresh tries to write, while the store keeps showing its token as current.
const MAX_SWAPS: usize = 3;

/// The state of one refresh.
pub(crate) struct Refresh<'a> {
    service: &'a TokenService,
    store: Store<'a>,
    caller: &'a Caller,
    presented: PresentedToken<'a>,
}

/// A session that its presented token may refresh.
pub(crate) struct Accepted {
    pub(crate) session: StoredSession,
    /// The current token and the event to send, if that token is returned again instead of rotated.
    reissue: Option<(RefreshToken, EventKind)>,
}

impl TokenService {
    /// Exchanges a refresh token for a new pair.
    ///
    /// `load_claims` gets the session, and answers with the subject's current claims, with
    /// `Ok(None)` to refuse ([`Refusal::Declined`]), or with an error of the application's own
    /// type. Unless it gives claims, the token is not spent and the session lives on. The claims'
    /// subject must be the session's, and what the session was granted overrides them.
    ///
    /// A token that was taken out of a browser's cookie gets [`Refusal::CookieOnly`].
    ///
    /// A token that is already spent ends its session, with [`Refusal::Reused`]. After
    /// [`Error::Unavailable`], or if this future is dropped, the token may be spent or not; a retry
    /// within the grace time succeeds either way.
    pub async fn refresh<F, Fut, E>(&self, token: &str, load_claims: F) -> Result<TokenPair, E>
    where
        F: FnOnce(Session) -> Fut,
        Fut: Future<Output = Result<Option<Claims>, E>>,
        E: From<Error>,
    {
        self.refresh_with(token, &Caller::new(), load_claims).await
    }

    /// [`refresh`](Self::refresh) with options: the client that the session is bound to, the
    /// device, a narrower scope.
    pub async fn refresh_with<F, Fut, E>(
        &self,
        token: &str,
        caller: &Caller,
        load_claims: F,
    ) -> Result<TokenPair, E>
    where
        F: FnOnce(Session) -> Fut,
        Fut: Future<Output = Result<Option<Claims>, E>>,
        E: From<Error>,
    {
        Ok(self.refresh_scoped(token, caller, load_claims).await?.0)
    }

    /// For an OAuth route: [`refresh_with`](Self::refresh_with), which also returns the new access
    /// token's scope if the session was granted one.
    #[doc(hidden)]
    #[tracing::instrument(target = "tokenwheel", name = "refresh", skip_all)]
    pub async fn refresh_scoped<F, Fut, E>(
        &self,
        token: &str,
        caller: &Caller,
        load_claims: F,
    ) -> Result<(TokenPair, Option<String>), E>
    where
        F: FnOnce(Session) -> Fut,
        Fut: Future<Output = Result<Option<Claims>, E>>,
        E: From<Error>,
    {
        self.check_can_refresh()?;
        if caller.grant.is_some() || caller.replaces.is_some() {
            return Err(Error::InvalidInput(
                "`grant` and `replaces` are for a login; a refresh changes neither".to_owned(),
            )
            .into());
        }
        let token = RefreshToken::parse(token).map_err(Error::from)?;
        let mut refresh = Refresh::new(self, token, caller, None)?;
        let accepted = refresh.begin().await?;
        let claims = load_claims(Session::of(&accepted.session)).await?;
        let mut minted = refresh.mint(claims, &accepted.session)?;
        let scope = minted.scope.take();
        Ok((refresh.commit(accepted, minted).await?, scope))
    }

    pub(crate) fn check_can_refresh(&self) -> Result<(), Error> {
        if !self.0.policy.enabled {
            return Err(Error::config("refresh tokens are off (`enabled = false`)"));
        }
        self.generator().and(self.store()).map(drop)
    }
}

impl<'a> Refresh<'a> {
    pub(crate) fn new(
        service: &'a TokenService,
        token: RefreshToken,
        caller: &'a Caller,
        min_interval: Option<MinInterval>,
    ) -> Result<Self, Error> {
        let store = service.store()?;
        let presented = PresentedToken {
            token,
            client_id: caller.checked_client_id()?,
            scope: &caller.scope,
            arrived_at: store.now(),
            min_interval,
        };
        Ok(Self { service, store, caller, presented })
    }

    pub(crate) async fn begin(&mut self) -> Result<Accepted, Error> {
        let token = &self.presented.token;
        let id = token.session_id(&self.service.0.realm);
        let record = self.store.load_to_swap(&id, &token.secret_hash()).await?;
        let record = record.ok_or(Refusal::UnknownSession)?;
        self.apply_verdict(StoredSession::read(record, &self.service.0.policy, self.store.now())?)
            .await
    }

    async fn find(&mut self) -> Result<StoredSession, Error> {
        let id = self.presented.token.session_id(&self.service.0.realm);
        Ok(self.service.load_session(&mut self.store, &id).await?.ok_or(Refusal::UnknownSession)?)
    }

    /// Accepts the token, or refuses it and ends its session where the verdict says so.
    async fn apply_verdict(&mut self, session: StoredSession) -> Result<Accepted, Error> {
        let refusal = match verdict_for(&self.presented, &session, self.store.now()) {
            Verdict::Current => return Ok(Accepted { session, reissue: None }),
            Verdict::TooSoonToRotate => {
                let reissue = Some((self.presented.token.clone(), EventKind::Renewed));
                return Ok(Accepted { session, reissue });
            }
            Verdict::Retry(successor) => {
                let reissue = Some((successor, EventKind::RetryTolerated));
                return Ok(Accepted { session, reissue });
            }
            // The session shows as ended, but the revocation may be one that was never confirmed.
            Verdict::Refuse(refusal @ (Refusal::Reused | Refusal::LostWrite)) => refusal,
            Verdict::Refuse(refusal) => return Err(refusal.into()),
            Verdict::InvalidScope => return Err(Error::InvalidScope),
            Verdict::Reuse if !session.policy.detect_reuse => {
                self.report(EventKind::ReuseDetected, &session.record, 0);
                return Err(Refusal::NotLive.into());
            }
            // Send these events before the revocation: the store may be unavailable, or this future
            // be dropped.
            Verdict::Reuse => {
                self.report(EventKind::ReuseDetected, &session.record, 1);
                Refusal::Reused
            }
            Verdict::LostWrite => {
                self.report(EventKind::LostWriteDetected, &session.record, 1);
                Refusal::LostWrite
            }
        };
        self.revoke_after_reuse(&session.record).await?;
        Err(refusal.into())
    }

    /// A browser sends a dead cookie with every request, so each such cookie is reported once.
    fn report(&self, kind: EventKind, session: &Record, ended: u64) {
        if self.presented.is_in_cookie() {
            let reported = &self.service.0.dedup.reported;
            let cookie = (session.id.clone(), self.presented.token.generation());
            if reported.get(&cookie).is_some() {
                return;
            }
            reported.insert(cookie, ());
        }
        self.service.emit(Event { ended, ..self.caller.event(kind, session) });
    }

    /// If the store does not confirm the revocation, an API client gets `Retry`. A browser does
    /// not: its cookie is dead either way, its page must still open, and its next request repeats
    /// the revocation.
    async fn revoke_after_reuse(&mut self, session: &Record) -> Result<(), Error> {
        let is_in_cookie = self.presented.is_in_cookie();
        let budget =
            if is_in_cookie && session.revoked { TimeBudget::Tenth } else { TimeBudget::All };
        match self.service.revoke_confirmed(&mut self.store, session, budget).await {
            Err(error) if is_in_cookie => {
                let message = "the end of a spent cookie's session is not confirmed";
                tracing::warn!(target: "tokenwheel", %error, session_id = session.id.as_str(), "{message}");
                Ok(())
            }
            outcome => outcome.map(drop),
        }
    }

    pub(crate) fn mint(
        &self,
        claims: Option<Claims>,
        session: &StoredSession,
    ) -> Result<AccessToken, Error> {
        let claims = claims.ok_or(Refusal::Declined)?;
        if claims.sub != session.record.subject {
            return Err(Error::InvalidInput(
                "the claims callback gave another subject than the session's".to_owned(),
            ));
        }
        self.service.mint_for(claims, session, self.caller)
    }

    /// Spends the token. Every path asks the store again after the claims callback, so a logout
    /// during the callback wins.
    pub(crate) async fn commit(
        mut self,
        mut accepted: Accepted,
        minted: AccessToken,
    ) -> Result<TokenPair, Error> {
        // One salt for all attempts, since a swap that timed out may still commit.
        let mut salt: Salt = [0; _];
        self.service.0.random.fill(&mut salt)?;
        let (ours, kind) = match accepted.session.policy.rotate {
            true => (self.presented.token.successor(&salt), EventKind::Rotated),
            false => (self.presented.token.clone(), EventKind::Renewed),
        };

        let mut failure = None;
        for _ in 0..MAX_SWAPS {
            let Accepted { session, reissue } = accepted;
            let now = self.store.now();
            if reissue.is_none() && session.check_active(now).is_ok() {
                let mut next = session.next_record(&ours, &salt, now);
                if let Some(newer) = &self.caller.metadata {
                    next.metadata.update(newer);
                }
                let outcome = self.store.swap(&next.id, &session.record.secret_hash, &next).await;
                if !needs_read_back(&outcome) {
                    outcome?;
                    self.service.emit(self.caller.event(kind, &next));
                    let expiry = session.policy.cap_expiry(next.created_at, next.expires_at);
                    return Ok(minted.into_pair(&ours, expiry, now));
                }
                failure = outcome.err().or(failure);
            }

            let session = self.find().await?;
            if session.is_current(&ours) {
                return self.reissue(kind, session, minted, &ours).await;
            }
            accepted = self.apply_verdict(session).await?;
            if let Some((token, kind)) = accepted.reissue {
                return self.reissue(kind, accepted.session, minted, &token).await;
            }
        }
        Err(failure.unwrap_or_else(|| Error::unavailable("the store keeps refusing a valid swap")))
    }

    /// Returns the pair for `token`, which the store has just shown to be current.
    async fn reissue(
        mut self,
        kind: EventKind,
        mut session: StoredSession,
        minted: AccessToken,
        token: &RefreshToken,
    ) -> Result<TokenPair, Error> {
        let (now, is_retry) = (self.store.now(), kind == EventKind::RetryTolerated);
        session.check_active(now)?;
        let default_lifetime = self.service.generator()?.lifetime();
        if let Some(next) = session.record_after_use(is_retry, default_lifetime, now) {
            match self.store.swap(&next.id, &next.secret_hash, &next).await {
                // The swap can lose only to a rotation or a revocation, and neither leaves anything
                // to record.
                Ok(_) => session.record = next,
                // A browser's minimum rotation interval depends on this write. An API client gets
                // its pair anyway, since its next attempt might miss the grace time.
                Err(error) if self.presented.is_in_cookie() => return Err(error),
                Err(error) => {
                    tracing::warn!(target: "tokenwheel", %error, "a late retry was not noted as a use");
                }
            }
        }
        let access_life = session.policy.access_lifetime(default_lifetime);
        let is_late_retry = is_retry && age(session.state.refreshed_at, now) > access_life;
        self.service.emit(Event { is_late_retry, ..self.caller.event(kind, &session.record) });
        Ok(minted.into_pair(token, session.expires_at(), now))
    }
}
