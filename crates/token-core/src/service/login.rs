//! Starting a session.

use zeroize::Zeroizing;

use super::{Caller, Minted, Store, TokenService};
use crate::limits::storable;
use crate::rotation::{Earlier, RefreshToken, Seed, State, StoredSession};
use crate::store::Share;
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
        let Draft { mut session, token, minted } = draft;
        if !session.policy.enabled {
            let event = caller.event(EventKind::LoggedIn, &session.record);
            self.emit(Event { session_id: None, ..event });
            return Ok(minted.alone());
        }

        let (mut store, mut limit) = (self.store()?, None);
        if let Some(most) = session.policy.max_per_user {
            let found = self.live_sessions(&mut store, &session.record.subject, Share::Half).await;
            limit = Some((most, found.map(|found| Earlier::than(&mut session, found))));
        }
        let record = &session.record;
        if !store.insert(record).await? {
            return Err(Error::config("the random source gave a session id that is in use"));
        }

        // From here on the login holds. An error would leave its caller with neither session, and a
        // session that nobody holds would push out one that somebody does.
        if let Some(id) = &caller.replaces
            && let Err(error) = self
                .end_by_id(&mut store, id, EventKind::SessionReplaced, caller, Share::Half)
                .await
        {
            let message = "the session that a login replaces may live on: its end is not confirmed";
            tracing::warn!(target: "tokenwheel", %error, session_id = id.as_str(), "{message}");
        }
        self.emit(caller.event(EventKind::LoggedIn, record));
        if let Some((most, earlier)) = limit
            && let Err(error) = self.evict(&mut store, &session, most, earlier, caller).await
        {
            tracing::warn!(target: "tokenwheel", %error, "`max_per_user` waits for the next login");
        }
        Ok(minted.with(&token, record.expires_at, record.created_at))
    }

    async fn evict(
        &self,
        store: &mut Store<'_>,
        new: &StoredSession,
        most: u32,
        earlier: Result<Earlier, Error>,
        caller: &Caller,
    ) -> Result<(), Error> {
        let earlier = earlier?;
        let live = self.live_sessions(store, &new.record.subject, Share::All).await?;
        for record in earlier.beyond(most, new, caller.replaces.as_ref(), &live) {
            self.end(store, record, EventKind::SessionEvicted, caller, Share::All).await?;
        }
        Ok(())
    }
}
