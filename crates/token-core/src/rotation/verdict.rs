//! The rotation decision: what to do with a presented refresh token.

use chrono::{DateTime, Utc};

use super::{MinInterval, RefreshToken, StoredSession};
use crate::Refusal;
use crate::claims::scope::RequestedScope;

/// A refresh token as someone presented it.
pub(crate) struct PresentedToken<'a> {
    pub(crate) token: RefreshToken,
    pub(crate) client_id: Option<&'a str>,
    pub(crate) scope: &'a RequestedScope,
    pub(crate) arrived_at: DateTime<Utc>,
    /// Set if the token came in a browser's cookie.
    pub(crate) min_interval: Option<MinInterval>,
}

impl PresentedToken<'_> {
    pub(crate) fn is_in_cookie(&self) -> bool {
        self.min_interval.is_some()
    }
}

pub(crate) enum Verdict {
    /// It is the current token: load the claims, mint, swap.
    Current,
    /// It is a browser's current token, within the minimum rotation interval: mint, and return the
    /// same token.
    TooSoonToRotate,
    /// It is the token just spent, within the grace period: return this successor again.
    Retry(RefreshToken),
    /// It is spent, or was forged by someone who knows the session's secret.
    Reuse,
    /// It is newer than the record, so the store lost a write and a spent token is good again.
    LostWrite,
    /// Refuse it, and leave the session as it is.
    Refuse(Refusal),
    /// It is valid, but the request asks for more scope than was granted. Leave the session as it
    /// is.
    InvalidScope,
}

/// The whole rotation decision.
pub(crate) fn verdict_for(
    presented: &PresentedToken<'_>,
    session: &StoredSession,
    now: DateTime<Utc>,
) -> Verdict {
    if !session.allows_client(presented.client_id) {
        return Verdict::Refuse(Refusal::WrongClient);
    }
    let verdict = if session.is_current(&presented.token) {
        let is_too_soon = presented
            .min_interval
            .is_some_and(|min_interval| min_interval.is_too_soon(session, now));
        if is_too_soon { Verdict::TooSoonToRotate } else { Verdict::Current }
    } else if let Some(successor) = successor_in_grace(presented, session, now) {
        Verdict::Retry(successor)
    } else if presented.token.generation() > session.state.generation {
        Verdict::LostWrite
    } else {
        Verdict::Reuse
    };
    let is_in_scope = session.state.grant.as_ref().is_none_or(|it| it.covers(presented.scope));
    let is_out_of_its_cookie = session.state.is_browser && !presented.is_in_cookie();
    match (session.check_active(now), verdict) {
        // These two checks apply only to a valid token, so that a replay is caught on any route and
        // with any scope.
        (Ok(()), Verdict::Current | Verdict::Retry(_)) if is_out_of_its_cookie => {
            Verdict::Refuse(Refusal::CookieOnly)
        }
        (Ok(()), Verdict::Current | Verdict::Retry(_)) if !is_in_scope => Verdict::InvalidScope,
        (Ok(()), verdict) => verdict,
        // Every replay gets the same answer, not only the one that came first and ended the session.
        (Err(Refusal::SessionEnded), Verdict::Reuse) if session.policy.detect_reuse => {
            Verdict::Refuse(Refusal::Reused)
        }
        (Err(Refusal::SessionEnded), Verdict::LostWrite) => Verdict::Refuse(Refusal::LostWrite),
        (Err(refusal), _) => Verdict::Refuse(refusal),
    }
}

/// The current token, if the presented one is its parent and came within the grace period.
///
/// The window extends to both sides of the rotation, since another instance's clock timed that. The
/// request only has to overlap the window: a slow claims callback is not the client's fault.
fn successor_in_grace(
    presented: &PresentedToken<'_>,
    session: &StoredSession,
    now: DateTime<Utc>,
) -> Option<RefreshToken> {
    let (rotated_at, grace) = (session.state.refreshed_at, session.policy.grace);
    let in_window =
        !grace.is_zero() && presented.arrived_at - rotated_at <= grace && rotated_at - now <= grace;
    let salt = session.state.salt.as_ref().filter(|_| in_window)?;
    Some(presented.token.successor(salt)).filter(|successor| session.is_current(successor))
}

#[cfg(test)]
mod tests {
    use chrono::TimeDelta;

    use super::*;
    use crate::realm::NO_REALM;
    use crate::rotation::{Policy, Salt, SessionState};
    use crate::{RefreshTokenConfig, RefreshTokenMetadata, SessionConfig};

    const SALT: Salt = Salt([3; 16]);

    fn at(seconds: i64) -> DateTime<Utc> {
        DateTime::UNIX_EPOCH + TimeDelta::seconds(1_000_000 + seconds)
    }

    fn policy(reuse_grace_secs: i64) -> Policy {
        let sessions = SessionConfig { reuse_grace_secs, ..SessionConfig::default() };
        Policy::new(&RefreshTokenConfig::default(), &sessions).unwrap()
    }

    fn first() -> RefreshToken {
        RefreshToken::first("user:1", &[1; 48])
    }

    /// The record of a session that rotated once, at second 0.
    fn rotated(policy: &Policy) -> crate::store::Record {
        let state = SessionState { refreshed_at: at(-100), ..SessionState::default() };
        let metadata = RefreshTokenMetadata::default();
        let session = StoredSession::first(&first(), &NO_REALM, "user:1", state, metadata, policy);
        session.next_record(&first().successor(&SALT), &SALT, at(0))
    }

    fn verdict_under(grace: i64, token: RefreshToken, arrived: i64, now: i64) -> Verdict {
        let presented = PresentedToken {
            token,
            client_id: None,
            scope: &RequestedScope::Unspecified,
            arrived_at: at(arrived),
            min_interval: None,
        };
        let session = StoredSession::read(rotated(&policy(10)), &policy(grace), at(now)).unwrap();
        verdict_for(&presented, &session, at(now))
    }

    fn verdict(token: RefreshToken, arrived: i64, now: i64) -> Verdict {
        verdict_under(10, token, arrived, now)
    }

    #[test]
    fn the_grace_window_reaches_to_both_sides_of_the_rotation() {
        for second in [-10, 0, 10] {
            assert!(matches!(verdict(first(), second, second), Verdict::Retry(_)), "{second}");
        }
        for second in [-11, 11] {
            assert!(matches!(verdict(first(), second, second), Verdict::Reuse), "{second}");
        }
    }

    #[test]
    fn a_request_that_outlasts_the_window_is_still_a_retry() {
        assert!(matches!(verdict(first(), -30, 30), Verdict::Retry(_)));
    }

    #[test]
    fn the_right_generation_with_the_wrong_secret_is_reuse() {
        assert!(matches!(verdict(first().successor(&Salt([4; 16])), 1, 1), Verdict::Reuse));
        let mut seed = [1; 48];
        seed[47] = 2;
        assert!(matches!(verdict(RefreshToken::first("user:1", &seed), 1, 1), Verdict::Reuse));
    }

    #[test]
    fn a_later_generation_is_ahead() {
        assert!(matches!(
            verdict(first().successor(&SALT).successor(&SALT), 1, 1),
            Verdict::LostWrite
        ));
    }

    #[test]
    fn without_a_grace_time_no_salt_is_kept_or_honoured() {
        assert!(SessionState::parse(&rotated(&policy(0)).state).unwrap().salt.is_none());
        assert!(matches!(verdict_under(0, first(), 0, 0), Verdict::Reuse));
    }
}
