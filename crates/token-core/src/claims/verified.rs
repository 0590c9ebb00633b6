//! Claims that have been verified.

use std::ops::Deref;
use std::sync::Arc;

use serde::{Serialize, Serializer};

use crate::Claims;

/// The claims of a token that [`TokenService`](crate::TokenService) has verified. Nothing else can
/// make one, so a function that takes one cannot be handed claims that nobody checked.
///
/// It dereferences to [`Claims`], which its clones share.
#[derive(Debug, Clone, PartialEq)]
pub struct VerifiedClaims {
    pub(crate) claims: Arc<Claims>,
    /// Whether `mint` made the token, with a `sid`.
    pub(crate) is_minted: bool,
}

impl VerifiedClaims {
    /// Returns the plain claims, which can be changed and no longer count as verified.
    pub fn into_claims(self) -> Claims {
        Arc::unwrap_or_clone(self.claims)
    }
}

impl Serialize for VerifiedClaims {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Claims::serialize(self, serializer)
    }
}

impl Deref for VerifiedClaims {
    type Target = Claims;

    fn deref(&self) -> &Claims {
        &self.claims
    }
}
