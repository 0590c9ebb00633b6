//! How often a browser's session rotates.
//!
//! A browser has requests under way that carry the token before the current one, and a second
//! rotation would turn those into reuse. An access token that runs out leaves them time to arrive.
//! One whose key is gone does not, so the time since the browser got the current token is counted.
//!
//! Another client's token gets no such leave, also if it comes in a cookie: each use spends it.

use std::time::Duration;

use chrono::{DateTime, Utc};

use super::StoredSession;

#[derive(Clone, Copy)]
pub(crate) struct Pace {
    /// How long the generator's tokens last.
    pub(crate) usual: Duration,
    /// Whether the browser's access token ran out, and was not refused for another reason.
    pub(crate) has_expired: bool,
}

impl Pace {
    pub(super) fn is_too_soon(self, session: &StoredSession, now: DateTime<Utc>) -> bool {
        // Were retries to count for an expired token too, a thief could stop all rotation with them.
        let since = if self.has_expired { session.state.last_used_at } else { session.last_use };
        session.state.is_browser && age(since, now) < session.policy.access_lifetime(self.usual) / 2
    }
}

/// Zero for a time that another instance's clock put ahead of ours.
pub(crate) fn age(since: DateTime<Utc>, now: DateTime<Utc>) -> Duration {
    (now - since).to_std().unwrap_or_default()
}
