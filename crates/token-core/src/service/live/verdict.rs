//! What a cache may answer. It can only pass a token: every refusal comes from the store.

use std::time::Duration;

use chrono::{DateTime, Utc};

use super::moment::Moment;
use super::view::{Check, View};
use crate::store::Shard;

/// The store's word that one token was live.
#[derive(Clone, Copy)]
pub(super) struct Proof {
    /// The [view's version](View::version) and the time, both from *before* the store was asked.
    pub(super) version: u64,
    pub(super) asked_at: Moment,
    /// A change that the store does not report is seen after this long.
    pub(super) max_age: Duration,
    /// Those of the token's session and of its place on the denylist.
    pub(super) shards: [Option<Shard>; 2],
    /// No later than the session's expiry.
    pub(super) expires_at: Option<DateTime<Utc>>,
}

/// After any verdict but `Pass` and `ReadChanges`, the store is asked.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Verdict {
    /// Something in one of the token's shards has changed.
    Changed,
    /// The proof is too old, or the session may have expired.
    Expired,
    /// A change may have been missed.
    Doubt,
    /// The lease has run out. Read the changes, and decide again.
    ReadChanges,
    Pass,
}

pub(super) fn verdict_for(proof: &Proof, view: &View, check: &Check, now: Moment) -> Verdict {
    if proof.shards.iter().flatten().any(|shard| view.changed_at(*shard) > proof.version) {
        Verdict::Changed
    } else if now.since(proof.asked_at) >= proof.max_age
        || proof.expires_at.is_some_and(|expiry| expiry <= now.wall)
    {
        Verdict::Expired
    } else if view.flushed_at() > proof.version {
        Verdict::Doubt
    } else if view.is_fresh_for(check) {
        Verdict::Pass
    } else if view.is_following(now) {
        Verdict::ReadChanges
    } else {
        Verdict::Doubt
    }
}
