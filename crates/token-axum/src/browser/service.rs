//! One request's way through the layer.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use axum::http::request::Parts;
use axum::http::{Request, StatusCode};
use axum::response::{IntoResponse, Response};
use scopeguard::{ScopeGuard, guard_on_success};
use token_core::browser::CookieSession;
use token_core::{Caller, Error};
use tower_layer::Layer;
use tower_service::Service;

use super::return_url::Navigation;
use super::{BrowserLayer, cookies, csrf, timeout};
use crate::rejection::{NeedsLogin, ServerError};
use crate::{AuthRejection, bearer, cancel, metadata};

/// The service that [`BrowserLayer`] makes.
#[derive(Debug, Clone)]
pub struct BrowserService<S> {
    config: Arc<BrowserLayer>,
    inner: S,
}

impl<S> Layer<S> for BrowserLayer {
    type Service = BrowserService<S>;

    fn layer(&self, inner: S) -> BrowserService<S> {
        let load_claims = timeout::for_callback(self.load_claims.clone(), self.callback_timeout);
        BrowserService { config: Arc::new(Self { load_claims, ..self.clone() }), inner }
    }
}

impl<S, B> Service<Request<B>> for BrowserService<S>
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

    fn call(&mut self, request: Request<B>) -> Self::Future {
        // The future takes the service that was polled ready, since a clone of it may not be.
        let fresh = self.clone();
        let Self { config, inner } = std::mem::replace(self, fresh);
        Box::pin(async move {
            let (mut parts, body) = request.into_parts();
            if let Err(response) = config.check_request(&parts).await {
                return Ok(response);
            }
            let mut session = config.session_of(&parts);
            let has_bearer = !matches!(bearer::token(&parts.headers), Ok(None));
            let may_redirect = config.login_page.is_some() && !has_bearer;
            let navigation = may_redirect.then(|| Navigation::of(&parts)).flatten();

            let (mut inner, mut request) = if has_bearer || !session.has_cookie() {
                (inner, Request::from_parts(parts, body))
            } else {
                let caller = Caller::new().metadata(metadata::of(&mut parts).await);
                let live = config.is_always_live || csrf::is_unsafe(&parts);
                let waiting =
                    guard_on_success((inner, parts, body), |it| config.run_after_disconnect(it));
                let authenticated = session.authenticate(live, caller).await;
                let (inner, parts, body) = ScopeGuard::into_inner(waiting);
                if let Err(error) = authenticated {
                    return Ok(AuthRejection::from(error).into_response());
                }
                (inner, Request::from_parts(parts, body))
            };

            let session = Arc::new(session);
            request.extensions_mut().insert(session.clone());
            let response = inner.call(request).await?.into_response();
            Ok(config.finish(&session, navigation, response).await)
        })
    }
}

impl BrowserLayer {
    async fn check_request(&self, parts: &Parts) -> Result<(), Response> {
        if csrf::is_unsafe(parts) && !self.csrf.allows(parts).await {
            tracing::debug!(target: "tokenwheel", "refused a request from another site");
            let answer = (StatusCode::FORBIDDEN, "This request came from another site.\n");
            return Err(answer.into_response());
        }
        // Each of two such layers would present the same token, and set a cookie.
        if parts.extensions.get::<Arc<CookieSession>>().is_some() {
            let error = Error::config("one `BrowserLayer` lies beneath another; keep one");
            return Err(ServerError::permanent(&error).into_response());
        }
        Ok(())
    }

    fn session_of(&self, parts: &Parts) -> CookieSession {
        let cookies = self.cookie.read(&parts.headers);
        CookieSession::new(
            self.tokens.clone(),
            self.load_claims.clone(),
            &cookies,
            self.cookie.max_value_bytes,
        )
    }

    /// The client disconnected while its cookie was being checked. The request may be a logout,
    /// which only its handler knows, so the handler still runs. It can neither get the user nor log
    /// one in.
    fn run_after_disconnect<S, B>(&self, (mut inner, mut parts, body): (S, Parts, B))
    where
        S: Service<Request<B>, Future: Send> + Send + 'static,
        B: Send + 'static,
    {
        if parts.method.is_safe() {
            return;
        }
        let session = self.session_of(&parts).disconnected();
        parts.extensions.insert(Arc::new(session));
        let handler = async move { _ = inner.call(Request::from_parts(parts, body)).await };
        // The application's own timeouts no longer apply to this task. A logout that has begun
        // continues even after this limit.
        cancel::spawn(timeout::within(self.callback_timeout, handler));
    }

    async fn finish(
        &self,
        session: &CookieSession,
        navigation: Option<Navigation>,
        mut response: Response,
    ) -> Response {
        if let Some(&NeedsLogin { is_stale }) = response.extensions().get() {
            // The handler's own live check may have refused a token that ours can refresh.
            _ = session.claims(&self.tokens, true).await;
            if is_stale && session.has_stale_claims().await.unwrap_or(true) {
                // The user is still signed in, and the next request has new claims.
                response = ServerError::Transient.into_response();
            } else if let Some((navigation, page)) = navigation.zip(self.login_page.as_ref()) {
                response = navigation.send_to(page).unwrap_or(response);
            }
        }
        match session.finish().await {
            Some(cookie) => self.cookie.write(response.headers_mut(), &cookie),
            None if session.is_signed_in() => cookies::keep_private(response.headers_mut()),
            None => {}
        }
        response
    }
}
