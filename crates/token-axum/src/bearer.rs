//! The access token of a request (RFC 6750 §2.1).

use std::sync::Arc;

use axum::http::header::AUTHORIZATION;
use axum::http::{Extensions, HeaderMap};
use token_core::browser::CookieSession;
use token_core::{Error, Flaw, TokenService, VerifiedClaims};

use crate::AuthRejection;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Check {
    Stateless,
    Live,
    /// The caller makes its own live check of the claims. A cookie is still checked live here,
    /// since that can refresh it.
    LiveLater,
}

/// `None` only if the request offers no bearer token, and no cookie has signed it in. A bad bearer
/// token is never taken for none.
pub(crate) async fn verify(
    tokens: &TokenService,
    headers: &HeaderMap,
    extensions: &Extensions,
    check: Check,
) -> Result<Option<VerifiedClaims>, AuthRejection> {
    let Some(token) = token(headers)? else {
        let Some(cookie) = extensions.get::<Arc<CookieSession>>() else { return Ok(None) };
        return Ok(cookie.claims(tokens, check != Check::Stateless).await?);
    };
    Ok(Some(match check {
        Check::Stateless | Check::LiveLater => tokens.verify(token)?,
        Check::Live => tokens.verify_live(token).await?,
    }))
}

pub(crate) fn token(headers: &HeaderMap) -> Result<Option<&str>, Error> {
    let mut values = headers.get_all(AUTHORIZATION).iter();
    let Some(value) = values.next() else { return Ok(None) };
    // A proxy in front may have checked the other header.
    if values.next().is_some() {
        return Err(Error::InvalidInput("the request has two Authorization headers".to_owned()));
    }
    let value = value.as_bytes().trim_ascii();
    let end = value.iter().position(u8::is_ascii_whitespace).unwrap_or(value.len());
    let (scheme, token) = value.split_at(end);
    if !scheme.eq_ignore_ascii_case(b"bearer") {
        return Ok(None);
    }
    Ok(Some(str::from_utf8(token.trim_ascii()).map_err(|_| Flaw::Encoding)?))
}
