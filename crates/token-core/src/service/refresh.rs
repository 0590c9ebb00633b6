//! Refreshing: one read, the application's claims, one write.

use super::{Caller, Minted, Session, Store, TokenService};
use crate::rotation::{Presentation, RefreshToken, Salt, StoredSession, Verdict, age, decide};
use crate::store::visit::needs_checking;
use crate::store::{Record, Share};
use crate::{Claims, Error, Event, EventKind, Refusal, TokenPair};

/// How often one refresh tries to write, while the store keeps showing its token as current.
const MAX_SWAPS: usize = 3;

/// One refresh, from its arrival on.
pub(super) struct Refresh<'a> {
    service: &'a TokenService,
    store: Store<'a>,
    caller: &'a Caller,
    pub(super) presented: Presentation<'a>,
}

/// A session that its presented token may refresh.
pub(super) struct Admitted {
    pub(super) session: StoredSession,
    /// The current token, if that is to be handed out again, and why.
    again: Option<(RefreshToken, EventKind)>,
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
    #[tracing::instrument(target = "tokenwheel", name = "refresh", skip_all)]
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
        let mut refresh = Refresh::receive(self, token, caller)?;
        let admitted = refresh.begin().await?;
        let claims = load_claims(Session::of(&admitted.session)).await?;
        let minted = refresh.mint(claims, &admitted.session)?;
        Ok(refresh.commit(admitted, minted).await?)
    }

    pub(super) fn check_can_refresh(&self) -> Result<(), Error> {
        if !self.0.policy.enabled {
            return Err(Error::config("refresh tokens are off (`enabled = false`)"));
        }
        self.generator().and(self.store()).map(drop)
    }
}

impl<'a> Refresh<'a> {
    pub(super) fn receive(
        service: &'a TokenService,
        token: &str,
        caller: &'a Caller,
    ) -> Result<Self, Error> {
        service.check_can_refresh()?;
        if caller.grant.is_some() || caller.replaces.is_some() {
            return Err(Error::InvalidInput(
                "`grant` and `replaces` are for a login; a refresh changes neither".to_owned(),
            ));
        }
        let store = service.store()?;
        let presented = Presentation {
            token: RefreshToken::parse(token)?,
            client_id: caller.checked_client_id()?,
            scope: caller.requested_scope(),
            arrived_at: store.now(),
            pace: None,
        };
        Ok(Self { service, store, caller, presented })
    }

    pub(super) async fn begin(&mut self) -> Result<Admitted, Error> {
        let token = &self.presented.token;
        let id = token.session_id(&self.service.0.realm);
        let record = self.store.load_to_swap(&id, &token.secret_hash()).await?;
        let record = record.ok_or(Refusal::UnknownSession)?;
        self.admit(StoredSession::read(record, &self.service.0.policy, self.store.now())?).await
    }

    async fn find(&mut self) -> Result<StoredSession, Error> {
        let id = self.presented.token.session_id(&self.service.0.realm);
        Ok(self.service.load_session(&mut self.store, &id).await?.ok_or(Refusal::UnknownSession)?)
    }

    /// Takes the verdict, and carries it out unless it lets the token through.
    async fn admit(&mut self, session: StoredSession) -> Result<Admitted, Error> {
        let refusal = match decide(&self.presented, &session, self.store.now()) {
            Verdict::Current => return Ok(Admitted { session, again: None }),
            Verdict::Early => {
                let again = Some((self.presented.token.clone(), EventKind::Renewed));
                return Ok(Admitted { session, again });
            }
            Verdict::Retry(successor) => {
                let again = Some((successor, EventKind::RetryTolerated));
                return Ok(Admitted { session, again });
            }
            // The session shows as ended, but the revocation may be one that was never confirmed.
            Verdict::Refuse(refusal @ (Refusal::Reused | Refusal::LostWrite)) => refusal,
            Verdict::Refuse(refusal) => return Err(refusal.into()),
            Verdict::BeyondScope => return Err(Error::InvalidScope),
            Verdict::Reuse if !session.policy.detect_reuse => {
                self.report(EventKind::ReuseDetected, &session.record, 0);
                return Err(Refusal::NotLive.into());
            }
            // The operator hears of these first: the store may be away, or this future be dropped.
            Verdict::Reuse => {
                self.report(EventKind::ReuseDetected, &session.record, 1);
                Refusal::Reused
            }
            Verdict::Ahead => {
                self.report(EventKind::LostWriteDetected, &session.record, 1);
                Refusal::LostWrite
            }
        };
        self.end(&session.record).await?;
        Err(refusal.into())
    }

