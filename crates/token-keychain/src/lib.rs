//! The keys that are in force, from plain files, key rings and a JWKS URL; and the signer, verifiers
//! and JWKS that are made from them. It serves the `tokenwheel` facade and command line, and has no
//! stable API of its own.

#[path = "bare_keys.rs"]
mod assumed;
#[cfg_attr(not(feature = "jwks-url"), path = "fetch_absent.rs")]
mod fetch;
#[path = "watch.rs"]
mod follow;
#[path = "active_keys.rs"]
mod in_force;
mod keychain;
#[path = "snapshot.rs"]
mod parts;
#[path = "key_config.rs"]
mod plan;
mod replace;
mod rotate;
mod shared;
mod source;

#[doc(hidden)]
pub use keychain::Keychain;
#[doc(hidden)]
pub use rotate::{Listed, Rotated, Rotation, list, rotate};
