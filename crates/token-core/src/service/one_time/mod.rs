//! One-time tokens: using them here, issuing them in `issue`, and counting guesses in `tries`.

mod issue;
mod tries;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use chrono::{DateTime, Utc};
use serde::Serialize;
use serde_json::Value;

pub use self::issue::NewOneTimeToken;
use self::tries::{Counter, MAX_TRIES};
use super::{Store, TokenService};
use crate::opaque::{ONE_TIME_TOKEN, Secret};
use crate::rotation::{Kind, SessionState, StoredSession};
use crate::store::handle::needs_read_back;
use crate::store::{Record, Scope, TimeBudget};
use crate::{Error, Event, EventKind, Refusal, subject};

/// What a one-time token was issued with. Its `Debug` hides the data.
#[derive(derive_more::Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct OneTimeToken {
    /// For whom it was issued.
    pub subject: String,
    /// Its [data](NewOneTimeToken::data), or `Null`.
    #[debug(skip)]
    pub data: Value,
    /// When it expires.
    pub expires_at: DateTime<Utc>,
    /// How many more [tries](TokenService::try_one_time_token) it has.
    pub tries_left: u8,
}

impl OneTimeToken {
    /// The id in a subject `user:<id>`.
    pub fn user_id(&self) -> Option<&str> {
        self.subject.strip_prefix(subject::USER)
    }

    fn of(StoredSession { record, state, .. }: StoredSession, tries_left: u8) -> Self {
        let data = if let Kind::OneTime { data, .. } = state.kind { data } else { Value::Null };
        Self { subject: record.subject, data, expires_at: record.expires_at, tries_left }
    }
}

impl TokenService {
    /// Looks at a one-time token, and spends nothing. Use it for the `GET` of a link, since mail
    /// scanners open links, and redeem the token in the `POST` of that page's form.
    ///
    /// A token that has expired, or was redeemed, replaced or revoked, gets [`Refusal::Spent`]. One
    /// of another purpose gets [`Refusal::WrongKind`].
    #[tracing::instrument(target = "tokenwheel", name = "peek_one_time_token", skip_all)]
    pub async fn peek_one_time_token(
        &self,
        purpose: &str,
        token: &str,
    ) -> Result<OneTimeToken, Error> {
        let mut store = self.store_to_read()?;
        let (stored, counter) = self.load_usable(&mut store, purpose, token).await?;
        Ok(OneTimeToken::of(stored, self.tries_left(&mut store, &counter).await?))
    }

    /// [`peek_one_time_token`](Self::peek_one_time_token), but it counts a try. Call it **before** you
    /// check a code that could be guessed, and redeem the token if the code is right.
    ///
    /// The sixth try gets [`Refusal::TooManyTries`], however calls race. A subject's tokens of one
    /// purpose share the count, so neither a new token nor a logout gives more guesses. It ends when one
    /// of them is redeemed, or the last one expires.
    #[doc(alias("second factor", "MFA", "TOTP"))]
    #[tracing::instrument(target = "tokenwheel", name = "try_one_time_token", skip_all)]
    pub async fn try_one_time_token(
        &self,
        purpose: &str,
        token: &str,
    ) -> Result<OneTimeToken, Error> {
        let mut store = self.store()?;
        let (stored, counter) = self.load_usable(&mut store, purpose, token).await?;
        let tries_left = self.count_try(&mut store, &counter, stored.record.expires_at).await?;
        Ok(OneTimeToken::of(stored, tries_left))
    }

    /// Spends a one-time token. Of any number of racing calls on any instances, exactly one succeeds,
    /// and that is as durable as a logout. It is refused as by
    /// [`peek_one_time_token`](Self::peek_one_time_token).
    ///
    /// After [`Error::Unavailable`], or if this future is dropped, the token may be spent with no winner.
    #[doc(alias("magic link", "password reset"))]
    #[tracing::instrument(target = "tokenwheel", name = "redeem_one_time_token", skip_all)]
    pub async fn redeem_one_time_token(
        &self,
        purpose: &str,
        token: &str,
    ) -> Result<OneTimeToken, Error> {
        let mut store = self.store()?;
        let (stored, counter) = self.load_usable(&mut store, purpose, token).await?;
        let tries_left = self.tries_left(&mut store, &counter).await?;
        self.spend(&mut store, &stored).await?;
        self.emit(Event::new(EventKind::OneTimeTokenRedeemed, &stored.record.subject));
        if tries_left < MAX_TRIES
            && let Err(error) = self.forget_tries(&mut store, &counter).await
        {
            tracing::warn!(target: "tokenwheel", %error, "a redeemed token's tries still count");
        }
        Ok(OneTimeToken::of(stored, tries_left))
    }

    /// This is the only swap that a token's record gets. It puts a nonce in the place of the hash, which
    /// tells the winner's write from another's after a lost reply.
    async fn spend(&self, store: &mut Store<'_>, stored: &StoredSession) -> Result<(), Error> {
        let (id, mut nonce) = (&stored.record.id, [0; 16]);
        self.0.random.fill(&mut nonce)?;
        let token_hash = BASE64_URL_SAFE_NO_PAD.encode(nonce);
        let spent = stored.with_state(SessionState { token_hash, ..stored.state.clone() }).record;
        let is_ours = |found: Option<Record>| found.is_some_and(|it| it.state == spent.state);

        let outcome = store.swap(id, &stored.record.secret_hash, &spent).await;
        if !(needs_read_back(&outcome) && is_ours(store.load(id).await?) || outcome?) {
            return Err(Refusal::Spent.into());
        }
        // A swap waits for no replica, and a revocation does. If a failover has lost the swap, the
        // read shows it.
        store.revoke(Scope::Record(id), TimeBudget::All).await?;
        is_ours(store.load(id).await?).then_some(()).ok_or(Refusal::Spent.into())
    }

    async fn load_usable(
        &self,
        store: &mut Store<'_>,
        purpose: &str,
        token: &str,
    ) -> Result<(StoredSession, Counter), Error> {
        let secret = Secret::parse(&ONE_TIME_TOKEN, token)?;
        let stored = self.load_secret(store, &secret).await?;
        let stored = stored.filter(|it| it.record.is_live(store.now())).ok_or(Refusal::Spent)?;
        if !stored.is_for(purpose) {
            return Err(Refusal::WrongKind.into());
        }
        let counter = self.counter(&stored, purpose)?;
        Ok((stored, counter))
    }
}
