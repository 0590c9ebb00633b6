//! The application's claims callback.

use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::Session;
use crate::{Claims, Error};

pub(crate) type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// The claims callback, as a layer keeps it.
pub type LoadClaims =
    Arc<dyn Fn(Session) -> BoxFuture<'static, Result<Option<Claims>, Error>> + Send + Sync>;

/// Erases the types of a claims callback.
pub fn boxed_callback<F, Fut, E>(load_claims: F) -> LoadClaims
where
    F: Fn(Session) -> Fut + Send + Sync + 'static,
    Fut: Future<Output = Result<Option<Claims>, E>> + Send + 'static,
    E: Into<BoxError>,
{
    Arc::new(move |session| {
        let loading = load_claims(session);
        Box::pin(async move { loading.await.map_err(from_callback) })
    })
}

/// Converts an error of the claims callback. An unavailable user database must not sign anyone out.
pub fn from_callback(error: impl Into<BoxError>) -> Error {
    error.into().downcast().map_or_else(Error::unavailable, |error| *error)
}
