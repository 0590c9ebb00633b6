//! What is promised about a token, given all that has happened to it.

use std::time::Duration;

use chrono::{DateTime, Utc};
use token_core::{Error, Refusal, VerifiedClaims};

/// The lease, by the slowest clock.
const LEASE: Duration = Duration::from_micros(26_400);

/// A point in a run. Several events can have one time, but not one step.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct When {
    pub(super) step: u64,
    pub(super) time: Duration,
}

pub(super) struct Token {
    pub(super) text: String,
    pub(super) claims: VerifiedClaims,
    /// Its session's first refresh token, which is spent.
    pub(super) spent: Option<String>,
    pub(super) session_expires_at: Option<DateTime<Utc>>,
    /// The last moments at which the store would have passed it, and refused it.
    pub(super) last_live: When,
    pub(super) last_dead: Option<When>,
    pub(super) is_live: bool,
    /// Whether it was last ended by a write that the store does not report.
    pub(super) was_bypassed: bool,
    /// When each change that refuses it returned `Ok`, and on which instance.
    pub(super) changes: Vec<(When, usize)>,
}

/// A live check, or an open stream.
#[derive(Debug, Clone, Copy)]
pub(super) struct Asker {
    pub(super) instance: usize,
    pub(super) token: usize,
    pub(super) max_staleness: Duration,
    pub(super) began: When,
    /// By the instance's own clock.
    pub(super) began_at: DateTime<Utc>,
}

impl Asker {
    fn began_long_after(&self, event: When, delay: Duration) -> bool {
        self.began.step > event.step && self.began.time >= event.time + delay
    }

    /// The promise that a pass has broken, if any.
    pub(super) fn broken_by_pass(&self, token: &Token, away: Option<When>) -> Option<&'static str> {
        // A slow monotonic clock stretches long times, if the wall clock is set back meanwhile.
        let staleness = self.max_staleness * 106 / 100;
        let delay = |by| if by == self.instance { Duration::ZERO } else { staleness };
        if token.changes.iter().any(|&(at, by)| self.began_long_after(at, delay(by))) {
            Some("a token passed after a change had returned Ok")
        } else if !token.was_bypassed && self.began_long_after(token.last_live, LEASE + staleness) {
            Some("a token passed a lease after the store had applied a change")
        } else if self.began_long_after(token.last_live, Duration::from_millis(10_600)) {
            Some("a token passed ten seconds after the store began to refuse it")
        } else if token.session_expires_at.is_some_and(|expiry| expiry <= self.began_at) {
            Some("a token passed after its session had expired")
        } else if away.is_some_and(|since| self.began_long_after(since, LEASE + staleness)) {
            Some("a token passed though the store had been away too long")
        } else {
            None
        }
    }

    /// The promise that an error has broken, if any. `now` is by the fastest clock.
    pub(super) fn broken_by(
        &self,
        error: &Error,
        token: &Token,
        now: DateTime<Utc>,
    ) -> Option<&'static str> {
        let is_right = match error {
            Error::Refused(Refusal::SessionExpired) => {
                token.session_expires_at.is_some_and(|expiry| expiry <= now)
            }
            Error::Refused(_) => token.last_dead.is_some_and(|dead| dead.step >= self.began.step),
            other => matches!(other, Error::Unavailable { .. }),
        };
        (!is_right).then_some("an honest client was refused")
    }
}
