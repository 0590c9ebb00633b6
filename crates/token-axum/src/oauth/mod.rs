//! The OAuth endpoints, and what they share: reading parameters, and writing errors.

mod basic;
mod error;
mod params;
mod refresh;
mod revocation;
mod scope;

use axum::extract::DefaultBodyLimit;
use axum::handler::Handler;
use axum::http::HeaderValue;
use axum::http::header::{CACHE_CONTROL, PRAGMA};
use axum::middleware::map_response;
use axum::response::Response;
use axum::routing::{MethodRouter, post};
pub use params::AuthenticatedClient;
pub use refresh::refresh_route;
pub use revocation::revocation_route;

/// Twice the longest access token.
const MAX_BODY_BYTES: usize = 32 * 1024;

fn endpoint<H, T, S>(handler: H) -> MethodRouter<S>
where
    H: Handler<T, S>,
    T: 'static,
    S: Clone + Send + Sync + 'static,
{
    post(handler.layer(DefaultBodyLimit::max(MAX_BODY_BYTES))).layer(map_response(uncached))
}

/// RFC 6749 §5.1.
async fn uncached(mut response: Response) -> Response {
    response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response.headers_mut().insert(PRAGMA, HeaderValue::from_static("no-cache"));
    response
}
