//! Reads keys in the forms that people hold them in, and makes new ones. A key is bound to one
//! [`Algorithm`] as it is read, and a file that will not do gets a message with the fix.
//!
//! ```
//! use token_keys::{Algorithm, GeneratedKey, KeySet, SigningKey};
//!
//! let files = GeneratedKey::new(Algorithm::V4Public)?;
//! let signing = SigningKey::from_bytes(Algorithm::V4Public, files.private())?;
//! assert!(signing.id().starts_with("k4.pid."));
//!
//! let published = KeySet::from(&signing).to_jwks();
//! assert_eq!(KeySet::from_jwks(published)?.iter().count(), 1);
//!
//! let wrong = SigningKey::from_bytes(Algorithm::V4Public, files.public().unwrap()).unwrap_err();
//! assert!(wrong.to_string().contains("is a public key"));
//! # Ok::<(), token_core::Error>(())
//! ```
//!
//! RSA and EC keys need the feature `jwt`, which `token-jwt` turns on.

mod algorithm;
mod codec;
mod file;
mod form;
mod generate;
mod key_set;
mod material;
mod problem;
mod ring;
#[cfg_attr(not(feature = "jwt"), path = "rsa_ec_absent.rs")]
mod rsa_ec;
mod signing;
mod text;
mod verifying;

pub use algorithm::Algorithm;
pub use file::KeyFile;
pub use generate::GeneratedKey;
pub use key_set::KeySet;
pub use ring::{KeyState, Ring, RingKey};
pub use signing::SigningKey;
pub use verifying::VerifyingKey;

/// Bytes that are wiped when dropped.
type Secret = zeroize::Zeroizing<Vec<u8>>;
