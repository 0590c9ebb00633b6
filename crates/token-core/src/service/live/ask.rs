//! Asking the store about one token.

use std::borrow::Cow;
use std::time::Duration;

use super::cache::Login;
use super::verdict::Proof;
use crate::rotation::StoredSession;
use crate::service::{Store, TokenService};
use crate::store::{RecordId, Shard};
use crate::{Claims, Error, Refusal};

/// All that a live check reads from a token.
pub(super) struct TokenIds<'a> {
    subject: Cow<'a, str>,
    session: Option<RecordId>,
    /// Whether `session` is the record of an API key.
    is_api_key: bool,
    denylist_entry: Option<RecordId>,
    revision: u64,
}

impl<'a> TokenIds<'a> {
    /// A session that is another issuer's counts as none.
    pub(super) fn of(claims: &'a Claims) -> Self {
        let (sid, is_api_key) = (claims.sid.as_deref(), claims.is_api_key());
        Self {
            subject: Cow::Borrowed(&claims.sub),
            session: sid.and_then(if is_api_key {
                RecordId::of_api_key
            } else {
                RecordId::of_session
            }),
            is_api_key,
            denylist_entry: claims.jti.as_deref().map(RecordId::for_jti),
            revision: claims.revision,
        }
    }

    /// The shard of its session, or for a token of no session that of its place on the denylist.
    pub(super) fn shard(&self) -> Option<Shard> {
        self.session.as_ref().or(self.denylist_entry.as_ref())?.shard()
    }

    pub(super) fn into_owned(self) -> TokenIds<'static> {
        TokenIds { subject: self.subject.into_owned().into(), ..self }
    }
}

/// Refuses a token of another issuer's session, whose end nothing here would tell.
pub(super) fn demand_own_session(claims: &Claims) -> Result<&Claims, Refusal> {
    let is_ours = claims.sid.as_deref().is_none_or(RecordId::is_session) || claims.is_api_key();
    is_ours.then_some(claims).ok_or(Refusal::UnknownSession)
}

/// When a token of no session expires, in Unix seconds.
pub(super) fn sessionless_expiry(claims: &Claims) -> Option<i64> {
    claims.sid.is_none().then_some(claims.exp)
}

impl TokenService {
    /// Returns the token's session, if it has one.
    pub(super) async fn ask_store(
        &self,
        store: &mut Store<'_>,
        token: &TokenIds<'_>,
    ) -> Result<Option<StoredSession>, Error> {
        let ids: Vec<_> = token.session.iter().chain(&token.denylist_entry).cloned().collect();
        let mut found =
            if ids.is_empty() { Vec::new() } else { store.load_many(&ids, &token.subject).await? };
        let (now, mut take) =
            (store.now(), |id: &RecordId| found.extract_if(.., |it| it.id == *id).next());

        let mut session = None;
        if let Some(id) = &token.session {
            let owned = take(id).filter(|record| record.subject == token.subject);
            let stored = self.read_session(owned.ok_or(Refusal::UnknownSession)?, now)?;
            if !stored.goes_by(token.is_api_key) {
                return Err(Refusal::UnknownSession.into());
            }
            session.insert(stored).check_active(now)?;
        }
        if token.denylist_entry.as_ref().and_then(take).is_some_and(|it| it.expires_at > now) {
            return Err(Refusal::Revoked.into());
        }
        if session.as_ref().is_some_and(|session| session.revision() != token.revision) {
            return Err(Refusal::StaleClaims.into());
        }
        Ok(session)
    }

    /// [`ask_store`](Self::ask_store), with a proof of its answer.
    pub(super) async fn prove(
        &self,
        store: &mut Store<'_>,
        token: &TokenIds<'_>,
        max_age: Duration,
    ) -> Result<(Proof, Option<Login>), Error> {
        let (version, asked_at) = (self.0.live.view().version(), self.now());
        let session = self.ask_store(store, token).await?;
        let shards = [&token.session, &token.denylist_entry].map(|id| id.as_ref()?.shard());
        let (expires_at, login) = session.map(|it| (it.expires_at(), self.login_of(&it))).unzip();
        Ok((Proof { version, asked_at, max_age, shards, expires_at }, login))
    }

    pub(super) fn login_of(&self, session: &StoredSession) -> Login {
        Login { at: session.record.created_at, is_ours: self.knows(session) }
    }
}
