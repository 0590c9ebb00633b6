//! Deciding what to do with a request's cookie.

use crate::rotation::RefreshCause;
use crate::store::RecordId;
use crate::{Refusal, VerifiedClaims};

pub(super) enum Action {
    /// Treat the request as anonymous, and change neither the cookie nor the session.
    Anonymous,
    /// Sign the request in with these claims.
    SignIn(VerifiedClaims),
    /// Try the refresh token.
    Refresh(RefreshCause),
}

/// The whole decision. `session` is the one that the cookie's refresh token belongs to, and
/// `access` is the result of verifying its access token.
pub(super) fn action_for(
    session: &RecordId,
    access: Result<VerifiedClaims, Refusal>,
    now: i64,
) -> Action {
    match access {
        // The two tokens are of different sessions, so a logout would end the wrong one.
        Ok(claims) if claims.sid.as_deref() != Some(session.as_str()) => Action::Anonymous,
        // It passed only within the leeway, which may outlast the session.
        Ok(claims) if claims.exp <= now => Action::Refresh(RefreshCause::Expired),
        Ok(claims) => Action::SignIn(claims),
        Err(Refusal::SessionEnded | Refusal::SessionExpired | Refusal::UnknownSession) => {
            Action::Anonymous
        }
        Err(Refusal::Expired) => Action::Refresh(RefreshCause::Expired),
        // The session may still be live: the claims may be stale, or a key may have been removed.
        Err(_) => Action::Refresh(RefreshCause::Refused),
    }
}
