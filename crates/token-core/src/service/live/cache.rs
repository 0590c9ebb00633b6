//! The proofs of tokens that have passed a live check.

use std::collections::HashSet;
use std::sync::Mutex;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use chrono::{DateTime, Utc};
use serde::Serialize;
use sha2::{Digest, Sha256};

use super::moment::Moment;
use super::verdict::Proof;
use crate::Claims;

/// What an entry takes, with the table's overhead and what it keeps about an evicted one.
const ENTRY_BYTES: usize = 256;

/// How the live checks of one service were answered, since its start. Hits and misses stay 0 where
/// nothing is cached: on the memory store, and with `cache_bytes = 0`.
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

/// What a live check tells of a token's session.
#[derive(Clone, Copy)]
pub(in crate::service) struct Login {
    pub(super) at: DateTime<Utc>,
    /// Whether it was at this application. Another's bearer token passes if it verifies.
    pub(super) is_ours: bool,
}

pub(super) struct Cache {
    pub(super) proofs: quick_cache::sync::Cache<Key, (Proof, Option<Login>)>,
    /// The proofs that a task is renewing.
    pub(super) renewing: Mutex<HashSet<Key>>,
    /// When a check last found no answer here.
    pub(super) last_wait: Mutex<Option<Moment>>,
    pub(super) hits: AtomicU64,
    pub(super) misses: AtomicU64,
}

impl Cache {
    /// `None` if `bytes` has no room for a proof.
    pub(super) fn new(bytes: usize) -> Option<Self> {
        let count = Some((bytes / ENTRY_BYTES).min(1 << 24)).filter(|count| *count > 0)?;
        Some(Self {
            proofs: quick_cache::sync::Cache::new(count),
            renewing: Mutex::default(),
            last_wait: Mutex::default(),
            hits: 0.into(),
            misses: 0.into(),
        })
    }
}

/// A digest of all that a live check reads from a token.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Key([u8; 16]);

impl Key {
    pub(super) fn of(claims: &Claims) -> Self {
        let mut hash = Sha256::new_with_prefix(claims.revision.to_le_bytes());
        for text in [Some(&claims.sub), claims.sid.as_ref(), claims.jti.as_ref()] {
            hash.update(text.map_or(usize::MAX, String::len).to_le_bytes());
            hash.update(text.map_or("", String::as_str));
        }
        let digest = hash.finalize();
        Self(std::array::from_fn(|index| digest[index]))
    }

    /// From 8 to 10 seconds, so that proofs that were made together are not renewed together.
    pub(super) fn max_age(self) -> Duration {
        Duration::from_millis(7950 + 8 * u64::from(self.0[0]))
    }
}
