//! CSRF protection: refusing unsafe requests from other sites, by the rules of tower-http's `csrf`.

use std::convert::Infallible;
use std::future::{Ready, ready};
use std::task::{Context, Poll};

use axum::http::header::{HOST, ORIGIN, SEC_WEBSOCKET_KEY, UPGRADE};
use axum::http::request::Parts;
use axum::http::{HeaderName, Method, Request, Response};
use token_core::Error;
use tower_http::csrf::CsrfLayer;
use tower_layer::Layer;
use tower_service::Service;

#[derive(Debug, Clone, Default)]
pub(super) struct Csrf(CsrfLayer);

impl Csrf {
    /// Normalizes the origin, since it must match what browsers send byte for byte.
    pub(super) fn with_trusted_origin(self, origin: &str) -> Result<Self, Error> {
        let plain = origin.trim().trim_end_matches('/').to_ascii_lowercase();
        let default_port = if plain.starts_with("https:") { ":443" } else { ":80" };
        let plain = plain.strip_suffix(default_port).unwrap_or(&plain);
        let fix = "a trusted origin must be a scheme and one host, like https://example.com";
        if plain.contains(['*', '@']) {
            return Err(Error::config(fix));
        }
        self.0.add_trusted_origin(plain).map(Self).map_err(|why| Error::config_from(fix, why))
    }

    /// Whether an [unsafe](is_unsafe) request may pass.
    pub(super) async fn allows(&self, parts: &Parts) -> bool {
        // As a POST, since tower-http lets every GET pass, a WebSocket's handshake too.
        let mut probe = Request::new(());
        (*probe.method_mut(), *probe.uri_mut()) = (Method::POST, parts.uri.clone());
        for name in [HOST, ORIGIN, HeaderName::from_static("sec-fetch-site")] {
            probe.headers_mut().extend(parts.headers.get(&name).map(|it| (name, it.clone())));
        }
        let Ok(response) = self.0.layer(Pass).call(probe).await;
        response.status().is_success()
    }
}

/// Whether the request may change something, or opens a WebSocket.
pub(super) fn is_unsafe(parts: &Parts) -> bool {
    !matches!(parts.method, Method::GET | Method::HEAD | Method::OPTIONS)
        || parts.headers.contains_key(UPGRADE)
        || parts.headers.contains_key(SEC_WEBSOCKET_KEY)
}

struct Pass;

impl Service<Request<()>> for Pass {
    type Response = Response<()>;
    type Error = Infallible;
    type Future = Ready<Result<Response<()>, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, _: Request<()>) -> Self::Future {
        ready(Ok(Response::new(())))
    }
}
