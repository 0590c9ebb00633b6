//! Creating an API key.

use std::time::Duration;

use serde::Serialize;

use super::ApiKey;
use crate::limits::check_id;
use crate::opaque::API_KEY;
use crate::rotation::{Kind, SessionState};
use crate::service::secrets::{Owner, checked_lifetime};
use crate::service::{Store, TokenService};
use crate::store::TimeBudget;
use crate::{Error, Event, EventKind, Grant, VerifiedClaims};

/// The form's prefix, and 28 of the 256 random bits.
const SHOWN_CHARACTERS: usize = 10;

/// What an API key is to be. See [`TokenService::create_api_key`].
#[derive(Debug, Clone)]
#[must_use]
pub struct NewApiKey {
    name: String,
    grant: Grant,
    lifetime: Option<Duration>,
}

impl NewApiKey {
    /// A key that lasts 90 days, and has all of its owner's claims. The name has 1 to 255 bytes, and
    /// need not be unique.
    pub fn new(name: impl Into<String>) -> Self {
        let lifetime = Some(Duration::from_secs(90 * 86_400));
        Self { name: name.into(), grant: Grant::new(), lifetime }
    }

    /// Gives it a scope, and claims such as a tenant. The grant must have no times. A key with a
    /// scope passes only where [one of its names is accepted](crate::ApiKeyVerifier::scope).
    pub fn grant(self, grant: Grant) -> Self {
        Self { grant, ..self }
    }

    /// Sets how long it lasts. Using it does not extend that.
    pub fn lifetime(self, lifetime: Duration) -> Self {
        Self { lifetime: Some(lifetime), ..self }
    }

    /// Makes it last until it is revoked. Its record then stays until its owner is
    /// [erased](TokenService::erase).
    pub fn never_expires(self) -> Self {
        Self { lifetime: None, ..self }
    }

    fn check(&self) -> Result<(), Error> {
        check_id("API key's name", &self.name)?;
        let Grant { lifetime_secs, max_lifetime_secs, reuse_grace_secs, .. } = self.grant;
        if lifetime_secs.or(max_lifetime_secs).or(reuse_grace_secs).is_some() {
            return Err(Error::InvalidInput(
                "an API key's grant has only a scope and claims; give the key a `lifetime`"
                    .to_owned(),
            ));
        }
        self.grant.check()
    }
}

/// A new API key with its secret. It serializes as one object, and its `Debug` hides the secret.
#[derive(derive_more::Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct CreatedApiKey {
    /// What a script sends as `Authorization: Bearer`. Show it now: the store has only its hash.
    #[debug(skip)]
    pub secret: String,
    /// The key as it is listed.
    #[serde(flatten)]
    pub key: ApiKey,
}

impl TokenService {
    /// Creates an API key for a user who is signed in. An [`ApiKeyVerifier`](crate::ApiKeyVerifier)
    /// checks it. No key survives a [`logout_everywhere`](Self::logout_everywhere) that races this
    /// call, or that came since `user` was verified.
    ///
    /// | Error | If |
    /// |---|---|
    /// | [`Refusal::NotALogin`](crate::Refusal::NotALogin) | `user` is from an API key, from [`mint`](Self::mint), or of no session of this application. |
    /// | [`Error::InvalidScope`] | `user` has a scope, and the key has none or a wider one. |
    /// | [`Error::InvalidInput`] | The subject has [as many keys as it may](crate::SessionConfig::max_api_keys). Calls that race for the last place may all get this. |
    ///
    /// The key does not inherit what the session was granted. Check that the user may have the claims
    /// in its grant, and demand a [recent login](Self::require_recent_login): a key outlasts a session.
    ///
    /// ```
    /// use token_core::{Error, Grant, NewApiKey, TokenService, VerifiedClaims};
    ///
    /// async fn create(tokens: &TokenService, user: &VerifiedClaims) -> Result<String, Error> {
    ///     let key = NewApiKey::new("nightly backup").grant(Grant::new().scope("read"));
    ///     Ok(tokens.create_api_key(user, &key).await?.secret)
    /// }
    /// ```
    #[doc(alias = "personal access token")]
    pub async fn create_api_key(
        &self,
        user: &VerifiedClaims,
        key: &NewApiKey,
    ) -> Result<CreatedApiKey, Error> {
        self.create_key(Owner::SignedIn(user), key).await
    }

    /// [`create_api_key`](Self::create_api_key) for an operator, or for a user of another issuer. It
    /// checks no login. Write `subject` as the claims callback does, such as `user:123`.
    pub async fn create_api_key_for(
        &self,
        subject: &str,
        key: &NewApiKey,
    ) -> Result<CreatedApiKey, Error> {
        self.create_key(Owner::Subject(subject), key).await
    }

    #[tracing::instrument(target = "tokenwheel", name = "create_api_key", skip_all)]
    async fn create_key(&self, owner: Owner<'_>, new: &NewApiKey) -> Result<CreatedApiKey, Error> {
        new.check()?;
        let (mut store, subject) = (self.store()?, owner.subject());
        let lifetime = new.lifetime.map(checked_lifetime).transpose()?;
        self.check_room(&mut store, owner, 1).await?;
        if matches!(owner, Owner::SignedIn(user) if !new.grant.is_within_scope_of(user)) {
            return Err(Error::InvalidScope);
        }

        let secret = self.new_secret(&API_KEY, subject)?;
        let text = secret.encode();
        let kind = Kind::ApiKey { name: new.name.clone(), prefix: text[..SHOWN_CHARACTERS].into() };
        let grant = Some(new.grant.clone()).filter(|grant| *grant != Grant::new());
        let state = SessionState { kind, grant, ..SessionState::default() };
        let stored = self.store_secret(&mut store, &secret, subject, state, lifetime).await?;
        if let Err(error) = self.check_room(&mut store, owner, 0).await {
            // Nobody has the secret, so if this fails the key is only listed.
            _ = self.store()?.revoke_session(&stored.record.id, TimeBudget::Half).await;
            return Err(error);
        }

        let key = ApiKey::of(&stored).expect("it was made as a key");
        let event = Event::new(EventKind::ApiKeyCreated, subject);
        self.emit(Event { session_id: Some(&key.id), ..event });
        self.purge_if_due().await;
        Ok(CreatedApiKey { secret: text, key })
    }

    /// Checks the owner, and that they may have `more` keys.
    async fn check_room(
        &self,
        store: &mut Store<'_>,
        owner: Owner<'_>,
        more: usize,
    ) -> Result<(), Error> {
        self.check_owner(store, owner).await?;
        let most = self.0.policy.max_api_keys;
        if self.list_api_keys(store, owner.subject()).await?.len() + more > most as usize {
            return Err(Error::InvalidInput(format!(
                "a subject may have {most} API keys (`max_api_keys`); revoke one first"
            )));
        }
        Ok(())
    }
}
