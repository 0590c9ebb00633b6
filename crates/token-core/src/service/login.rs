//! Starting a session, and minting without one.

use std::cmp::Reverse;
use std::time::Duration;

use zeroize::Zeroizing;

use super::{Caller, Store, TokenService};
use crate::rotation::{RefreshToken, Seed, StoredSession};
use crate::store::Record;
use crate::{Claims, Error, Event, EventKind, RefreshTokenMetadata, TokenPair};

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

    /// [`login`](Self::login), with the session bound to the caller's client id if it has one.
    pub async fn login_with(&self, claims: &Claims, caller: &Caller) -> Result<TokenPair, Error> {
        claims.check()?;
        let client_id = caller.checked_client_id()?;
        let (subject, policy) = (&*claims.sub, &self.0.policy);
        if !policy.enabled {
            let minted = self.mint_for(claims.clone(), None)?;
            self.emit(Event { kind: EventKind::LoggedIn, subject, session_id: None, ended: 0 });
            return Ok(minted.alone());
        }

        let mut seed: Zeroizing<Seed> = Zeroizing::new([0; _]);
        self.0.random.fill(&mut *seed)?;
        let token = RefreshToken::first(subject, &seed);
        let minted = self.mint_for(claims.clone(), Some(&token.session_id()))?;

        let mut store = self.store()?;
        let now = store.now();
        let metadata = caller.metadata.as_ref().map(RefreshTokenMetadata::storable);
        let metadata = metadata.unwrap_or_default();
        let record = StoredSession::first_record(&token, subject, client_id, metadata, now, policy);
        if !store.insert(&record).await? {
            return Err(Error::config("the random source gave a session id that is in use"));
        }
        self.emit_for(EventKind::LoggedIn, &record, 0);

        // An error here would leave a session that nobody holds, to push out one that somebody does.
        if let Some(most) = policy.max_per_user
            && let Err(error) = self.evict(&mut store, &record, most).await
        {
            tracing::warn!(target: "tokenwheel", %error, "`max_per_user` waits for the next login");
        }
        Ok(minted.with(&token, record.expires_at, now))
    }

    /// An access token that belongs to no new session, for `lifetime` or the default one.
    pub fn mint(&self, claims: &Claims, lifetime: Option<Duration>) -> Result<String, Error> {
        self.generator()?.mint(claims, lifetime)
    }

    /// Ends the least recently used of the subject's sessions beyond `most`.
    ///
    /// The new session gives way only to newer ones. So racing logins agree on who stays, where
    /// each sparing itself would let them end one another.
    async fn evict(&self, store: &mut Store<'_>, new: &Record, most: u32) -> Result<(), Error> {
        let mut sessions = self.live_sessions(store, &new.subject).await?;
        sessions.sort_by_key(|session| {
            let record = &session.record;
            Reverse((record.created_at > new.created_at, record.id == new.id, session.last_used_at))
        });
        for session in sessions.iter().skip(most as usize) {
            self.end(store, &session.record, EventKind::SessionEvicted).await?;
        }
        Ok(())
    }
}
