//! Middleware that verifies before any of a group of routes runs.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use axum::http::{Extensions, HeaderMap, Request};
use axum::response::{IntoResponse, Response};
use serde_json::Value;
use token_core::browser::Check;
use token_core::{TokenService, VerifiedClaims};
use tower_layer::Layer;
use tower_service::Service;

use crate::{AuthRejection, Guard, bearer, vary};

/// Checks the bearer token as [`Auth`](crate::Auth) does, checks what is demanded of it, and hands the
/// claims to handlers as `Extension<VerifiedClaims>`. It needs nothing from the router's state.
///
/// A CORS preflight has no token, so add the CORS layer after this one.
///
/// ```
/// use axum::routing::get;
/// use axum::{Extension, Router};
/// use token_axum::AuthLayer;
/// use token_core::{TokenService, VerifiedClaims};
///
/// async fn report(Extension(claims): Extension<VerifiedClaims>) -> String {
///     format!("for the eyes of {}", claims.sub)
/// }
///
/// fn admin_routes(tokens: TokenService) -> Router {
///     let admins = AuthLayer::required(tokens).role("admin");
///     Router::new().route("/report", get(report)).route_layer(admins)
/// }
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct AuthLayer {
    tokens: TokenService,
    check: Check,
    required: bool,
    roles: Vec<String>,
    permissions: Vec<String>,
    scopes: Vec<String>,
    claims: Vec<(String, Value)>,
    max_age: Option<Duration>,
}

impl AuthLayer {
    /// Rejects a request without a valid token.
    pub fn required(tokens: TokenService) -> Self {
        Self {
            tokens,
            check: Check::Default,
            required: true,
            roles: Vec::new(),
            permissions: Vec::new(),
            scopes: Vec::new(),
            claims: Vec::new(),
            max_age: None,
        }
    }

    /// Also lets in a request without a bearer token; handlers take
    /// `Option<Extension<VerifiedClaims>>`. A bad token is still rejected.
    pub fn optional(tokens: TokenService) -> Self {
        Self { required: false, ..Self::required(tokens) }
    }

    /// Fails where no live check can be made, as [`LiveAuth`](crate::LiveAuth) does.
    pub fn live(self) -> Self {
        Self { check: Check::Live, ..self }
    }

    /// Asks no store, as [`StatelessAuth`](crate::StatelessAuth) does. **A bearer token then passes
    /// after its logout or a change of claims**, until it expires.
    pub fn stateless(self) -> Self {
        Self { check: Check::Stateless, ..self }
    }

    /// Demands this role, beside all else that is demanded. It makes a token required.
    pub fn role(mut self, role: impl Into<String>) -> Self {
        self.roles.push(role.into());
        Self { required: true, ..self }
    }

    /// Demands this permission, beside all else that is demanded. It makes a token required.
    pub fn permission(mut self, permission: impl Into<String>) -> Self {
        self.permissions.push(permission.into());
        Self { required: true, ..self }
    }

    /// Demands this scope, beside all else that is demanded. It makes a token required.
    pub fn scope(mut self, scope: impl Into<String>) -> Self {
        self.scopes.push(scope.into());
        Self { required: true, ..self }
    }

    /// Demands that the claim `name` is `value`, or a list that holds it, as in `claim("mfa", true)`.
    /// It makes a token required.
    pub fn claim(mut self, name: impl Into<String>, value: impl Into<Value>) -> Self {
        self.claims.push((name.into(), value.into()));
        Self { required: true, ..self }
    }

    /// Demands a login no longer ago than `max_age`, as [`TokenService::require_recent_login`]
    /// does. It makes a token required, and is a live check.
    #[doc(alias = "step-up authentication")]
    pub fn recent_login(self, max_age: Duration) -> Self {
        let max_age = Some(self.max_age.map_or(max_age, |earlier| earlier.min(max_age)));
        Self { required: true, max_age, ..self }
    }

    async fn admit(
        &self,
        headers: &HeaderMap,
        extensions: &Extensions,
    ) -> Result<Option<VerifiedClaims>, AuthRejection> {
        // The demand for a recent login is a live check itself, so a bearer token needs no other.
        let check = match self.max_age {
            Some(_) if matches!(bearer::token(headers), Ok(Some(_))) => Check::Stateless,
            Some(_) => Check::Live,
            None => self.check,
        };
        let Some(claims) = bearer::verify(&self.tokens, headers, extensions, check).await? else {
            return if self.required { Err(AuthRejection::NoToken) } else { Ok(None) };
        };
        if let Some(max_age) = self.max_age {
            self.tokens.require_recent_login(&claims, max_age).await?;
        }
        self.roles.iter().try_for_each(|role| claims.require_role(role))?;
        self.permissions.iter().try_for_each(|permission| claims.require_permission(permission))?;
        self.claims
            .iter()
            .try_for_each(|(name, value)| claims.require_claim(name, value.clone()))?;
        if !self.scopes.is_empty() {
            claims.require_scope(&self.scopes.join(" "))?;
        }
        Ok(Some(claims))
    }
}

impl<S> Layer<S> for AuthLayer {
    type Service = AuthService<S>;

    fn layer(&self, inner: S) -> AuthService<S> {
        AuthService { config: Arc::new(self.clone()), inner }
    }
}

/// The service that [`AuthLayer`] makes.
#[derive(Debug, Clone)]
pub struct AuthService<S> {
    config: Arc<AuthLayer>,
    inner: S,
}

impl<S, B> Service<Request<B>> for AuthService<S>
where
    S: Service<Request<B>, Response: IntoResponse, Future: Send> + Clone + Send + 'static,
    B: Send + 'static,
{
    type Response = Response;
    type Error = S::Error;
    type Future = Pin<Box<dyn Future<Output = Result<Response, S::Error>> + Send>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, mut request: Request<B>) -> Self::Future {
        // The future takes the service that was polled ready, since a clone of it may not be.
        let fresh = self.clone();
        let Self { config, mut inner } = std::mem::replace(self, fresh);
        Box::pin(async move {
            match config.admit(request.headers(), request.extensions()).await {
                Ok(Some(claims)) => _ = request.extensions_mut().insert(claims),
                Ok(None) => {}
                Err(rejection) => return Ok(rejection.into_response()),
            }
            let mut response = inner.call(request).await?.into_response();
            vary::add(response.headers_mut(), "Authorization");
            Ok(response)
        })
    }
}
