//! Starting a session.

use std::cmp::Reverse;

use zeroize::Zeroizing;

use super::{Caller, Minted, Store, TokenService};
use crate::limits::storable;
use crate::rotation::{RefreshToken, Seed, State, StoredSession};
use crate::store::{Record, Scope};
use crate::{Claims, Error, Event, EventKind, RefreshTokenMetadata, TokenPair};

/// A session that is ready to be stored.
pub(super) struct Draft {
    session: StoredSession,
    token: RefreshToken,
    pub(super) minted: Minted,
}

impl TokenService {
    /// Starts a session for `claims.sub`, whom the application has authenticated. The access token
    /// carries the session's id as `sid`.
    pub async fn login(
        &self,
        claims: &Claims,
        metadata: &RefreshTokenMetadata,
    ) -> Result<TokenPair, Error> {
        self.login_with(claims, &Caller::new().metadata(metadata.clone())).await
    }

    /// [`login`](Self::login) with options: a client that the session is bound to, a
    /// [`Grant`](crate::Grant), a session that it replaces.
    #[tracing::instrument(target = "tokenwheel", name = "login", skip_all)]
    pub async fn login_with(&self, claims: &Claims, caller: &Caller) -> Result<TokenPair, Error> {
        self.start(self.draft(claims, caller)?, caller).await
    }

    /// All of a login that can fail on its input.
    pub(super) fn draft(&self, claims: &Claims, caller: &Caller) -> Result<Draft, Error> {
        claims.check()?;
        let now = storable(self.0.clock.now());
        let state = State::first(caller.checked_client_id()?, caller.checked_grant()?, now);
        let state = State { is_browser: caller.is_browser, ..state };
        let mut seed: Zeroizing<Seed> = Zeroizing::new([0; _]);
        if self.0.policy.enabled {
            self.0.random.fill(&mut *seed)?;
        }
        let realm = &self.0.realm;
        let token = RefreshToken::first(&realm.stored_subject(&claims.sub)?, &seed);
        let metadata = caller.metadata.clone().unwrap_or_default();
        let session =
            StoredSession::first(&token, realm, &claims.sub, state, metadata, &self.0.policy);
        Ok(Draft { minted: self.mint_for(claims.clone(), &session, caller)?, session, token })
    }

    pub(super) async fn start(&self, draft: Draft, caller: &Caller) -> Result<TokenPair, Error> {
        let Draft { session: StoredSession { record, policy, .. }, token, minted } = draft;
        let event = caller.event(EventKind::LoggedIn, &record);
        if !policy.enabled {
            self.emit(Event { session_id: None, ..event });
            return Ok(minted.alone());
        }

        let mut store = self.store()?;
        if !store.insert(&record).await? {
            return Err(Error::config("the random source gave a session id that is in use"));
        }
        let replaced = caller.replaces.as_ref();
        if let Err(error) =
            self.end_by_id(&mut store, replaced, EventKind::SessionReplaced, caller).await
        {
            // Nobody will hold the new session, so it should not show among the devices.
            _ = store.revoke(Scope::Record(&record.id)).await;
            return Err(error);
        }
        self.emit(event);

        // An error here would leave a session that nobody holds, to push out one that somebody does.
        if let Some(most) = policy.max_per_user
            && let Err(error) = self.evict(&mut store, &record, most, caller).await
        {
            tracing::warn!(target: "tokenwheel", %error, "`max_per_user` waits for the next login");
        }
        Ok(minted.with(&token, record.expires_at, record.created_at))
    }

    /// Ends the least recently used of the subject's sessions beyond `most`.
    ///
    /// The new session gives way only to newer ones. So racing logins agree on who stays, where
    /// each sparing itself would let them end one another.
    async fn evict(
        &self,
        store: &mut Store<'_>,
        new: &Record,
        most: u32,
        caller: &Caller,
    ) -> Result<(), Error> {
        let mut sessions = self.live_sessions(store, &new.subject).await?;
        sessions.sort_by_key(|session| {
            let record = &session.record;
            Reverse((
                record.created_at > new.created_at,
                record.id == new.id,
                session.state.last_used_at,
            ))
        });
        for session in sessions.iter().skip(most as usize) {
            self.end(store, &session.record, EventKind::SessionEvicted, caller).await?;
        }
        Ok(())
    }
}
