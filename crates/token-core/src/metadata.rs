//! What is remembered about the device behind a refresh token.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::limits::MAX_METADATA_BYTES;

/// Where a login came from. It is for showing to the user. One decision rests on it: which caller
/// may [retry a refresh](crate::Caller::metadata).
///
/// It comes from request headers and must not block a login, so each text loses its NULs and is
/// cut to 1 KiB when stored.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct RefreshTokenMetadata {
    /// The `User-Agent` header.
    pub user_agent: Option<String>,
    /// The peer's address.
    pub ip_address: Option<String>,
    /// The application's name for the device.
    pub device_id: Option<String>,
    /// When this was gathered. The default is now.
    pub created_at: DateTime<Utc>,
}

impl Default for RefreshTokenMetadata {
    fn default() -> Self {
        Self { user_agent: None, ip_address: None, device_id: None, created_at: Utc::now() }
    }
}

impl RefreshTokenMetadata {
    pub(crate) fn storable(&self) -> Self {
        Self {
            user_agent: self.user_agent.as_deref().map(clean),
            ip_address: self.ip_address.as_deref().map(clean),
            device_id: self.device_id.as_deref().map(clean),
            created_at: self.created_at,
        }
    }

    /// Takes the texts that `newer`, which is storable, has, and keeps the rest.
    pub(crate) fn update(&mut self, newer: &Self) {
        self.user_agent = newer.user_agent.clone().or(self.user_agent.take());
        self.ip_address = newer.ip_address.clone().or(self.ip_address.take());
        self.device_id = newer.device_id.clone().or(self.device_id.take());
    }
}

fn clean(text: &str) -> String {
    let mut text = text.replace('\0', "");
    text.truncate(text.floor_char_boundary(MAX_METADATA_BYTES));
    text
}
