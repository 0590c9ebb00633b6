//! The access token of a request (RFC 6750 §2.1).

use axum::http::HeaderMap;
use axum::http::header::AUTHORIZATION;
use token_core::{Error, Flaw, TokenService, VerifiedClaims};

use crate::AuthRejection;

#[derive(Debug, Clone, Copy)]
pub(crate) enum Check {
    Stateless,
    Live,
}

/// `None` only if the request offers no bearer token. A bad one is never taken for none.
pub(crate) async fn verify(
    tokens: &TokenService,
    headers: &HeaderMap,
    check: Check,
) -> Result<Option<VerifiedClaims>, AuthRejection> {
    let Some(token) = token(headers)? else { return Ok(None) };
    Ok(Some(match check {
        Check::Stateless => tokens.verify(token)?,
        Check::Live => tokens.verify_live(token).await?,
    }))
}

fn token(headers: &HeaderMap) -> Result<Option<&str>, Error> {
    let mut values = headers.get_all(AUTHORIZATION).iter();
    let Some(value) = values.next() else { return Ok(None) };
    // A proxy in front may have judged the other one.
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
