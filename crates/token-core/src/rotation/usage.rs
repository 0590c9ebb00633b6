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

/// The last login, refresh or written retry.
///
/// A browser's early renewal is left out. It comes soon after one of those, and the pace counts from
/// this time: a thief could otherwise hold off every rotation by renewing.
pub(super) fn last_use(
    record: &Record,
    state: &State,
    policy: &Policy,
    now: DateTime<Utc>,
) -> DateTime<Utc> {
    if state.grant.is_some() {
        return state.retried_at.unwrap_or(state.last_used_at);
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

    /// The record after a use that is no rotation, if that is worth a write.
    pub(crate) fn record_after_use(
        &self,
        is_retry: bool,
        usual: Duration,
        now: DateTime<Utc>,
    ) -> Option<Record> {
        let expires_at = self.policy.expiry(self.record.created_at, now);
        let gains_much =
            age(self.record.expires_at, expires_at) > self.of_idle_timeout(UNWRITTEN_PERCENT);
        let is_late_retry =
            is_retry && age(self.last_use, now) > self.policy.access_lifetime(usual) / 4;
        if !(self.policy.rotate && (gains_much || is_late_retry)) {
            return None;
        }
        let retried_at = is_retry.then_some(now).or(self.state.retried_at);
        let state = State { retried_at, ..self.state.clone() }.encode();
        Some(Record { expires_at, state, ..self.record.clone() })
            .filter(|next| *next != self.record)
    }

    fn of_idle_timeout(&self, percent: u32) -> Duration {
        self.policy.lifetime.to_std().unwrap_or_default() * percent / 100
    }
}
