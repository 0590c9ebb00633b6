//! What counts as a use of a session: each time that it gives out an access token, to any client.
//!
//! A use restarts the idle timeout, and `max_per_user` ends the least recently used sessions. A
//! rotation writes the record anyway. Any other use is written only if the last written one was a
//! while ago, so that parallel requests write nothing.
//!
//! A browser also makes requests between its uses, so its session may end up to 10% of the idle
//! timeout early: at most [`MAX_UNWRITTEN_PERCENT`] of it passes without a write, and
//! [`COOKIE_TOKEN_PERCENT`] without a new access token.

use std::time::Duration;

use chrono::{DateTime, Utc};

use super::{SessionState, StoredSession, age};
use crate::store::Record;

const MAX_UNWRITTEN_PERCENT: u32 = 2;
const COOKIE_TOKEN_PERCENT: u32 = 8;

impl StoredSession {
    /// The generator's lifetime, or less for a browser with a short idle timeout.
    pub(crate) fn max_access_lifetime(&self, default_lifetime: Duration) -> Duration {
        if !(self.state.is_browser && self.policy.rotate) {
            return default_lifetime;
        }
        default_lifetime
            .min(Duration::from_secs(self.of_idle_timeout(COOKIE_TOKEN_PERCENT).as_secs().max(1)))
    }

    /// The record after a use that does not rotate, if that use is worth a write.
    pub(crate) fn record_after_use(
        &self,
        is_retry: bool,
        default_lifetime: Duration,
        now: DateTime<Utc>,
    ) -> Option<Record> {
        let expires_at = self.policy.expiry(self.record.created_at, now);
        let gains_much =
            age(self.record.expires_at, expires_at) > self.of_idle_timeout(MAX_UNWRITTEN_PERCENT);
        let is_retry_worth_recording = is_retry
            && age(self.state.last_use(), now) > self.policy.access_lifetime(default_lifetime) / 4;
        if !(self.policy.rotate && (gains_much || is_retry_worth_recording)) {
            return None;
        }
        let retried_at = is_retry.then_some(now).or(self.state.retried_at);
        let state = SessionState { retried_at, ..self.state.clone() };
        Some(self.record_with(&state, expires_at))
    }

    fn of_idle_timeout(&self, percent: u32) -> Duration {
        self.policy.lifetime.to_std().unwrap_or_default() * percent / 100
    }
}
