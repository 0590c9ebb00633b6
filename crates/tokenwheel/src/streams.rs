//! Waiting for the end of a session, on Tokio.

use token_core::{SessionEnd, TokenService, VerifiedClaims};
use tokio::runtime::Handle;

/// A future that resolves when the session of `claims` ends, their token is revoked or they go
/// stale. A WebSocket, an SSE stream or a gRPC stream should close then. [`SessionEnd`] lists the
/// reasons.
///
/// Call it in a Tokio runtime with timers, as `#[tokio::main]` makes; outside one, it resolves at
/// once with an error. On another runtime, call [`TokenService::wait_for_end_on`].
///
/// ```
/// use tokenwheel::{TokenService, VerifiedClaims, wait_for_end};
///
/// async fn serve(tokens: &TokenService, claims: &VerifiedClaims, socket: impl Future) {
///     tokio::select! {
///         _ = socket => {}
///         reason = wait_for_end(tokens, claims) => println!("closing: {reason}"),
///     }
/// }
/// ```
#[doc(alias("WebSocket", "SSE", "gRPC"))]
pub fn wait_for_end(service: &TokenService, claims: &VerifiedClaims) -> SessionEnd {
    let spawn = |task| Handle::try_current().map(|runtime| runtime.spawn(task));
    service.wait_for_end_on(claims, spawn, tokio::time::sleep)
}
