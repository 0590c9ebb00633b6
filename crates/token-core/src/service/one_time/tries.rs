//! Counting the tries of one-time tokens.
//!
//! A subject's tokens of one purpose share a counter, so a new token gives no more guesses. It is a
//! record of its own, whose id and subject are digests. No logout reaches it, or whoever may log out
//! could guess without end. It counts until the last of its tokens expires, and is stored for a minute
//! more, since clocks differ.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use chrono::{DateTime, Utc};

use crate::limits::{CLOCK_MARGIN, storable};
use crate::rotation::{Kind, SessionState, StoredSession};
use crate::service::{Store, TokenService};
use crate::store::{RecordId, Shard, labelled_hash};
use crate::{Error, Refusal, subject};

pub(super) const MAX_TRIES: u8 = 5;

/// A swap loses only to another write, and a counter gets few.
const MAX_SWAPS: usize = 16;

/// Where a counter is stored.
pub(super) struct Counter {
    id: RecordId,
    subject: String,
}

/// The tries so far, and until when they count.
type Count = (u8, DateTime<Utc>);

impl TokenService {
    /// The subject of `subject`'s counters, which is the same for both of its aliases.
    pub(in crate::service) fn counters_of(subject: &str) -> Result<String, Error> {
        let first = subject::aliases(subject)?.into_iter().min().unwrap_or_default();
        let digest = BASE64_URL_SAFE_NO_PAD.encode(labelled_hash("tries", first.as_bytes()));
        Ok([subject::TRIES_PREFIX, &digest].concat())
    }

    pub(super) fn counter(&self, token: &StoredSession, purpose: &str) -> Result<Counter, Error> {
        let (subject, realm) = (Self::counters_of(&token.record.subject)?, &self.0.realm);
        let names = serde_json::json!([subject, purpose, token.state.names]).to_string();
        let digest = labelled_hash("counter", names.as_bytes());
        let shard = Shard::of(&realm.stored_subject(&subject)?);
        Ok(Counter { id: RecordId::for_session(shard, &digest, realm.name()), subject })
    }

    pub(super) async fn tries_left(
        &self,
        store: &mut Store<'_>,
        counter: &Counter,
    ) -> Result<u8, Error> {
        self.recount(store, counter, Ok).await.map(left)
    }

    /// Counts a try of a token that expires at `expiry`, and returns how many are left.
    pub(super) async fn count_try(
        &self,
        store: &mut Store<'_>,
        counter: &Counter,
        expiry: DateTime<Utc>,
    ) -> Result<u8, Error> {
        let count = |(tries, until): Count| match tries {
            // The counter may have expired with the token, since that was checked.
            _ if expiry <= self.0.clock.now() => Err(Refusal::Spent),
            MAX_TRIES.. => Err(Refusal::TooManyTries),
            _ => Ok((tries + 1, until.max(expiry))),
        };
        self.recount(store, counter, count).await.map(left)
    }

    /// Lets a new token that expires at `expiry` take over the tries so far.
    pub(super) async fn keep_tries(
        &self,
        store: &mut Store<'_>,
        counter: &Counter,
        expiry: DateTime<Utc>,
    ) -> Result<(), Error> {
        let keep =
            |(tries, until): Count| Ok((tries, if tries > 0 { until.max(expiry) } else { until }));
        self.recount(store, counter, keep).await.map(drop)
    }

    pub(super) async fn forget_tries(
        &self,
        store: &mut Store<'_>,
        counter: &Counter,
    ) -> Result<(), Error> {
        self.recount(store, counter, |(_, until)| Ok((0, until))).await.map(drop)
    }

    /// Stores what `change` makes of the count, unless that is the same. Only the store's own word
    /// counts as success, so a write that was sent twice may cost two tries, and never none.
    async fn recount(
        &self,
        store: &mut Store<'_>,
        Counter { id, subject }: &Counter,
        change: impl Fn(Count) -> Result<Count, Refusal>,
    ) -> Result<Count, Error> {
        for _ in 0..MAX_SWAPS {
            let stored = self.load_session(store, id).await?;
            let now = store.now();
            let stored = stored.filter(|it| it.record.expires_at > now);
            let old = stored.as_ref().and_then(count_of).filter(|(_, until)| *until > now);
            let old = old.unwrap_or((0, now));
            let new @ (tries, until) = change(old)?;
            if new == old || stored.as_ref().is_some_and(|it| it.record.revoked) {
                return Ok(new);
            }
            let state = SessionState { kind: Kind::Tries(tries), ..SessionState::default() };
            let next = self
                .new_record(id.clone(), subject, state, now..storable(until + CLOCK_MARGIN))
                .record;
            let is_written = match stored {
                Some(stored) => store.swap(id, &stored.record.secret_hash, &next).await?,
                None => store.insert(&next, |_| false).await?,
            };
            if is_written {
                return Ok(new);
            }
        }
        Err(Error::unavailable(
            "the count of tries was written again each time that it was to change",
        ))
    }
}

/// A counter shows as revoked if Redis has evicted its index. It then takes no write, so it is used up.
fn count_of(StoredSession { record, state, .. }: &StoredSession) -> Option<Count> {
    match state.kind {
        _ if record.revoked => Some((MAX_TRIES, record.expires_at)),
        Kind::Tries(tries) => Some((tries, record.expires_at - CLOCK_MARGIN)),
        _ => None,
    }
}

fn left((tries, _): Count) -> u8 {
    MAX_TRIES.saturating_sub(tries)
}