    /// A browser sends a dead cookie with every request, so each such cookie is reported once.
    fn report(&self, kind: EventKind, session: &Record, ended: u64) {
        if self.presented.is_in_cookie() {
            let reported = &self.service.0.handled.reported;
            let cookie = (session.id.clone(), self.presented.token.generation());
            if reported.get(&cookie).is_some() {
                return;
            }
            reported.insert(cookie, ());
        }
        self.service.emit(Event { ended, ..self.caller.event(kind, session) });
    }

    /// Until the store confirms the end, an API client is told to retry. A browser is not: its cookie
    /// is dead either way, its page must open, and its next request tries again by itself.
    async fn end(&mut self, session: &Record) -> Result<(), Error> {
        let is_in_cookie = self.presented.is_in_cookie();
        let share = if is_in_cookie && session.revoked { Share::Tenth } else { Share::All };
        match self.service.confirm_end(&mut self.store, session, share).await {
            Err(error) if is_in_cookie => {
                let message = "the end of a spent cookie's session is not confirmed";
                tracing::warn!(target: "tokenwheel", %error, session_id = session.id.as_str(), "{message}");
                Ok(())
            }
            outcome => outcome.map(drop),
        }
    }

    pub(super) fn mint(
        &self,
        claims: Option<Claims>,
        session: &StoredSession,
    ) -> Result<Minted, Error> {
        let claims = claims.ok_or(Refusal::Declined)?;
        if claims.sub != session.record.subject {
            return Err(Error::InvalidInput(
                "the claims callback gave another subject than the session's".to_owned(),
            ));
        }
        self.service.mint_for(claims, session, self.caller)
    }

    /// Spends the token. No pair leaves here without a word from the store after the claims
    /// callback, so a logout during the callback wins.
    pub(super) async fn commit(
        mut self,
        mut admitted: Admitted,
        minted: Minted,
    ) -> Result<TokenPair, Error> {
        // One salt for all attempts, since a swap that timed out may still commit.
        let mut salt: Salt = [0; _];
        self.service.0.random.fill(&mut salt)?;
        let (ours, kind) = match admitted.session.policy.rotate {
            true => (self.presented.token.successor(&salt), EventKind::Rotated),
            false => (self.presented.token.clone(), EventKind::Renewed),
        };

        let mut failure = None;
        for _ in 0..MAX_SWAPS {
            let Admitted { session, again } = admitted;
            let now = self.store.now();
            if again.is_none() && session.check_live(now).is_ok() {
                let mut next = session.next_record(&ours, &salt, now);
                if let Some(newer) = &self.caller.metadata {
                    next.metadata.update(newer);
                }
                let outcome = self.store.swap(&next.id, &session.record.secret_hash, &next).await;
                if !needs_checking(&outcome) {
                    outcome?;
                    self.service.emit(self.caller.event(kind, &next));
                    let expiry = session.policy.cap(next.created_at, next.expires_at);
                    return Ok(minted.with(&ours, expiry, now));
                }
                failure = outcome.err().or(failure);
            }

            let session = self.find().await?;
            if session.holds(&ours) {
                return self.hand_out(kind, session, minted, &ours).await;
            }
            admitted = self.admit(session).await?;
            if let Some((token, kind)) = admitted.again {
                return self.hand_out(kind, admitted.session, minted, &token).await;
            }
        }
        Err(failure.unwrap_or_else(|| Error::unavailable("the store keeps refusing a valid swap")))
    }

    /// The pair for a token that the store was just seen to hold.
    async fn hand_out(
        mut self,
        kind: EventKind,
        mut session: StoredSession,
        minted: Minted,
        token: &RefreshToken,
    ) -> Result<TokenPair, Error> {
        let (now, is_retry) = (self.store.now(), kind == EventKind::RetryTolerated);
        session.check_live(now)?;
        let usual = self.service.generator()?.lifetime();
        if let Some(next) = session.record_after_use(is_retry, usual, now) {
            match self.store.swap(&next.id, &next.secret_hash, &next).await {
                // It loses only to a rotation or a revocation, after which there is nothing to note.
                Ok(_) => session.record = next,
                // A browser's pace relies on the write. An API client's next try might come too late.
                Err(error) if self.presented.is_in_cookie() => return Err(error),
                Err(error) => {
                    tracing::warn!(target: "tokenwheel", %error, "a late retry was not noted as a use");
                }
            }
        }
        let access_life = session.policy.access_lifetime(usual);
        let is_late_retry = is_retry && age(session.state.last_used_at, now) > access_life;
        self.service.emit(Event { is_late_retry, ..self.caller.event(kind, &session.record) });
        Ok(minted.with(token, session.expires_at(), now))
    }
}
