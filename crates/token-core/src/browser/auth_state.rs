//! Who a request with a cookie is from.

use std::sync::Arc;

use zeroize::Zeroizing;

use crate::{Error, Remedy, VerifiedClaims};

pub(super) enum AuthState {
    Anonymous,
    SignedIn(SignedIn),
    /// The cookie could not be checked, though the store is available. Only code that asks for the
    /// user gets this error, so a logout and a login still work.
    Failed(Arc<Error>),
    /// The client has disconnected. Only a logout works.
    Disconnected,
    /// The request is from another site, and has no cookie. Its response must not set one.
    CrossSite,
}

pub(super) struct SignedIn {
    /// The access token, if it is newer than the cookie's.
    pub(super) refreshed: Option<Zeroizing<String>>,
    pub(super) claims: VerifiedClaims,
}

impl AuthState {
    pub(super) fn signed_in(refreshed: Option<Zeroizing<String>>, claims: VerifiedClaims) -> Self {
        Self::SignedIn(SignedIn { refreshed, claims })
    }

    /// Turns an error into a state, unless it is transient.
    pub(super) fn from_outcome(outcome: Result<Self, Error>) -> Result<Self, Error> {
        outcome.or_else(|error| match error.remedy() {
            Remedy::Retry => Err(error),
            Remedy::SignIn => {
                tracing::debug!(target: "tokenwheel", %error, "a cookie signs nobody in");
                Ok(Self::Anonymous)
            }
            _ => Ok(Self::Failed(error.into())),
        })
    }
}

/// A browser whose claims went stale during its request is still signed in, so that is no refusal.
pub(super) fn stale_meanwhile() -> Error {
    Error::unavailable("the user's claims went stale during the request")
}
