//! Issuing a one-time token, and voiding the earlier ones.
//!
//! A new token is stored first, one generation above those that it found. Its issuer then lists the
//! subject's tokens of the purpose, and voids all but the highest, even if that voids its own. Of two
//! issuers that race, at least one sees the other, so one token is left.
//!
//! Voiding takes three steps, so that no race loses a try. The earlier tokens lose their hashes, which
//! stops their counts. The highest takes the largest count over. Only then are the earlier ones revoked,
//! which hides them from other issuers.

use std::time::Duration;

use serde_json::Value;

use crate::claims::check_data;
use crate::limits::check_id;
use crate::opaque::ONE_TIME_TOKEN;
use crate::rotation::{Kind, SessionState, StoredSession};
use crate::service::secrets::{Owner, expiry};
use crate::service::{Store, TokenService};
use crate::store::{RecordId, TimeBudget};
use crate::{Error, Event, EventKind, VerifiedClaims};

/// What a one-time token is to be. See [`TokenService::issue_one_time_token_for`]. Its `Debug` hides
/// the data.
#[derive(derive_more::Debug, Clone)]
#[must_use]
pub struct NewOneTimeToken {
    purpose: String,
    #[debug(skip)]
    data: Value,
    lifetime: Duration,
}

impl NewOneTimeToken {
    /// A token that lasts 15 minutes. It is good only for `purpose`, a text of your own with 1 to 255
    /// bytes, such as `password-reset`.
    pub fn new(purpose: impl Into<String>) -> Self {
        Self { purpose: purpose.into(), data: Value::Null, lifetime: Duration::from_secs(900) }
    }

    /// Attaches up to 2 KiB of JSON. It is not in the token. The store holds it as it is, unencrypted.
    pub fn data(self, data: impl Into<Value>) -> Self {
        Self { data: data.into(), ..self }
    }

    /// Sets how long it lasts.
    pub fn lifetime(self, lifetime: Duration) -> Self {
        Self { lifetime, ..self }
    }
}

impl TokenService {
    /// Issues a token that can be [redeemed](Self::redeem_one_time_token) once: for a password reset, a
    /// magic link, an invitation, or a login that awaits its second factor. It is safe in a URL, and
    /// signs nobody in by itself.
    ///
    /// `subject` is the account's, such as `user:123`, or any text where there is no account yet. The
    /// subject's earlier tokens of this purpose are voided, and
    /// [`logout_everywhere`](Self::logout_everywhere) ends them all.
    ///
    /// ```
    /// use token_core::{Error, NewOneTimeToken, TokenService};
    ///
    /// async fn reset(tokens: &TokenService) -> Result<(), Error> {
    ///     let token = tokens.issue_one_time_token_for("user:123", &NewOneTimeToken::new("reset")).await?;
    ///     assert_eq!(tokens.redeem_one_time_token("reset", &token).await?.user_id(), Some("123"));
    ///     assert!(tokens.redeem_one_time_token("reset", &token).await.is_err());
    ///     Ok(())
    /// }
    /// ```
    #[doc(alias("magic link", "password reset", "invitation"))]
    pub async fn issue_one_time_token_for(
        &self,
        subject: &str,
        token: &NewOneTimeToken,
    ) -> Result<String, Error> {
        self.issue_once(Owner::Subject(subject), token).await
    }

    /// [`issue_one_time_token_for`](Self::issue_one_time_token_for) a user who is signed in, as to
    /// confirm a new e-mail address. No token survives a logout everywhere that races this call, or
    /// that came since `user` was verified. As for [`create_api_key`](Self::create_api_key), `user`
    /// must be from a login.
    pub async fn issue_one_time_token(
        &self,
        user: &VerifiedClaims,
        token: &NewOneTimeToken,
    ) -> Result<String, Error> {
        self.issue_once(Owner::SignedIn(user), token).await
    }

    #[tracing::instrument(target = "tokenwheel", name = "issue_one_time_token", skip_all)]
    async fn issue_once(&self, owner: Owner<'_>, new: &NewOneTimeToken) -> Result<String, Error> {
        let NewOneTimeToken { purpose, data, lifetime } = new;
        check_id("purpose", purpose)?;
        check_data(data)?;
        let (mut store, subject) = (self.store()?, owner.subject());
        let expires_at = expiry(store.now(), *lifetime)?;
        self.check_owner(&mut store, owner).await?;

        let highest = self.ranked(&mut store, subject, purpose).await?.pop();
        let state = SessionState {
            kind: Kind::OneTime { purpose: purpose.clone(), data: data.clone() },
            generation: highest.map_or(0, |(generation, _)| generation.saturating_add(1)),
            ..SessionState::default()
        };
        let secret = self.new_secret(&ONE_TIME_TOKEN, subject)?;
        self.store_secret(&mut store, &secret, subject, state, expires_at).await?;
        // After an error the record stays until it expires. Nobody has its secret, and it may have
        // been given another token's count.
        self.check_owner(&mut store, owner).await?;
        let ranked = self.ranked(&mut store, subject, purpose).await?;
        self.void_all_but_last(&mut store, &ranked).await?;

        self.emit(Event::new(EventKind::OneTimeTokenIssued, subject));
        self.purge_if_due().await;
        Ok(secret.encode())
    }

    /// The generations and ids of a subject's live tokens of a purpose, the highest last.
    async fn ranked(
        &self,
        store: &mut Store<'_>,
        subject: &str,
        purpose: &str,
    ) -> Result<Vec<(u64, RecordId)>, Error> {
        let mut found = self.live_under_aliases(store, subject).await?;
        found.retain(|it| it.is_for(purpose));
        let mut ranked =
            Vec::from_iter(found.into_iter().map(|it| (it.state.generation, it.record.id)));
        ranked.sort();
        Ok(ranked)
    }

    async fn void_all_but_last(
        &self,
        store: &mut Store<'_>,
        ranked: &[(u64, RecordId)],
    ) -> Result<(), Error> {
        let Some(((_, highest), earlier)) = ranked.split_last() else { return Ok(()) };
        let mut tries = 0;
        for (_, id) in earlier {
            tries = tries.max(self.update_if_live(store, id, |it| it.token_hash.clear()).await?);
        }
        if tries > 0 {
            self.update_if_live(store, highest, |it| it.tries = it.tries.max(tries)).await?;
        }
        for (_, id) in earlier {
            store.revoke_session(id, TimeBudget::All).await?;
        }
        Ok(())
    }

    /// Returns the record's count of tries, whether it is live or not.
    async fn update_if_live(
        &self,
        store: &mut Store<'_>,
        id: &RecordId,
        change: impl Fn(&mut SessionState),
    ) -> Result<u8, Error> {
        let change = |stored: &StoredSession| {
            let mut state = stored.state.clone();
            if stored.record.is_live(self.0.clock.now()) {
                change(&mut state);
            }
            Ok(state)
        };
        match self.update(store, id, change).await {
            // It has expired, and the store has forgotten it.
            Err(Error::Refused(_)) => Ok(0),
            outcome => Ok(outcome?.state.tries),
        }
    }
}
