//! What counts as a use of a session: each time that it gives out an access token, to any client.
//!
//! A use restarts the idle timeout, and `max_per_user` ends the least recently used sessions. A
//! rotation writes the record anyway. Any other use is written only if the last one was a while ago,
//! so that parallel requests write nothing.
//!
//! A browser is active between its uses too. Its idle timeout is true to within a tenth, because at
//! most [`UNWRITTEN_PERCENT`] of it passes unwritten and [`COOKIE_PERCENT`] without a new access token.

use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};

use super::{Policy, State, StoredSession, age};
use crate::limits::CLOCK_MARGIN;
use crate::store::Record;

const UNWRITTEN_PERCENT: u32 = 2;
const COOKIE_PERCENT: u32 = 8;

/// The last use that was written.
pub(super) fn last_use(
    record: &Record,
    state: &State,
    policy: &Policy,
    now: DateTime<Utc>,
) -> DateTime<Utc> {
    if state.grant.is_some() {
        return state.reissued_at.unwrap_or(state.last_used_at);
    }
    // Format 1 has no field for a retry, so only the expiry shows one. A change of `lifetime_secs`
    // moves this time too, and mostly to where no retry can have been.
    let by_expiry = record.expires_at - policy.lifetime;
    let can_be_a_retry = state.salt.is_some()
        && (TimeDelta::zero()..=policy.grace).contains(&(by_expiry - state.last_used_at))
        && by_expiry <= now + CLOCK_MARGIN;
    if can_be_a_retry { by_expiry } else { state.last_used_at }
}

impl StoredSession {
    /// `usual`, or less for a browser with a short idle timeout.
    pub(crate) fn usual_access_lifetime(&self, usual: Duration) -> Duration {
        if !(self.state.is_browser && self.policy.rotate) {
            return usual;
        }
        usual.min(Duration::from_secs(self.of_idle_timeout(COOKIE_PERCENT).as_secs().max(1)))
    }

    /// Notes a use that is no rotation, if it is worth a write, and gives whether it was.
    pub(crate) fn note_use(&mut self, is_retry: bool, usual: Duration, now: DateTime<Utc>) -> bool {
        let unwritten = age(self.last_use, now);
        // The pace of rotations counts from the last retry, and so needs that more exactly.
        let is_late_retry = is_retry && unwritten > self.policy.access_lifetime(usual) / 4;
        let is_due = is_late_retry || unwritten > self.of_idle_timeout(UNWRITTEN_PERCENT);
        if !(is_due && self.policy.rotate) {
            return false;
        }
        (self.last_use, self.state.reissued_at) = (now, Some(now));
        self.record.state = self.state.encode();
        self.record.expires_at = self.policy.expiry(self.record.created_at, now);
        true
    }

    fn of_idle_timeout(&self, percent: u32) -> Duration {
        self.policy.lifetime.to_std().unwrap_or_default() * percent / 100
    }
}
