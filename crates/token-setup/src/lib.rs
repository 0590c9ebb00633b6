//! From a config to a running service. [`Config::connect`] is the whole path: it loads the [`keys`],
//! opens the store, and hands both to the core's builder.
//!
//! Applications use this crate through the `tokenwheel` facade. What the facade does not re-export
//! serves the command line, and may change.

pub mod checks;
mod config;
mod connect;
pub mod keys;
mod store;
mod tasks;
#[cfg(feature = "testing")]
pub mod testing;

pub use config::{Config, from_variables, has_variables};
pub use connect::connect;
pub use tasks::{spawn_purge, wait_for_end};
