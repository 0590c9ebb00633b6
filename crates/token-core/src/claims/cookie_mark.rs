//! The claim that marks the access tokens of a browser's session as good only in its cookie.
//!
//! It crosses the generator and the validator among the custom claims, since an application's own
//! pair knows no other place. The service takes it out again, so no handler sees or copies it.

use crate::Claims;

const CLAIM: &str = "tokenwheel:cookie";

/// The most that it adds to a token in base64.
pub(crate) const ENCODED_BYTES: usize = ((r#","":true"#.len() + CLAIM.len()) * 4).div_ceil(3);

pub(crate) fn add(claims: &mut Claims) {
    claims.custom.insert(CLAIM.to_owned(), true.into());
}

/// Takes the mark out, and gives whether it was there.
pub(crate) fn take(claims: &mut Claims) -> bool {
    claims.custom.remove(CLAIM).is_some()
}

pub(crate) fn is_in(claims: &Claims) -> bool {
    claims.custom.contains_key(CLAIM)
}
