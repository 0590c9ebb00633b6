//! Starting a session.

use zeroize::Zeroizing;

use super::{AccessToken, Caller, Store, TokenService, Whose};
use crate::limits::storable;
use crate::rotation::{PriorSessions, RefreshToken, Seed, SessionState, StoredSession};
use crate::store::{RecordId, Shard, TimeBudget};
use crate::{Claims, Error, Event, EventKind, RefreshTokenMetadata, Refusal, TokenPair};

/// A session that is ready to be stored.
pub(crate) struct NewSession {
    session: StoredSession,
    token: RefreshToken,
    pub(crate) minted: AccessToken,
}

impl NewSession {
    pub(crate) fn id(&self) -> &RecordId {
        &self.session.record.id
    }
}

impl TokenService {
    /// Starts a session for `claims.sub`, whom the application has authenticated. The access token
    /// carries the session's id as `sid`. The claims of an API key get [`Refusal::NotALogin`].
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
        self.commit_login(self.prepare_login(claims, caller)?, caller).await
    }

    /// Does every part of a login that can fail on bad input, and stores nothing.
    pub(crate) fn prepare_login(
        &self,
        claims: &Claims,
        caller: &Caller,
    ) -> Result<NewSession, Error> {
        claims.check()?;
        if claims.is_api_key() {
            return Err(Refusal::NotALogin.into());
        }
        let state = SessionState {
            refreshed_at: storable(self.0.clock.now()),
            client_id: caller.checked_client_id()?.map(str::to_owned),
            grant: caller.checked_grant()?.cloned(),
            is_browser: caller.is_browser,
            names: self.0.identity.names,
            ..SessionState::default()
        };
        let mut seed: Zeroizing<Seed> = Zeroizing::new([0; _]);
        if self.0.policy.enabled {
            self.0.random.fill(&mut *seed)?;
        }
        let realm = &self.0.realm;
        let token = RefreshToken::first(&realm.stored_subject(&claims.sub)?, &seed);
        let metadata = caller.metadata.clone().unwrap_or_default();
        let session =
            StoredSession::first(&token, realm, &claims.sub, state, metadata, &self.0.policy);
        Ok(NewSession { minted: self.mint_for(claims.clone(), &session, caller)?, session, token })
    }

    pub(crate) async fn commit_login(
        &self,
        new: NewSession,
        caller: &Caller,
    ) -> Result<TokenPair, Error> {
        let NewSession { mut session, token, minted } = new;
        if !session.policy.enabled {
            let event = caller.event(EventKind::LoggedIn, &session.record);
            self.emit(Event { session_id: None, ..event });
            return Ok(minted.into_pair_without_refresh());
        }

        let (mut store, mut limit) = (self.store()?, None);
        if let Some(most) = session.policy.max_per_user {
            let found =
                self.live_sessions(&mut store, &session.record.subject, TimeBudget::Half).await;
            limit = Some((most, found.map(|found| PriorSessions::rank_after(&mut session, found))));
        }
        self.insert_new(&mut store, &session).await?;
        let record = &session.record;

        // From here on the login succeeds. After an error the caller would have neither the old
        // session nor the new one, and the unused new one would count towards `max_per_user`.
        let pair = minted.into_pair(&token, record.expires_at, record.created_at);
        let (caller, start) = (caller.clone(), store.timeout_start());
        self.to_completion(async move |service| {
            let mut store = service.store()?.timed_from(start);
            let mut changed = service.end_replaced(&mut store, &caller.replaces, &caller).await;
            service.emit(caller.event(EventKind::LoggedIn, &session.record));
            if let Some((most, prior)) = limit
                && let Err(error) =
                    service.evict(&mut store, &session, most, prior, &caller, &mut changed).await
            {
                tracing::warn!(target: "tokenwheel", %error, "`max_per_user` waits for the next login");
            }
            match changed.is_empty() {
                true => service.purge_if_due().await,
                false => service.settle(changed).await,
            }
            Ok(pair)
        })
        .await
    }

    pub(super) async fn insert_new(
        &self,
        store: &mut Store<'_>,
        new: &StoredSession,
    ) -> Result<(), Error> {
        let is_ours = |found| {
            self.read_session(found, new.record.created_at).is_ok_and(|it| it.began_as(&new.state))
        };
        match store.insert(&new.record, is_ours).await? {
            true => Ok(()),
            false => Err(Error::config("the random source gave a session id that is in use")),
        }
    }

    /// Ends sessions that a newer login has replaced, and returns the shards to
    /// [`settle`](Self::settle). A failure is only logged.
    pub(crate) async fn end_replaced(
        &self,
        store: &mut Store<'_>,
        sessions: &[RecordId],
        caller: &Caller,
    ) -> Vec<Shard> {
        // A browser's come from its cookies, and any other caller's from claims that have verified.
        let whose = if caller.is_browser { Whose::OwnApplication } else { Whose::Any };
        for id in sessions {
            let (kind, budget) = (EventKind::SessionReplaced, TimeBudget::Half);
            let end = async {
                let Some(record) = self.load_to_end(store, id, whose).await? else {
                    return Ok(false);
                };
                self.end_session(store, &record, kind, caller, budget).await
            };
            if let Err(error) = end.await {
                let message =
                    "the session that a login replaces may live on: its end is not confirmed";
                tracing::warn!(target: "tokenwheel", %error, session_id = id.as_str(), "{message}");
            }
        }
        sessions.iter().filter_map(RecordId::shard).collect()
    }

    async fn evict(
        &self,
        store: &mut Store<'_>,
        new: &StoredSession,
        most: u32,
        prior: Result<PriorSessions, Error>,
        caller: &Caller,
        changed: &mut Vec<Shard>,
    ) -> Result<(), Error> {
        let prior = prior?;
        let live = self.live_sessions(store, &new.record.subject, TimeBudget::All).await?;
        for record in prior.to_evict(most, new, &caller.replaces, &live) {
            changed.extend(record.id.shard());
            self.end_session(store, record, EventKind::SessionEvicted, caller, TimeBudget::All)
                .await?;
        }
        Ok(())
    }
}
