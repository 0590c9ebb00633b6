//! The purge loop, on Tokio.

use std::time::Duration;

use token_core::{Error, TokenService};
use tokio::runtime::Handle;
use tokio::task::JoinHandle;

/// Starts a task that deletes expired records now and after every `interval`, in bounded batches.
/// It runs until the handle is aborted or the runtime ends. Every instance may start one.
///
/// It needs a Tokio runtime with timers, as `#[tokio::main]` makes; outside a runtime it is an
/// error. On another runtime, spawn [`TokenService::purge_loop`].
pub fn spawn_purge(service: &TokenService, interval: Duration) -> Result<JoinHandle<()>, Error> {
    let runtime = Handle::try_current()
        .map_err(|error| Error::config_from("cannot start the purge loop", error))?;
    Ok(runtime.spawn(service.purge_loop(interval, tokio::time::sleep)))
}
