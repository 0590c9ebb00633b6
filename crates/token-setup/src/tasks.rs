//! The core's background tasks, on Tokio.

use std::time::Duration;

use token_core::{Error, SessionEnd, Task, TokenService, VerifiedClaims};
use tokio::runtime::Handle;
use tokio::task::JoinHandle;

/// Starts a task that deletes expired records now and after every `interval`, in bounded batches.
/// It runs until the handle is aborted or the runtime ends. Every instance may start one.
/// Logins purge too, so only a service with few logins needs it.
///
/// It needs a Tokio runtime with timers, as `#[tokio::main]` makes; outside a runtime it is an
/// error. On another runtime, spawn [`TokenService::purge_loop`].
pub fn spawn_purge(service: &TokenService, interval: Duration) -> Result<JoinHandle<()>, Error> {
    let runtime = Handle::try_current()
        .map_err(|error| Error::config_from("cannot start the purge loop", error))?;
    Ok(runtime.spawn(service.purge_loop(interval, tokio::time::sleep)))
}

/// A future that resolves when the session of `claims` ends, their token is revoked or they go
/// stale. A WebSocket, an SSE stream or a gRPC stream should close then. [`SessionEnd`] lists the
/// reasons.
///
/// Call it in a Tokio runtime with timers, as `#[tokio::main]` makes; outside one, it resolves at
/// once with an error. On another runtime, call [`TokenService::wait_for_end_on`].
///
/// ```
/// use token_core::{TokenService, VerifiedClaims};
/// use token_setup::wait_for_end;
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
    service.wait_for_end_on(claims, spawn_on_tokio, tokio::time::sleep)
}

/// Returns `false` outside a runtime.
pub(crate) fn spawn_on_tokio(task: Task) -> bool {
    Handle::try_current().map(|runtime| runtime.spawn(task)).is_ok()
}
