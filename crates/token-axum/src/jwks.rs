//! Publishing the public keys.

use axum::body::Bytes;
use axum::http::HeaderName;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use axum::routing::{MethodRouter, get};
use token_core::TokenService;

use crate::AuthRejection;

const HEADERS: [(HeaderName, &str); 2] =
    [(CONTENT_TYPE, "application/json"), (CACHE_CONTROL, "public, max-age=300")];

/// `GET`: the service's active public keys, also after its key ring changes. It is
/// usually mounted at `/.well-known/jwks.json`. Clients may cache it for five minutes.
pub fn current_jwks_route<S: Clone + Send + Sync + 'static>(
    tokens: TokenService,
) -> MethodRouter<S> {
    get(async move || Ok::<_, AuthRejection>((HEADERS, tokens.jwks()?)))
}

/// [`current_jwks_route`] for a document that never changes, such as `KeySet::to_jwks` gives.
pub fn jwks_route<S: Clone + Send + Sync + 'static>(
    document: impl Into<String>,
) -> MethodRouter<S> {
    get((HEADERS, Bytes::from(document.into())))
}
