//! What the service adds to a session's access tokens: the mark that makes a browser's tokens good
//! only in its cookie, and the session's revision.
//!
//! | Session | Revision 0 | A later revision |
//! |---|---|---|
//! | An API client's | no claim | `"tokenwheel:revision": <revision>` |
//! | A browser's | `"tokenwheel:cookie": true` | `"tokenwheel:cookie": <revision>` |
//!
//! A browser's token has one claim for both, since a full cookie has no room for a second. A token
//! that `mint` made with a `sid` also has `"tokenwheel:minted": true`.
//!
//! They travel among the custom claims, since an application's own generator and validator preserve
//! only those and the fields that they know. The service removes them again, so no handler sees them.

use crate::Claims;

const COOKIE: &str = "tokenwheel:cookie";
const REVISION: &str = "tokenwheel:revision";
const MINTED: &str = "tokenwheel:minted";

/// The most that the cookie mark adds to a token in base64.
pub(crate) fn cookie_mark_bytes(revision: u64) -> usize {
    let value = if revision == 0 { "true".len() } else { "9007199254740991".len() };
    ((r#","":"#.len() + COOKIE.len() + value) * 4).div_ceil(3)
}

/// Writes `claims.revision` and the cookie mark into the custom claims.
pub(crate) fn add(claims: &mut Claims, is_for_cookie: bool) {
    let (name, value) = match (is_for_cookie, claims.revision) {
        (false, 0) => return,
        (false, revision) => (REVISION, revision.into()),
        (true, 0) => (COOKIE, true.into()),
        (true, revision) => (COOKIE, revision.into()),
    };
    claims.custom.insert(name.to_owned(), value);
}

/// [`add`], for a token that neither a login nor a refresh issues.
pub(crate) fn add_minted(claims: &mut Claims) {
    add(claims, false);
    claims.custom.insert(MINTED.to_owned(), true.into());
}

/// Which marks a token had.
pub(crate) struct Marks {
    pub(crate) is_for_cookie: bool,
    pub(crate) is_minted: bool,
}

/// The reverse of both.
pub(crate) fn take(claims: &mut Claims) -> Marks {
    let (mark, revision) = (claims.custom.remove(COOKIE), claims.custom.remove(REVISION));
    if let Some(revision) = mark.iter().chain(&revision).find_map(|value| value.as_u64()) {
        claims.revision = revision;
    }
    Marks { is_for_cookie: mark.is_some(), is_minted: claims.custom.remove(MINTED).is_some() }
}

/// Whether [`take`] would remove anything.
pub(crate) fn has_any(claims: &Claims) -> bool {
    [COOKIE, REVISION, MINTED].iter().any(|name| claims.custom.contains_key(*name))
}
