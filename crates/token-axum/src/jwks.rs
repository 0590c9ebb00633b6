//! Publishing the public keys.

use axum::body::Bytes;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use axum::routing::{MethodRouter, get};

/// `GET`: a JWKS document, such as `Config::jwks` or `KeySet::to_jwks` gives. It is usually mounted
/// at `/.well-known/jwks.json`.
///
/// Clients may cache it for five minutes, so publish a new key that long before it signs.
pub fn jwks_route<S: Clone + Send + Sync + 'static>(
    document: impl Into<String>,
) -> MethodRouter<S> {
    let headers = [(CONTENT_TYPE, "application/json"), (CACHE_CONTROL, "public, max-age=300")];
    get((headers, Bytes::from(document.into())))
}
