//! The rotation decision: what to do with a presented refresh token.

use chrono::{DateTime, TimeDelta, Utc};

use super::{Device, MinInterval, RefreshToken, StoredSession};
use crate::claims::scope::RequestedScope;
use crate::{Grant, Refusal};

/// For how long at most a new token is not rotated. Requests with its parent may still be on their
/// way, and a second rotation would turn them into reuse.
const HOLD: TimeDelta = TimeDelta::seconds(10);

/// For how long the retries of a grace period without an end share one successor. If they always
/// did, a thief and the owner could go on together.
const SHARED: TimeDelta = TimeDelta::minutes(1);

/// A refresh token as someone presented it.
pub(crate) struct PresentedToken<'a> {
    pub(crate) token: RefreshToken,
    pub(crate) client_id: Option<&'a str>,
    pub(crate) device: Option<Device>,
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
    /// Derive a new successor of it, and swap that in.
    Rotate,
    /// Return this token, which was issued before: the presented one, or its successor.
    Reissue(RefreshToken),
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
    let (token, state, policy) = (&presented.token, &session.state, &session.policy);
    let grace = policy.grace_for(presented.device.is_some() && presented.device == state.device);
    // The rotation's salt, if the request overlaps this time around it. That extends to both sides,
    // since another instance's clock timed the rotation. A slow claims callback does not count.
    let age = presented.arrived_at - state.refreshed_at;
    let salt_within = |time: TimeDelta| {
        state.salt.filter(|_| !time.is_zero() && age <= time && state.refreshed_at - now <= time)
    };
    let successor = || salt_within(grace).map(|salt| token.successor(&salt));

    let verdict = if session.is_unspent(token) {
        let is_too_soon = salt_within(grace.min(HOLD)).is_some()
            || presented.min_interval.is_some_and(|it| it.is_too_soon(session, now));
        if is_too_soon { Verdict::Reissue(token.clone()) } else { Verdict::Rotate }
    } else if let Some(successor) = successor().filter(|it| session.is_latest(it)) {
        let is_endless = policy.rotate && grace.num_seconds() == Grant::UNTIL_SUCCESSOR_USED;
        if is_endless && age > SHARED { Verdict::Rotate } else { Verdict::Reissue(successor) }
    } else if token.generation() > state.generation {
        Verdict::LostWrite
    } else {
        Verdict::Reuse
    };

    let is_in_scope = state.grant.as_ref().is_none_or(|it| it.covers(presented.scope));
    let is_out_of_its_cookie = state.is_browser && !presented.is_in_cookie();
    match (session.check_active(now), verdict) {
        // These two checks apply only to a valid token, so that a replay is caught on any route and
        // with any scope.
        (Ok(()), Verdict::Rotate | Verdict::Reissue(_)) if is_out_of_its_cookie => {
            Verdict::Refuse(Refusal::CookieOnly)
        }
        (Ok(()), Verdict::Rotate | Verdict::Reissue(_)) if !is_in_scope => Verdict::InvalidScope,
        (Ok(()), verdict) => verdict,
        // Every replay gets the same answer, not only the one that came first and ended the session.
        (Err(Refusal::SessionEnded), Verdict::Reuse) if policy.detect_reuse => {
            Verdict::Refuse(Refusal::Reused)
        }
        (Err(Refusal::SessionEnded), Verdict::LostWrite) => Verdict::Refuse(Refusal::LostWrite),
        (Err(refusal), _) => Verdict::Refuse(refusal),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::application::Names;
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
        session.next_record(&first().successor(&SALT), &SALT, None, Names::default(), at(0))
    }

    fn verdict_under(grace: i64, token: RefreshToken, arrived: i64, now: i64) -> Verdict {
        let presented = PresentedToken {
            token,
            client_id: None,
            device: None,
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
            assert!(matches!(verdict(first(), second, second), Verdict::Reissue(_)), "{second}");
        }
        for second in [-11, 11] {
            assert!(matches!(verdict(first(), second, second), Verdict::Reuse), "{second}");
        }
    }

    #[test]
    fn a_request_that_outlasts_the_window_is_still_a_retry() {
        assert!(matches!(verdict(first(), -30, 30), Verdict::Reissue(_)));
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
