//! Ending sessions.

use super::{Caller, Store, TokenService};
use crate::limits::check_lookup;
use crate::rotation::RefreshToken;
use crate::store::{Record, RecordId, Scope, TimeBudget};
use crate::{Error, Event, EventKind, Refusal, subject};

impl TokenService {
    /// Ends the session that `token` belongs to, and returns whether it was live. The token is any
    /// refresh token the session ever had, or an access token of it that still verifies.
    ///
    /// An access token of no session is revoked alone, by its `jti`. One that has neither `sid` nor
    /// `jti` cannot be revoked: it returns `false`, and stays good until it expires.
    ///
    /// To log out twice is no error. Text that is no token at all is refused.
    pub async fn logout(&self, token: &str) -> Result<bool, Error> {
        Ok(self.end_token(token, None).await?.unwrap_or(false))
    }

    /// [`logout`](Self::logout), but a session that is bound to another client than the caller's
    /// is left alone, with [`Refusal::WrongClient`].
    pub async fn logout_with(&self, token: &str, caller: &Caller) -> Result<bool, Error> {
        Ok(self.end_token(token, Some(caller)).await?.unwrap_or(false))
    }

    /// For an RFC 7009 route: [`logout_with`](Self::logout_with), but it returns whether the token
    /// is now unusable. By §2.2, that includes a token that was never valid.
    #[doc(hidden)]
    pub async fn ensure_revoked(&self, token: &str, caller: &Caller) -> Result<bool, Error> {
        match self.end_token(token, Some(caller)).await {
            Err(Error::Refused(refusal)) if refusal != Refusal::WrongClient => {
                Ok(refusal.is_final())
            }
            outcome => Ok(outcome?.is_some()),
        }
    }

    /// Ends all of a subject's sessions but the one whose id is `except`, and returns their number.
    ///
    /// `123` and `user:123` each end both. Without a realm, it also ends the tokens that
    /// [`RefreshTokenStorage`](crate::RefreshTokenStorage) holds for the subject. It does not
    /// reach an access token of no session, nor a login that is under way.
    #[tracing::instrument(target = "tokenwheel", name = "logout_everywhere", skip_all)]
    pub async fn logout_everywhere(
        &self,
        subject: &str,
        except: Option<&str>,
    ) -> Result<u64, Error> {
        check_lookup("session id", except.unwrap_or_default())?;
        let except = except.and_then(RecordId::of_session);
        let mut store = self.store()?;
        let change = self.begin_change(store.shards_of(subject)?);
        let ended = store.revoke_subject(subject, except.as_ref()).await?;
        self.emit(Event { ended, ..Event::new(EventKind::LoggedOutEverywhere, subject) });
        change.announce(&mut store, TimeBudget::All).await?;
        Ok(ended)
    }

    /// Ends the session with this id if it is `subject`'s, and returns whether that ended a live
    /// session. Another subject's session looks like one that does not exist. `123` and `user:123`
    /// are one user.
    #[tracing::instrument(target = "tokenwheel", name = "revoke_session", skip_all)]
    pub async fn revoke_session(&self, subject: &str, session_id: &str) -> Result<bool, Error> {
        let aliases = subject::aliases(subject)?;
        check_lookup("session id", session_id)?;
        let mut store = self.store()?;
        let Some(id) = RecordId::of_session(session_id) else { return Ok(false) };
        match store.load(&id).await? {
            Some(record) if aliases.contains(&record.subject) => {
                self.end_session(
                    &mut store,
                    &record,
                    EventKind::SessionRevoked,
                    &Caller::new(),
                    TimeBudget::All,
                )
                .await
            }
            None if store.shards_of(subject)?.iter().any(|it| Some(*it) == id.shard()) => {
                self.announce_missing(&mut store, &id).await.map(|()| false)
            }
            _ => Ok(false),
        }
    }

    /// Returns whether the token was live, or `None` if it is of a kind that cannot be revoked. Without
    /// a caller, it ends a session of any client.
    #[tracing::instrument(target = "tokenwheel", name = "logout", skip_all)]
    async fn end_token(&self, token: &str, caller: Option<&Caller>) -> Result<Option<bool>, Error> {
        let client_id = caller.map(Caller::checked_client_id).transpose()?;
        let (mut store, anyone) = (self.store()?, Caller::new());
        let caller = caller.unwrap_or(&anyone);
        let id = if RefreshToken::has_prefix(token) {
            Some(RefreshToken::parse(token)?.session_id(&self.0.realm))
        } else {
            let claims = self.verify_in_cookie(token)?;
            if claims.sid.is_none() && claims.jti.is_some() {
                return self.revoke_jti(&claims, caller).await.map(Some);
            }
            claims.sid.as_deref().and_then(RecordId::of_session)
        };
        let Some(id) = id else { return Ok(None) };
        let Some(record) = store.load(&id).await? else {
            if !RefreshToken::has_prefix(token) {
                self.announce_missing(&mut store, &id).await?;
            }
            return Ok(Some(false));
        };
        if let Some(client_id) = client_id
            && !self.read_session(record.clone(), store.now())?.allows_client(client_id)
        {
            return Err(Refusal::WrongClient.into());
        }
        self.end_session(&mut store, &record, EventKind::LoggedOut, caller, TimeBudget::All)
            .await
            .map(Some)
    }

    /// A session that the store has evicted may still be in a cache. Call this only for a session
    /// that is known to be the caller's: anyone can make up refresh tokens, and would flood the log.
    pub(crate) async fn announce_missing(
        &self,
        store: &mut Store<'_>,
        id: &RecordId,
    ) -> Result<(), Error> {
        self.begin_change(id.shard()).announce(store, TimeBudget::All).await
    }

    /// Ends the session with this id, if there is one, whichever subject it belongs to.
    pub(super) async fn end_session_by_id(
        &self,
        store: &mut Store<'_>,
        id: &RecordId,
        kind: EventKind,
        caller: &Caller,
        budget: TimeBudget,
    ) -> Result<bool, Error> {
        let Some(record) = store.load(id).await? else { return Ok(false) };
        self.end_session(store, &record, kind, caller, budget).await
    }

    /// Ends one session, and sends an event if it was live.
    pub(crate) async fn end_session(
        &self,
        store: &mut Store<'_>,
        session: &Record,
        kind: EventKind,
        caller: &Caller,
        budget: TimeBudget,
    ) -> Result<bool, Error> {
        let report = || self.emit(Event { ended: 1, ..caller.event(kind, session) });
        self.revoke_confirmed(store, session, budget, report).await
    }

    /// Revokes a session, tells the caches, and returns whether it was live. If so, it calls `report`
    /// in between, since a retry would find the session ended.
    ///
    /// A record that shows as revoked may hold a write that no replica has yet, or that no cache was
    /// told of. So both are done again, unless this instance has done them itself.
    pub(super) async fn revoke_confirmed(
        &self,
        store: &mut Store<'_>,
        session: &Record,
        budget: TimeBudget,
        report: impl FnOnce(),
    ) -> Result<bool, Error> {
        let (confirmed, id) = (&self.0.dedup.confirmed, &session.id);
        if session.revoked && confirmed.get(id).is_some() {
            return Ok(false);
        }
        // If the record is live again, a failover has undone the confirmed revocation.
        confirmed.remove(id);
        let change = self.begin_change(id.shard());
        let was_live = store.revoke(Scope::Record(id), budget).await? > 0;
        if was_live {
            report();
        }
        change.announce(store, budget).await?;
        confirmed.insert(id.clone(), ());
        Ok(was_live)
    }
}
