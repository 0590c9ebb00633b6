//! The port for randomness.

use crate::Error;

/// The source of refresh token secrets and salts. It must be cryptographically secure.
pub trait Random: Send + Sync {
    /// Fills `bytes`, or fails with [`Error::Unavailable`].
    fn fill(&self, bytes: &mut [u8]) -> Result<(), Error>;
}

/// The operating system's random source: the default.
#[derive(Debug, Clone, Copy, Default)]
pub struct SystemRandom;

impl Random for SystemRandom {
    fn fill(&self, bytes: &mut [u8]) -> Result<(), Error> {
        getrandom::fill(bytes).map_err(Error::unavailable)
    }
}
