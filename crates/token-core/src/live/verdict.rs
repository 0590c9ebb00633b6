//! What a cache may answer. It can only pass a token: every refusal comes from the store.

use std::time::Duration;

use chrono::{DateTime, Utc};

use super::moment::Moment;
use super::view::{Check, LogView};
use crate::store::Shard;

/// A change that is not in the log is seen within a minute. This leaves a stream time to ask.
pub(crate) const MAX_PROOF_AGE: Duration = Duration::from_secs(55);

/// The store's word that one token was live.
#[derive(Clone, Copy)]
pub(crate) struct Proof {
    /// The [view's version](LogView::version) and the time, both from *before* the store was asked.
    pub(crate) version: u64,
    pub(crate) asked_at: Moment,
    /// At most [`MAX_PROOF_AGE`].
    pub(crate) max_age: Duration,
    /// Those of the token's session and of its place on the denylist.
    pub(crate) shards: [Option<Shard>; 2],
    pub(crate) session_expires_at: Option<DateTime<Utc>>,
}

/// After any verdict but `Pass` and `ReadLog`, the store is asked.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Verdict {
    /// Something in one of the token's shards has changed.
    Changed,
    /// The proof is too old, or the session may have expired.
    Expired,
    /// A change may have been missed.
    Doubt,
    /// The log was read too long ago. Read it, and decide again.
    ReadLog,
    Pass,
}

pub(crate) fn verdict_for(proof: &Proof, view: &LogView, check: &Check, now: Moment) -> Verdict {
    if proof.shards.iter().flatten().any(|shard| view.changed_at(*shard) > proof.version) {
        Verdict::Changed
    } else if !now.is_within(proof.max_age, proof.asked_at)
        || proof.session_expires_at.is_some_and(|expiry| expiry <= now.wall)
    {
        Verdict::Expired
    } else if view.flushed_at() > proof.version || !view.is_trusted(now) {
        Verdict::Doubt
    } else if !view.is_fresh_for(check) {
        Verdict::ReadLog
    } else {
        Verdict::Pass
    }
}
