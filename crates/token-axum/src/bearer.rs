//! The bearer token of a request (RFC 6750 §2.1).

use std::sync::Arc;

use axum::http::header::AUTHORIZATION;
use axum::http::{Extensions, HeaderMap};
use token_core::browser::{Check, CookieSession};
use token_core::{Error, Flaw, TokenService, VerifiedClaims};

use crate::AuthRejection;
use crate::api_keys::ApiKeys;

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
        return Ok(cookie.claims(tokens, check).await?);
    };
    if let Some(ApiKeys(keys)) = extensions.get()
        && keys.takes(tokens, token)
    {
        return Ok(Some(keys.verify(token).await?));
    }
    Ok(Some(match check {
        Check::Stateless => tokens.authenticate_stateless(token).await?,
        Check::Default => tokens.authenticate(token).await?,
        Check::Live => tokens.verify_live(token).await?,
    }))
}

pub(crate) fn token(headers: &HeaderMap) -> Result<Option<&str>, Error> {
    // A proxy in front may have checked the other header.
    if headers.get_all(AUTHORIZATION).iter().nth(1).is_some() {
        return Err(Error::InvalidInput("the request has two Authorization headers".to_owned()));
    }
    Ok(offered(headers).next().transpose()?)
}

/// The bearer token of each `Authorization` header that has one.
pub(crate) fn offered(headers: &HeaderMap) -> impl Iterator<Item = Result<&str, Flaw>> {
    headers.get_all(AUTHORIZATION).iter().filter_map(|value| {
        let value = value.as_bytes().trim_ascii();
        let end = value.iter().position(u8::is_ascii_whitespace).unwrap_or(value.len());
        let (scheme, token) = value.split_at(end);
        let token = || str::from_utf8(token.trim_ascii()).map_err(|_| Flaw::Encoding);
        scheme.eq_ignore_ascii_case(b"bearer").then(token)
    })
}
