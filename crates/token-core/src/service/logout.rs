//! Ending sessions.

use super::{Caller, Store, TokenService};
use crate::limits::check_lookup;
use crate::rotation::{RefreshToken, StoredSession};
use crate::store::{Record, RecordId, Scope};
use crate::{Error, Event, EventKind, Refusal, subject};

impl TokenService {
    /// Ends the session that `token` belongs to, and gives whether it was live. The token is any
    /// refresh token the session ever had, or an access token of it that still verifies.
    ///
    /// To log out twice is no error. Text that is no token at all is refused.
    pub async fn logout(&self, token: &str) -> Result<bool, Error> {
        self.logout_if(token, &Caller::new(), |_| true).await
    }

    /// [`logout`](Self::logout), but a session that is bound to another client than the caller's
    /// is left alone, with [`Refusal::WrongClient`].
    pub async fn logout_with(&self, token: &str, caller: &Caller) -> Result<bool, Error> {
        let client_id = caller.checked_client_id()?;
        self.logout_if(token, caller, |session| session.admits(client_id)).await
    }

    /// Ends all of a subject's sessions but the one whose id is `except`, and gives their number.
    ///
    /// `123` and `user:123` each end both. Without a realm, it also ends the tokens that
    /// [`RefreshTokenStorage`](crate::RefreshTokenStorage) holds for the subject.
    #[tracing::instrument(target = "tokenwheel", name = "logout_everywhere", skip_all)]
    pub async fn logout_everywhere(
        &self,
        subject: &str,
        except: Option<&str>,
    ) -> Result<u64, Error> {
        check_lookup("session id", except.unwrap_or_default())?;
        let except = except.and_then(RecordId::of_session);
        let ended = self.store()?.revoke_subject(subject, except.as_ref()).await?;
        self.emit(Event { ended, ..Event::new(EventKind::LoggedOutEverywhere, subject) });
        Ok(ended)
    }

    /// Ends the session with this id if it is `subject`'s, and gives whether that ended a live
    /// one. Another's session looks like one that does not exist. `123` and `user:123` are one user.
    #[tracing::instrument(target = "tokenwheel", name = "revoke_session", skip_all)]
    pub async fn revoke_session(&self, subject: &str, session_id: &str) -> Result<bool, Error> {
        let spellings = subject::spellings(subject)?;
        check_lookup("session id", session_id)?;
        let mut store = self.store()?;
        let Some(id) = RecordId::of_session(session_id) else { return Ok(false) };
        match store.load(&id).await? {
            Some(record) if spellings.contains(&record.subject) => {
                self.end(&mut store, &record, EventKind::SessionRevoked, &Caller::new()).await
            }
            _ => Ok(false),
        }
    }

    #[tracing::instrument(target = "tokenwheel", name = "logout", skip_all)]
    async fn logout_if(
        &self,
        token: &str,
        caller: &Caller,
        allowed: impl FnOnce(&StoredSession) -> bool,
    ) -> Result<bool, Error> {
        let mut store = self.store()?;
        let id = if RefreshToken::is_meant_by(token) {
            Some(RefreshToken::parse(token)?.session_id(&self.0.realm))
        } else {
            self.verify(token)?.sid.as_deref().and_then(RecordId::of_session)
        };
        let Some(id) = id else { return Ok(false) };
        let Some(session) = self.load_session(&mut store, &id).await? else { return Ok(false) };
        if !allowed(&session) {
            return Err(Refusal::WrongClient.into());
        }
        self.end(&mut store, &session.record, EventKind::LoggedOut, caller).await
    }

    /// Ends the session with this id, if there is one, whoever's it is.
    pub(super) async fn end_by_id(
        &self,
        store: &mut Store<'_>,
        id: Option<&RecordId>,
        kind: EventKind,
        caller: &Caller,
    ) -> Result<bool, Error> {
        let Some(id) = id else { return Ok(false) };
        let Some(record) = store.load(id).await? else { return Ok(false) };
        self.end(store, &record, kind, caller).await
    }

    /// Ends one session, and tells of it if it was live.
    pub(super) async fn end(
        &self,
        store: &mut Store<'_>,
        session: &Record,
        kind: EventKind,
        caller: &Caller,
    ) -> Result<bool, Error> {
        let ended = store.revoke(Scope::Record(&session.id)).await?;
        if ended > 0 {
            self.emit(Event { ended, ..caller.event(kind, session) });
        }
        Ok(ended > 0)
    }
}
