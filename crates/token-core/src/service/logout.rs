//! Ending sessions. Each public call runs [to completion](TokenService::to_completion), and ends by
//! [settling](TokenService::settle).

use zeroize::Zeroizing;

use super::{Caller, Store, TokenService};
use crate::limits::{MAX_LEEWAY_SECS, check_lookup};
use crate::opaque::REFRESH_TOKEN;
use crate::rotation::RefreshToken;
use crate::store::{Record, RecordId, TimeBudget};
use crate::{Error, Event, EventKind, Refusal, subject};

/// Whose sessions a logout may end.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Whose {
    Any,
    /// Those that are bound to the caller's client, or to none.
    OwnClient,
    /// Those that this application knows.
    OwnApplication,
}

impl TokenService {
    /// Ends the session that `token` belongs to, and returns whether it was live. The token is any
    /// refresh token that the session ever had, or an access token of it, even one that has expired.
    /// The session may be another [application](crate::Application)'s in the same realm.
    /// Prefer the refresh token: an access token is refused once its key is retired.
    ///
    /// Once this has returned `Ok`, no live check on any instance accepts the session. For that it
    /// waits 28 ms after the store's answer, as does every call that ends access. So run many of them
    /// concurrently, and not one after another.
    ///
    /// An access token of no session, of an API key or of another issuer is revoked alone, by its `jti`.
    /// Without a `jti` it cannot be revoked: it returns `false`, and stays good until it expires.
    ///
    /// To log out twice is no error. An API key, a one-time token and text that is no token are refused.
    pub async fn logout(&self, token: &str) -> Result<bool, Error> {
        Ok(self.end_token(token, &Caller::new(), Whose::Any).await?.unwrap_or(false))
    }

    /// [`logout`](Self::logout), but a session that is bound to another client than the caller's
    /// is left alone, with [`Refusal::WrongClient`].
    pub async fn logout_with(&self, token: &str, caller: &Caller) -> Result<bool, Error> {
        Ok(self.end_token(token, caller, Whose::OwnClient).await?.unwrap_or(false))
    }

    /// For an RFC 7009 route: [`logout_with`](Self::logout_with), but it returns whether the token
    /// is now unusable. By §2.2, that includes a token that was never valid.
    #[doc(hidden)]
    pub async fn ensure_revoked(&self, token: &str, caller: &Caller) -> Result<bool, Error> {
        match self.end_token(token, caller, Whose::OwnClient).await {
            Err(Error::Refused(refusal)) if refusal != Refusal::WrongClient => {
                Ok(refusal.is_final())
            }
            outcome => Ok(outcome?.is_some()),
        }
    }

    /// Ends the session with this id if it is `subject`'s, and returns whether that ended a live
    /// session. Another subject's session looks like one that does not exist. `123` and `user:123`
    /// are one user.
    #[tracing::instrument(target = "tokenwheel", name = "revoke_session", skip_all)]
    pub async fn revoke_session(&self, subject: &str, session_id: &str) -> Result<bool, Error> {
        self.revoke_by_id(subject, session_id, RecordId::of_session, EventKind::SessionRevoked)
            .await
    }

    /// Ends the session or the API key whose public id is `id`, if `parse` takes that.
    pub(super) async fn revoke_by_id(
        &self,
        subject: &str,
        id: &str,
        parse: fn(&str) -> Option<RecordId>,
        kind: EventKind,
    ) -> Result<bool, Error> {
        let aliases = subject::aliases(subject)?;
        check_lookup("id", id)?;
        let id = id.to_owned();
        self.to_completion(async move |service| {
            let mut store = service.store()?;
            let found = match parse(&id) {
                Some(id) => service.load_to_end(&mut store, &id, Whose::OwnApplication).await?,
                None => None,
            };
            let is_meant = |record: &Record| {
                let read = service.readable(record.clone());
                aliases.contains(&record.subject)
                    && read.is_none_or(|it| it.goes_by(RecordId::is_api_key(&id)))
            };
            // Anyone can make up an id, so one that matches nothing records no change.
            let (found, mut was_live) = (found.filter(is_meant), false);
            if let Some(record) = &found {
                was_live = service.revoke_confirmed(&mut store, record, TimeBudget::All).await?;
                if was_live {
                    let event = Event::new(kind, &record.subject);
                    service.emit(Event { ended: 1, session_id: Some(&id), ..event });
                }
            }
            service.settle(found.and_then(|record| record.id.shard())).await;
            Ok(was_live)
        })
        .await
    }

