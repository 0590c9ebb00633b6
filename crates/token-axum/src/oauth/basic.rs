//! The client id in `Authorization: Basic` (RFC 6749 §2.3.1), where some clients put it even
//! without a secret. It authenticates nothing.

use axum::http::HeaderMap;
use axum::http::header::AUTHORIZATION;
use base64::Engine;
use base64::prelude::BASE64_STANDARD_NO_PAD;

/// `None` also for a value that cannot be a client id: the header may be meant for a proxy in
/// front.
pub(super) fn client_id(headers: &HeaderMap) -> Option<String> {
    let (scheme, encoded) = headers.get(AUTHORIZATION)?.to_str().ok()?.trim().split_once(' ')?;
    let encoded =
        scheme.eq_ignore_ascii_case("basic").then(|| encoded.trim().trim_end_matches('='))?;
    let login = String::from_utf8(BASE64_STANDARD_NO_PAD.decode(encoded).ok()?).ok()?;
    // Clients that do not encode the id leave its colons as they are.
    let name = login.strip_suffix(':').or_else(|| Some(login.split_once(':')?.0))?;
    let form = format!("id={}", name.replace('&', "%26"));
    let (_, id): (String, String) = serde_urlencoded::from_str::<Vec<_>>(&form).ok()?.pop()?;
    ((1..=255).contains(&id.len()) && !id.contains('\0')).then_some(id)
}
