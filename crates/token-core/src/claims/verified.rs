//! Claims that have been verified.

use std::ops::Deref;

use serde::Serialize;

use crate::Claims;

/// The claims of a token that [`TokenService`](crate::TokenService) has verified. Nothing else can
/// make one, so a function that takes one cannot be handed claims that nobody checked.
///
/// It dereferences to [`Claims`].
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(transparent)]
pub struct VerifiedClaims(pub(crate) Claims);

impl VerifiedClaims {
    /// Returns the plain claims, which can be changed and no longer count as verified.
    pub fn into_claims(self) -> Claims {
        self.0
    }
}

impl Deref for VerifiedClaims {
    type Target = Claims;

    fn deref(&self) -> &Claims {
        &self.0
    }
}
