//! One-time tokens: using them here, and issuing them in `issue`.

mod issue;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use chrono::{DateTime, Utc};
use serde::Serialize;
use serde_json::Value;

pub use self::issue::NewOneTimeToken;
use super::{Store, TokenService};
use crate::opaque::{ONE_TIME_TOKEN, Secret};
use crate::rotation::{Kind, SessionState, StoredSession};
use crate::store::handle::needs_read_back;
use crate::store::{RecordId, TimeBudget};
use crate::{Error, Event, EventKind, Refusal, subject};

const MAX_TRIES: u8 = 5;

/// A swap loses only to another write, and a token gets few: its tries, and its end.
const MAX_SWAPS: usize = 16;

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

    fn of(StoredSession { record, state, .. }: StoredSession) -> Result<Self, Error> {
        let Kind::OneTime { data, .. } = state.kind else { return Err(Refusal::Spent.into()) };
        let tries_left = MAX_TRIES.saturating_sub(state.tries);
        Ok(Self { subject: record.subject, data, expires_at: record.expires_at, tries_left })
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
        let (secret, mut store) = (Secret::parse(&ONE_TIME_TOKEN, token)?, self.store_to_read()?);
        let id = secret.record_id(&self.0.realm);
        let check = |stored: &StoredSession| self.check_usable(stored, purpose, &secret);
        OneTimeToken::of(self.update(&mut store, &id, check).await?)
    }

    /// [`peek_one_time_token`](Self::peek_one_time_token), but it counts a try. Call it **before** you
    /// check a code that could be guessed, and redeem the token if the code is right.
    ///
    /// The sixth try gets [`Refusal::TooManyTries`], however calls race. A token takes over the count
    /// of an unexpired one that it replaces, so asking for a new token gives no more guesses. The count
    /// ends when the token is redeemed or revoked, or expires.
    #[doc(alias("second factor", "MFA", "TOTP"))]
    #[tracing::instrument(target = "tokenwheel", name = "try_one_time_token", skip_all)]
    pub async fn try_one_time_token(
        &self,
        purpose: &str,
        token: &str,
    ) -> Result<OneTimeToken, Error> {
        let (secret, mut store) = (Secret::parse(&ONE_TIME_TOKEN, token)?, self.store()?);
        let count = |stored: &StoredSession| match self.check_usable(stored, purpose, &secret)? {
            state if state.tries >= MAX_TRIES => Err(Refusal::TooManyTries),
            state => Ok(SessionState { tries: state.tries + 1, ..state }),
        };
        OneTimeToken::of(self.update(&mut store, &secret.record_id(&self.0.realm), count).await?)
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
        let (secret, mut store) = (Secret::parse(&ONE_TIME_TOKEN, token)?, self.store()?);
        let id = secret.record_id(&self.0.realm);

        // The winner puts a nonce in the place of the hash. That tells its own write from another's
        // after a lost reply.
        let mut nonce = [0; 16];
        self.0.random.fill(&mut nonce)?;
        let nonce = BASE64_URL_SAFE_NO_PAD.encode(nonce);
        let is_won = |stored: &StoredSession| stored.state.token_hash == nonce;
        let spend = |stored: &StoredSession| match is_won(stored) {
            true => Ok(stored.state.clone()),
            false => {
                let state = self.check_usable(stored, purpose, &secret)?;
                Ok(SessionState { token_hash: nonce.clone(), ..state })
            }
        };
        self.update(&mut store, &id, spend).await?;

        // A swap waits for no replica, and a revocation does. If a failover has lost the swap, the
        // read shows it.
        store.revoke_session(&id, TimeBudget::All).await?;
        let won = self.load_session(&mut store, &id).await?.filter(is_won).ok_or(Refusal::Spent)?;
        self.emit(Event::new(EventKind::OneTimeTokenRedeemed, &won.record.subject));
        OneTimeToken::of(won)
    }

    /// The state of `stored`, if `secret` may use it now.
    fn check_usable(
        &self,
        stored: &StoredSession,
        purpose: &str,
        secret: &Secret,
    ) -> Result<SessionState, Refusal> {
        if !(stored.has_secret(secret)
            && self.knows(stored)
            && stored.record.is_live(self.0.clock.now()))
        {
            return Err(Refusal::Spent);
        }
        stored.is_for(purpose).then(|| stored.state.clone()).ok_or(Refusal::WrongKind)
    }

    /// Gives a record the state that `change` makes of it, and starts again if another write gets in
    /// first. A state that `change` leaves as it is is not written.
    async fn update(
        &self,
        store: &mut Store<'_>,
        id: &RecordId,
        change: impl Fn(&StoredSession) -> Result<SessionState, Refusal>,
    ) -> Result<StoredSession, Error> {
        let mut failure = None;
        for _ in 0..MAX_SWAPS {
            let stored = self.load_session(store, id).await?.ok_or(Refusal::Spent)?;
            let next = stored.with_state(change(&stored)?);
            if next.state == stored.state {
                return Ok(stored);
            }
            // The last swap failed, and has not left what it was to write.
            failure.map_or(Ok(()), Err)?;
            let outcome = store.swap(id, &stored.record.secret_hash, &next.record).await;
            if !needs_read_back(&outcome) {
                return outcome.map(|_| next);
            }
            failure = outcome.err();
        }
        Err(Error::unavailable(
            "a one-time token was written again each time that it was to be changed",
        ))
    }
}