    /// Returns whether the token was live, or `None` if it is of a kind that cannot be revoked.
    #[tracing::instrument(target = "tokenwheel", name = "logout", skip_all)]
    pub(crate) async fn end_token(
        &self,
        token: &str,
        caller: &Caller,
        whose: Whose,
    ) -> Result<Option<bool>, Error> {
        let (token, caller) = (Zeroizing::new(token.to_owned()), caller.clone());
        self.to_completion(async move |service| {
            service.store()?;
            caller.checked_client_id()?;
            if REFRESH_TOKEN.starts(&token) {
                let id = RefreshToken::parse(&token)?.session_id(&service.0.realm);
                return service.log_out(&id, false, &caller, whose).await.map(Some);
            }
            let claims = service.with_current_keys(&token, Self::verify_for_logout).await?;
            match claims.sid.as_deref().and_then(RecordId::of_session) {
                Some(id) => service.log_out(&id, true, &caller, whose).await.map(Some),
                None if claims.jti.is_some() => {
                    service.revoke_jti(&claims, &caller).await.map(Some)
                }
                None => {
                    let is_over = claims.exp <= service.0.clock.now().timestamp() - MAX_LEEWAY_SECS;
                    Ok(is_over.then_some(false))
                }
            }
        })
        .await
    }

    /// `has_existed` says that a genuine access token names the session. A cache may then hold it even
    /// if the store has lost it. Anyone can make up a refresh token, so that records no change.
    pub(crate) async fn log_out(
        &self,
        id: &RecordId,
        has_existed: bool,
        caller: &Caller,
        whose: Whose,
    ) -> Result<bool, Error> {
        let (mut store, budget) = (self.store()?, TimeBudget::All);
        let was_live = match self.load_to_end(&mut store, id, whose).await? {
            Some(record) => {
                if whose == Whose::OwnClient {
                    match self.read_session(record.clone(), store.now()) {
                        Ok(it) if !it.allows_client(caller.checked_client_id()?) => {
                            return Err(Refusal::WrongClient.into());
                        }
                        Err(error) if !record.revoked => return Err(error),
                        _ => {}
                    }
                }
                self.end_session(&mut store, &record, EventKind::LoggedOut, caller, budget).await?
            }
            None if has_existed => {
                if let Some(shard) = id.shard().filter(|_| self.0.dedup.lost.get(id).is_none()) {
                    store.mark(shard, budget).await?;
                    self.0.dedup.lost.insert(id.clone(), ());
                }
                false
            }
            None => return Ok(false),
        };
        self.settle(id.shard()).await;
        Ok(was_live)
    }

    /// A session that cannot be read counts as this application's, so that it can be ended.
    pub(super) async fn load_to_end(
        &self,
        store: &mut Store<'_>,
        id: &RecordId,
        whose: Whose,
    ) -> Result<Option<Record>, Error> {
        let record = store.load(id).await?;
        let is_own = |it: &Record| self.readable(it.clone()).is_none_or(|it| self.knows(&it));
        Ok(record.filter(|record| whose != Whose::OwnApplication || is_own(record)))
    }

    /// Ends one session, and sends an event if it was live. The caller settles.
    pub(super) async fn end_session(
        &self,
        store: &mut Store<'_>,
        session: &Record,
        kind: EventKind,
        caller: &Caller,
        budget: TimeBudget,
    ) -> Result<bool, Error> {
        let was_live = self.revoke_confirmed(store, session, budget).await?;
        if was_live {
            self.emit(Event { ended: 1, ..caller.event(kind, session) });
        }
        Ok(was_live)
    }

    /// Revokes a session, and returns whether it was live. The caller settles.
    ///
    /// A record that shows as revoked may hold a write that no replica has yet. So it is revoked
    /// again, unless the store has confirmed that to this instance.
    pub(super) async fn revoke_confirmed(
        &self,
        store: &mut Store<'_>,
        session: &Record,
        budget: TimeBudget,
    ) -> Result<bool, Error> {
        let (confirmed, id) = (&self.0.dedup.confirmed, &session.id);
        if session.revoked && confirmed.get(id).is_some() {
            return Ok(false);
        }
        // If the record is live again, a failover has undone the confirmed revocation.
        confirmed.remove(id);
        let was_live = store.revoke_session(id, budget).await?;
        confirmed.insert(id.clone(), ());
        Ok(was_live)
    }
}
