//! The proofs of tokens that have passed a live check.

use std::sync::atomic::AtomicU64;
use std::time::Duration;

use chrono::{DateTime, Utc};
use serde::Serialize;
use sha2::{Digest, Sha256};

use super::verdict::{MAX_PROOF_AGE, Proof};
use crate::Claims;

/// What an entry takes, with the table's overhead and what it keeps about an evicted one.
const ENTRY_BYTES: usize = 256;

/// The counters of the cache that [`max_staleness_ms`](crate::VerifyConfig::max_staleness_ms) turns
/// on. Each counts from the start of the service.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
#[doc(alias = "metrics")]
pub struct CacheStats {
    /// Live checks that were answered from memory.
    pub hits: u64,
    /// Live checks that asked the store about their token.
    pub misses: u64,
    /// How often the instance forgot everything, since it may have missed a change. Open streams
    /// count here too.
    pub flushes: u64,
}

pub(crate) struct Cache {
    pub(crate) max_staleness: Duration,
    /// Each proof, with the time of its session's login.
    pub(crate) proofs: quick_cache::sync::Cache<Key, (Proof, Option<DateTime<Utc>>)>,
    pub(crate) hits: AtomicU64,
    pub(crate) misses: AtomicU64,
}

impl Cache {
    /// `None` if `bytes` has no room for a proof.
    pub(crate) fn new(max_staleness: Duration, bytes: usize) -> Option<Self> {
        let count = Some((bytes / ENTRY_BYTES).min(1 << 24)).filter(|count| *count > 0)?;
        let proofs = quick_cache::sync::Cache::new(count);
        Some(Self { max_staleness, proofs, hits: 0.into(), misses: 0.into() })
    }
}

/// A digest of all that a live check reads from a token.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Key([u8; 16]);

impl Key {
    pub(crate) fn of(claims: &Claims) -> Self {
        let mut hash = Sha256::new_with_prefix(claims.revision.to_le_bytes());
        for text in [Some(&claims.sub), claims.sid.as_ref(), claims.jti.as_ref()] {
            hash.update(text.map_or(usize::MAX, String::len).to_le_bytes());
            hash.update(text.map_or("", String::as_str));
        }
        let digest = hash.finalize();
        Self(std::array::from_fn(|index| digest[index]))
    }

    /// From 45 to 55 seconds, so that proofs that were made together do not expire together.
    pub(crate) fn max_age(self) -> Duration {
        MAX_PROOF_AGE - Duration::from_secs(10) * u32::from(self.0[0]) / 255
    }
}
