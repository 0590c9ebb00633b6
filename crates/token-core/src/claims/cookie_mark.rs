//! The claim that marks the access tokens of a browser's session as good only in its cookie.
//!
//! It travels among the custom claims, since an application's own generator and validator preserve
//! only those and the fields that they know. The service removes it again, so no handler sees or
//! copies it.

use crate::Claims;

const CLAIM: &str = "tokenwheel:cookie";

/// The most that the mark adds to a token in base64.
pub(crate) const ENCODED_BYTES: usize = ((r#","":true"#.len() + CLAIM.len()) * 4).div_ceil(3);

pub(crate) fn add(claims: &mut Claims) {
    claims.custom.insert(CLAIM.to_owned(), true.into());
}

/// Removes the mark, and returns whether it was there.
pub(crate) fn take(claims: &mut Claims) -> bool {
    claims.custom.remove(CLAIM).is_some()
}

pub(crate) fn is_in(claims: &Claims) -> bool {
    claims.custom.contains_key(CLAIM)
}
