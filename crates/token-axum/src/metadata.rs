//! What a request tells about the device that sent it.

use std::convert::Infallible;
use std::net::{IpAddr, SocketAddr};

use axum::extract::connect_info::MockConnectInfo;
use axum::extract::{ConnectInfo, FromRequestParts};
use axum::http::HeaderMap;
use axum::http::header::USER_AGENT;
use axum::http::request::Parts;
use token_core::RefreshTokenMetadata;

/// The request's user agent and address, for [`TokenService::login`](token_core::TokenService::login).
/// It never rejects a request.
///
/// The address is the peer's, which axum knows if the router is served with
/// `into_make_service_with_connect_info::<SocketAddr>()`. Behind a proxy, see [`TrustedProxies`].
#[derive(Debug, Clone)]
pub struct RequestMetadata(pub RefreshTokenMetadata);

/// Says how many proxies of the application's own stand before it, each appending its peer to
/// `X-Forwarded-For`. Without this the header is ignored, since any client can write it. It
/// also lets the CSRF check of a `BrowserLayer` take the host from `X-Forwarded-Host` or `Forwarded`.
///
/// ```
/// use axum::{Extension, Router};
/// use token_axum::TrustedProxies;
///
/// fn behind_a_load_balancer(app: Router) -> Router {
///     app.layer(Extension(TrustedProxies::new(1)))
/// }
/// ```
#[derive(Debug, Clone, Copy)]
pub struct TrustedProxies(usize);

impl TrustedProxies {
    /// Trusts the last `count` entries of the header, and takes the first of those for the client.
    /// Where that entry is missing or no address, the peer's is used.
    pub fn new(count: usize) -> Self {
        Self(count)
    }

    #[cfg(feature = "browser")]
    pub(crate) fn has_any(&self) -> bool {
        self.0 > 0
    }

    fn client(self, headers: &HeaderMap) -> Option<IpAddr> {
        let lines = headers.get_all("x-forwarded-for").iter();
        let mut entries = lines.flat_map(|line| line.as_bytes().split(|byte| *byte == b','));
        let entry = str::from_utf8(entries.nth_back(self.0.checked_sub(1)?)?).ok()?.trim();
        entry.parse().or_else(|_| entry.parse().map(|with_port: SocketAddr| with_port.ip())).ok()
    }
}

impl<S: Send + Sync> FromRequestParts<S> for RequestMetadata {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Infallible> {
        Ok(Self(of(parts)))
    }
}

pub(crate) fn of(parts: &Parts) -> RefreshTokenMetadata {
    // Not by the extractor, which formats an error for each request that has no peer.
    let peer = parts.extensions.get::<ConnectInfo<SocketAddr>>().map(|it| it.0);
    let peer = peer.or_else(|| Some(parts.extensions.get::<MockConnectInfo<SocketAddr>>()?.0));
    let proxies = parts.extensions.get::<TrustedProxies>();
    let address = proxies.and_then(|proxies| proxies.client(&parts.headers));
    let address = address.or(peer.map(|peer| peer.ip()));
    let agent = parts.headers.get(USER_AGENT);
    RefreshTokenMetadata {
        user_agent: agent.map(|agent| String::from_utf8_lossy(agent.as_bytes()).into_owned()),
        ip_address: address.map(|address| address.to_canonical().to_string()),
        ..RefreshTokenMetadata::default()
    }
}
