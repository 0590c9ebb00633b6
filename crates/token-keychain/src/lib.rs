//! The active keys, from plain files, key rings and a JWKS URL; and the signer, verifiers and JWKS
//! that are made from them. It serves the `tokenwheel` facade and command line, and has no stable
//! API of its own.

mod active_keys;
mod bare_keys;
#[cfg_attr(not(feature = "jwks-url"), path = "fetch_absent.rs")]
mod fetch;
mod key_config;
mod keychain;
mod replace;
mod rotate;
mod shared;
mod snapshot;
mod source;
mod watch;

#[doc(hidden)]
pub use keychain::Keychain;
#[doc(hidden)]
pub use rotate::{Listed, Rotated, Rotation, list, rotate};
