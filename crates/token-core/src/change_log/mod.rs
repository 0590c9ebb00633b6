//! The change log: one record that tells caches in which shards a token has been refused lately.
//!
//! It has a session's kind of id and no subject, so a store keeps it like any other record. One store
//! has one log for all realms, since a revoked access token is revoked in all of them.
//!
//! Format 1 of its state is `1.` and the base64url of these bytes:
//!
//! | Bytes | Field |
//! |---|---|
//! | 12 | a random name, which tells it from an earlier log |
//! | 6 for each entry | a shard (2) and a random stamp (4); the oldest first, and at most 200 |
//!
//! A change moves its shard to the end with a new stamp. Counting changes would not do: after a
//! failover the same count can be given to another change of the same shard.

mod write;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use chrono::{DateTime, TimeDelta, Utc};

pub(crate) use self::write::{append, keep, try_writing};
use crate::limits::{CLOCK_MARGIN, storable};
use crate::rotation::state_digest;
use crate::store::{Record, RecordId, Shard};

/// Part of format 1, since a reader knows by it whether entries were dropped. A full log still fits
/// into a PostgreSQL row without TOAST.
const CAPACITY: usize = 200;

/// Nobody renews the log once the last cache has gone, and changes then stop writing to it.
const LIFETIME: TimeDelta = TimeDelta::minutes(20);
const RENEW_WITHIN: TimeDelta = TimeDelta::minutes(12);

/// How far ahead a writer's clock may be.
const MAX_CLOCK_SKEW: TimeDelta = TimeDelta::minutes(5);

type Name = [u8; 12];
type Stamp = [u8; 4];
type Entry = [u8; 6];

#[derive(Clone)]
pub(crate) struct ChangeLog {
    name: Name,
    entries: Vec<Entry>,
    expires_at: DateTime<Utc>,
}

impl ChangeLog {
    fn new(name: Name, now: DateTime<Utc>) -> Self {
        Self { name, entries: Vec::new(), expires_at: storable(now + LIFETIME) }
    }

    /// `None` if it is revoked, damaged or of a later format. Nobody caches under such a log.
    pub(crate) fn read(record: &Record) -> Option<Self> {
        let encoded = record.state.strip_prefix("1.").filter(|_| !record.revoked)?;
        let bytes = BASE64_URL_SAFE_NO_PAD.decode(encoded).ok()?;
        let (name, entries) = bytes.split_first_chunk()?;
        let (entries, []) = entries.as_chunks() else { return None };
        Some(Self { name: *name, entries: entries.to_vec(), expires_at: record.expires_at })
    }

    /// Its `secret_hash` covers the entries and the expiry, so no swap undoes another.
    fn to_record(&self, created_at: DateTime<Utc>) -> Record {
        let bytes = [&self.name, self.entries.as_flattened()].concat();
        let state = format!("1.{}", BASE64_URL_SAFE_NO_PAD.encode(bytes));
        let secret_hash = state_digest(&state, self.expires_at);
        let empty = Record::denylist_entry(RecordId::change_log(), created_at, self.expires_at);
        Record { state, secret_hash, ..empty }
    }

    fn push(&mut self, shards: &[Shard], stamp: Stamp) {
        for &shard in shards {
            let ([a, b], [c, d, e, f]) = (shard.0, stamp);
            self.entries.retain(|entry| shard_of(entry) != shard);
            self.entries.push([a, b, c, d, e, f]);
        }
        self.entries.drain(..self.entries.len().saturating_sub(CAPACITY));
    }

    /// Whether every writer still appends to it. One whose clock is ahead takes it for expired early.
    pub(crate) fn is_trusted(&self, now: DateTime<Utc>) -> bool {
        self.expires_at - now > MAX_CLOCK_SKEW + CLOCK_MARGIN
    }

    pub(crate) fn needs_renewal(&self, now: DateTime<Utc>) -> bool {
        self.expires_at - now < RENEW_WITHIN
    }

    /// Whether it makes a cache that read `earlier`, or any log before that, ask about these shards.
    fn announces(&self, shards: &[Shard], earlier: &Self) -> bool {
        self.changes_since(earlier).is_some_and(|it| shards.iter().all(|shard| it.contains(shard)))
            || self.name != earlier.name
    }

    /// The shards that changed since `earlier` was read. `None` if that cannot be known: this is
    /// another log, it has dropped entries that `earlier` never had, or a failover has lost some.
    pub(crate) fn changes_since(&self, earlier: &Self) -> Option<Vec<Shard>> {
        if self.name != earlier.name {
            return None;
        }
        if self.entries == earlier.entries {
            return Some(Vec::new());
        }
        let known = self.entries.iter().take_while(|entry| earlier.entries.contains(entry));
        let (known, new) = self.entries.split_at(known.count());
        let changed = Vec::from_iter(new.iter().map(shard_of));
        let mut unchanged = earlier.entries.clone();
        unchanged.retain(|entry| !changed.contains(&shard_of(entry)));
        // The oldest entries go first. So if the oldest one is known, no unknown one has gone.
        let follows = match self.entries.len() < CAPACITY {
            true => unchanged == known,
            false => !known.is_empty() && unchanged.ends_with(known),
        };
        follows.then_some(changed)
    }
}

fn shard_of(entry: &Entry) -> Shard {
    Shard([entry[0], entry[1]])
}

#[cfg(test)]
mod tests;
