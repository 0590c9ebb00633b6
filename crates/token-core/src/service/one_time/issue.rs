//! Issuing a one-time token, and voiding the earlier ones.
//!
//! A new token is stored first, one generation above those that it found. Its issuer then lists the
//! subject's tokens of the purpose, and revokes those that rank below its own. It revokes its own too if
//! one ranks above. Of two issuers that race, at least one sees the other, so one token is left.

use std::time::Duration;

use serde_json::Value;

use crate::claims::check_data;
use crate::limits::{BATCH, check_id};
use crate::opaque::ONE_TIME_TOKEN;
use crate::rotation::{Kind, SessionState};
use crate::service::TokenService;
use crate::service::secrets::{Owner, checked_lifetime};
use crate::store::{Record, RecordId};
use crate::{Error, Event, EventKind, VerifiedClaims};

/// A token's generation and id.
type Rank = (u64, RecordId);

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
        let lifetime = Some(checked_lifetime(*lifetime)?);
        self.check_owner(&mut store, owner).await?;

        let highest = self.ranked(subject, purpose).await?.pop();
        let generation = highest.map_or(0, |(generation, _)| generation.saturating_add(1));
        let kind = Kind::OneTime { purpose: purpose.clone(), data: data.clone() };
        let state = SessionState { kind, generation, ..SessionState::default() };
        let secret = self.new_secret(&ONE_TIME_TOKEN, subject)?;
        let stored = self.store_secret(&mut store, &secret, subject, state, lifetime).await?;
        let (counter, Record { id, expires_at, .. }) =
            (self.counter(&stored, purpose)?, stored.record);
        // After an error nobody has the secret, and the record stays until it is replaced or expires.
        self.check_owner(&mut store, owner).await?;
        self.void_up_to((generation, id), subject, purpose).await?;
        self.keep_tries(&mut self.store()?, &counter, expires_at).await?;

        self.emit(Event::new(EventKind::OneTimeTokenIssued, subject));
        self.purge_if_due().await;
        Ok(secret.encode())
    }

    /// The ranks of a subject's live tokens of a purpose, the highest last.
    async fn ranked(&self, subject: &str, purpose: &str) -> Result<Vec<Rank>, Error> {
        let found =
            self.list_aliases(subject).await?.into_iter().filter_map(|it| self.readable(it));
        let found = found.filter(|it| it.is_for(purpose) && self.knows(it));
        let mut ranked = Vec::from_iter(found.map(|it| (it.state.generation, it.record.id)));
        ranked.sort();
        Ok(ranked)
    }

    /// Revokes the tokens of rank `from` and below, but never the highest. It works downwards and lists
    /// again after each batch, so that issuers who race share the work.
    async fn void_up_to(&self, mut from: Rank, subject: &str, purpose: &str) -> Result<(), Error> {
        loop {
            let mut ranked = self.ranked(subject, purpose).await?;
            ranked.pop();
            ranked.retain(|rank| *rank <= from);
            let batch = ranked.split_off(ranked.len().saturating_sub(BATCH));
            self.end_records(&Vec::from_iter(batch.into_iter().map(|(_, id)| id))).await?;
            let Some(next) = ranked.pop() else { return Ok(()) };
            from = next;
        }
    }
}
