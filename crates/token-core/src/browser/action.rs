//! What to do with a request's cookie.

use crate::store::RecordId;
use crate::{Refusal, VerifiedClaims};

pub(super) enum Step {
    /// Let the request in as nobody, and leave the cookie and the session alone.
    Anonymous,
    /// Let it in with these claims.
    Admit(Box<VerifiedClaims>),
    /// The refresh token decides.
    Refresh { has_expired: bool },
}

/// The whole decision, from the session that the cookie's refresh token names and the verdict on
/// its access token.
pub(super) fn decide(
    session: &RecordId,
    access: Result<VerifiedClaims, Refusal>,
    now: i64,
) -> Step {
    match access {
        // Tokens of two sessions: a logout would end the wrong one.
        Ok(claims) if claims.sid.as_deref() != Some(session.as_str()) => Step::Anonymous,
        // The leeway may outlast the session.
        Ok(claims) if claims.exp <= now => Step::Refresh { has_expired: true },
        Ok(claims) => Step::Admit(claims.into()),
        Err(Refusal::SessionEnded | Refusal::SessionExpired | Refusal::UnknownSession) => {
            Step::Anonymous
        }
        // Whatever else is wrong with it, the session may be good: a key went, an audience changed.
        Err(refusal) => Step::Refresh { has_expired: refusal == Refusal::Expired },
    }
}
