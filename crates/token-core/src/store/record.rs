//! What a store keeps.

use chrono::{DateTime, Utc};

use super::RecordId;
use crate::RefreshTokenMetadata;
use crate::limits::never;

/// A refresh token, a login session, an API key, a one-time token, or the denylist entry of a revoked access token.
///
/// These are its fields for good: whatever a later release needs to remember goes inside `state`,
/// so a store written today keeps working.
#[derive(derive_more::Debug, Clone, PartialEq, Eq)]
pub struct Record {
    /// The primary key. It also tells the record's kind.
    pub id: RecordId,
    /// Whose it is; at most 255 bytes. That of a denylist entry is empty, which keeps it out of
    /// every list. Index the ones that are not.
    pub subject: String,
    /// A token's family; at most 255 bytes. Empty for the other kinds. Index the ones that are not.
    #[debug(skip)]
    pub family: String,
    /// Whether it was rotated away or revoked.
    pub revoked: bool,
    /// When it stops mattering. Index it, for the purge.
    pub expires_at: DateTime<Utc>,
    /// When it was first stored.
    pub created_at: DateTime<Utc>,
    /// What a swap compares: for a session, a digest that every write changes. Empty for the other
    /// kinds.
    #[debug(skip)]
    pub secret_hash: String,
    /// The core's own, versioned notes; at most 4096 bytes. Keep them as they are, and out of logs.
    #[debug(skip)]
    pub state: String,
    /// Where the login came from. Keep it as JSON: its time has nanoseconds.
    pub metadata: RefreshTokenMetadata,
}

impl Record {
    pub(crate) fn denylist_entry(
        id: RecordId,
        now: DateTime<Utc>,
        expires_at: DateTime<Utc>,
    ) -> Self {
        Self {
            id,
            subject: String::new(),
            family: String::new(),
            revoked: false,
            expires_at,
            created_at: now,
            secret_hash: String::new(),
            state: "1".to_owned(),
            metadata: RefreshTokenMetadata { created_at: now, ..RefreshTokenMetadata::default() },
        }
    }

    /// What [`list`](super::RecordStore::list) gives in the place of a session whose stored form
    /// cannot be decoded. It counts as live, and no token is accepted for it.
    pub fn damaged_session(id: RecordId, subject: &str) -> Self {
        let entry = Self::denylist_entry(id, DateTime::UNIX_EPOCH, never());
        Self { subject: subject.to_owned(), state: String::new(), ..entry }
    }

    /// Whether it is neither revoked nor expired at `now`.
    pub fn is_live(&self, now: DateTime<Utc>) -> bool {
        !self.revoked && self.expires_at > now
    }
}
