//! A session's revision, which grows each time that its access tokens are made stale.
//!
//! An access token carries the revision that was read before its claims were loaded, and a live
//! check passes it only while the session has that revision. Times could not do this: `iat` has whole
//! seconds, clocks differ, and a refresh may load the old roles and mint after the change.
//!
//! A store's swap compares only `secret_hash`. So from the first change on, that field is a
//! [digest](state_digest) of the whole state. Of two writes that race, one then loses and reads again: a refresh
//! cannot undo a change, nor a change a refresh.
//!
//! Before the first change, a [use](super::usage) without a rotation leaves `secret_hash` as it is,
//! as earlier releases expect. So the first change alone can overwrite such a use.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use chrono::{DateTime, Utc};

use crate::store::labelled_hash;

/// By how much one change raises a revision, less one. It is random, so that a number whose write a
/// failover lost is unlikely to be used again: that would make its tokens good again.
pub(crate) type Step = [u8; 2];

/// What the state of a changed session has in addition.
#[derive(Clone)]
pub(crate) struct Revision {
    /// Never 0, which is the revision of a session that was never changed.
    pub(super) number: u64,
    /// The time of the first change, and so of any retry that it overwrote.
    pub(super) first_changed_at: DateTime<Utc>,
    /// The hash of the current token's secret, which the record's own field no longer holds.
    pub(super) secret_hash: String,
}

impl Revision {
    pub(super) fn raised(self, step: Step) -> Self {
        Self { number: self.number.saturating_add(1 + u64::from(u16::from_be_bytes(step))), ..self }
    }
}

/// The `secret_hash` of a changed session's record, and of the change log's. It is as long as a
/// secret's hash.
pub(crate) fn state_digest(state: &str, expires_at: DateTime<Utc>) -> String {
    let data = [&expires_at.timestamp_micros().to_be_bytes(), state.as_bytes()].concat();
    BASE64_URL_SAFE_NO_PAD.encode(labelled_hash("state", &data))
}
