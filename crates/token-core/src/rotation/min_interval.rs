//! The minimum interval between two rotations of a browser's session.
//!
//! A browser may have requests in flight that carry the previous token, and a second rotation would
//! turn them into reuse. Normally the access token's lifetime gives them time to arrive. But an
//! access token that is stale, or whose key was removed, forces a refresh at once, so the age of the
//! latest token is checked too. A late retry is a rotation, and restarts the interval: its reply may
//! still be on its way, and spending an earlier successor would void that.
//!
//! Only sessions that began with a browser's login have this interval. Any other refresh token goes
//! by the rules for API clients, even if it arrives in a cookie.

use std::time::Duration;

use chrono::{DateTime, Utc};

use super::StoredSession;

#[derive(Clone, Copy)]
pub(crate) struct MinInterval {
    /// How long the generator's tokens last.
    pub(crate) default_lifetime: Duration,
    pub(crate) cause: RefreshCause,
}

/// Why a request refreshes its cookie.
#[derive(Clone, Copy)]
pub(crate) enum RefreshCause {
    /// The access token has expired.
    Expired,
    /// The access token was refused for another reason.
    Refused,
    /// The request has refreshed already, and the browser does not have that token yet.
    Repeat,
}

impl MinInterval {
    pub(super) fn is_too_soon(self, session: &StoredSession, now: DateTime<Utc>) -> bool {
        let since = match self.cause {
            RefreshCause::Repeat => return true,
            // A retry that gets the same successor does not restart this interval. Otherwise a thief
            // could prevent all rotation by retrying.
            RefreshCause::Expired => session.state.refreshed_at,
            RefreshCause::Refused => session.state.last_use(),
        };
        session.state.is_browser
            && age(since, now) < session.policy.access_lifetime(self.default_lifetime) / 2
    }
}

/// The time since `since`, or zero if another instance's clock put that in our future.
pub(crate) fn age(since: DateTime<Utc>, now: DateTime<Utc>) -> Duration {
    (now - since).to_std().unwrap_or_default()
}
