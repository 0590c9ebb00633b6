//! The layer beneath which API keys are accepted.

use std::sync::Arc;

use axum::middleware::AddExtension;
use axum::{BoxError, Extension};
use token_core::{ApiKeyVerifier, Claims, Session, TokenService};
use tower_layer::Layer;

/// Lets [`Auth`](crate::Auth) and [`AuthLayer`](crate::AuthLayer) take `Authorization: Bearer` with an
/// API key, in the routes beneath it. Anywhere else a key gets 401. It rejects nothing by itself, and
/// access tokens and cookies work as before.
///
/// Keep the routes that manage an account outside it. Add it after an `AuthLayer`, so that it runs first,
/// and give both the same service. Beneath two of these layers, the inner one counts.
///
/// ```
/// use axum::Router;
/// use axum::routing::get;
/// use token_axum::{ApiKeyLayer, Auth};
/// use token_core::{ClaimsBuilder, Session, TokenService};
///
/// fn api(tokens: TokenService) -> Router {
///     let load_claims = |session: Session| async move {
///         ClaimsBuilder::new().subject(session.subject).build().map(Some)
///     };
///     Router::new()
///         .route("/reports", get(|Auth(claims): Auth| async move { claims.sub.clone() }))
///         .layer(ApiKeyLayer::new(tokens.clone(), load_claims).scope("reports"))
///         .with_state(tokens)
/// }
/// ```
#[derive(Debug, Clone)]
#[must_use]
#[doc(alias = "personal access token")]
pub struct ApiKeyLayer(ApiKeyVerifier);

impl ApiKeyLayer {
    /// `load_claims` is the claims callback. [`ApiKeyVerifier::new`] says when it is called. Clones of
    /// the layer share what it has loaded.
    pub fn new<F, Fut, E>(tokens: TokenService, load_claims: F) -> Self
    where
        F: Fn(Session) -> Fut + Send + Sync + 'static,
        Fut: Future<Output = Result<Option<Claims>, E>> + Send + 'static,
        E: Into<BoxError>,
    {
        Self(ApiKeyVerifier::new(tokens, load_claims))
    }

    /// Accepts the keys that have this scope, or any of several with a space between them. Any other
    /// key that has a scope gets 403. A key without a scope is always accepted.
    pub fn scope(self, scope: impl AsRef<str>) -> Self {
        Self(self.0.scope(scope))
    }
}

impl<S> Layer<S> for ApiKeyLayer {
    type Service = AddExtension<S, ApiKeys>;

    fn layer(&self, inner: S) -> Self::Service {
        Extension(ApiKeys(Arc::new(self.0.clone()))).layer(inner)
    }
}

/// What the layer puts into a request.
#[derive(Debug, Clone)]
pub struct ApiKeys(pub(crate) Arc<ApiKeyVerifier>);
