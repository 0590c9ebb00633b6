//! tokenwheel behind axum. Every decision is the [`TokenService`](token_core::TokenService)'s; this
//! crate reads requests and writes responses. The `tokenwheel` facade has it as
//! `tokenwheel::token_axum`.
//!
//! | To | Use |
//! |---|---|
//! | protect a handler | [`Auth`] |
//! | protect a group of routes | [`AuthLayer`] |
//! | let scripts in with an API key | [`ApiKeyLayer`] |
//! | keep a browser signed in (feature `browser`) | `BrowserLayer`, `Browser`, `WayBack` |
//! | serve OAuth clients | [`refresh_route`], [`revocation_route`], [`current_jwks_route`] |
//! | describe the device at a login | [`RequestMetadata`], [`TrustedProxies`] |
//!
//! ```
//! use axum::Router;
//! use axum::routing::get;
//! use token_axum::{Auth, AuthLayer, refresh_route, revocation_route};
//! use token_core::{ClaimsBuilder, Session, TokenService};
//!
//! fn app(tokens: TokenService) -> Router {
//!     let load_claims = |session: Session| async move {
//!         ClaimsBuilder::new().subject(session.subject).build().map(Some)
//!     };
//!     let admins = AuthLayer::required(tokens.clone()).role("admin");
//!     Router::new()
//!         .route("/me", get(|Auth(claims): Auth| async move { claims.sub.clone() }))
//!         .route("/admin", get("welcome").route_layer(admins))
//!         .route("/oauth/token", refresh_route(tokens.clone(), load_claims))
//!         .route("/oauth/revoke", revocation_route(tokens.clone()))
//!         .with_state(tokens)
//! }
//! ```

mod api_keys;
mod bearer;
#[cfg(feature = "browser")]
mod browser;
mod cancel;
mod extract;
mod jwks;
mod layer;
mod metadata;
mod oauth;
mod rejection;
mod vary;

pub use api_keys::ApiKeyLayer;
#[cfg(feature = "browser")]
pub use browser::{Browser, BrowserLayer, BrowserService, WayBack};
pub use extract::{Auth, Guard, LiveAuth, StatelessAuth};
pub use jwks::{current_jwks_route, jwks_route};
pub use layer::{AuthLayer, AuthService};
pub use metadata::{RequestMetadata, TrustedProxies};
pub use oauth::{AuthenticatedClient, refresh_route, revocation_route};
pub use rejection::AuthRejection;
