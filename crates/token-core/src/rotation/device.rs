//! What tells a caller's own retry from another's replay, where no grace period is set.

use serde::{Deserialize, Serialize};

use crate::store::short_hash;

/// A digest of the user agent and the device id that a caller passed, absent ones included. The
/// address is left out, since a phone loses a reply when it changes networks.
///
/// A session's own metadata is a merge of several calls, so it cannot say who rotated.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Device(pub(super) u64);

impl Device {
    pub(crate) fn of(texts: &[Option<String>; 2]) -> Self {
        Self(short_hash("device", &serde_json::json!(texts).to_string()))
    }
}
