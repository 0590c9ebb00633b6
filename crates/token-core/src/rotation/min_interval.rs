//! The minimum interval between two rotations of a browser's session.
//!
//! A browser may have requests in flight that carry the previous token, and a second rotation would
//! turn them into reuse. Normally the access token's lifetime gives them time to arrive. But an
//! access token whose key was removed forces a refresh at once, so the age of the current token is
//! checked too.
//!
//! Only sessions that began with a browser's login have this interval. Any other refresh token is
//! spent on each use, even if it arrives in a cookie.

use std::time::Duration;

use chrono::{DateTime, Utc};

use super::StoredSession;

#[derive(Clone, Copy)]
pub(crate) struct MinInterval {
    /// How long the generator's tokens last.
    pub(crate) default_lifetime: Duration,
    /// Whether the browser's access token expired, as opposed to being refused for another reason.
    pub(crate) has_expired: bool,
}

impl MinInterval {
    pub(super) fn is_too_soon(self, session: &StoredSession, now: DateTime<Utc>) -> bool {
        // For an expired access token, retries do not restart the interval. Otherwise a thief could
        // prevent all rotation by retrying.
        let since = if self.has_expired { session.state.refreshed_at } else { session.last_use };
        session.state.is_browser
            && age(since, now) < session.policy.access_lifetime(self.default_lifetime) / 2
    }
}

/// The time since `since`, or zero if another instance's clock put that in our future.
pub(crate) fn age(since: DateTime<Utc>, now: DateTime<Utc>) -> Duration {
    (now - since).to_std().unwrap_or_default()
}
