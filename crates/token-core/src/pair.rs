//! The answer to a login or a refresh.

use serde::ser::SerializeStruct;
use serde::{Deserialize, Serialize, Serializer};

/// An access token and its refresh token. It serializes as an RFC 6749 §5.1 response, and its
/// `Debug` hides both tokens.
#[derive(derive_more::Debug, Clone, Deserialize)]
pub struct TokenPair {
    /// Goes into the `Authorization` header.
    #[debug(skip)]
    pub access_token: String,
    /// Buys the next pair. With refresh tokens off it is empty, and neither it nor
    /// `refresh_expires_in` is serialized.
    #[serde(default)]
    #[debug(skip)]
    pub refresh_token: String,
    /// Always `Bearer`.
    pub token_type: String,
    /// Seconds until the access token expires.
    pub expires_in: i64,
    /// Seconds until the refresh token expires.
    #[serde(default)]
    pub refresh_expires_in: i64,
}

impl TokenPair {
    /// A pair of type `Bearer`.
    pub fn new(
        access_token: String,
        refresh_token: String,
        expires_in: i64,
        refresh_expires_in: i64,
    ) -> Self {
        let token_type = "Bearer".to_owned();
        Self { access_token, refresh_token, token_type, expires_in, refresh_expires_in }
    }
}

impl Serialize for TokenPair {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let refreshes = !self.refresh_token.is_empty();
        let mut pair = serializer.serialize_struct("TokenPair", if refreshes { 5 } else { 3 })?;
        pair.serialize_field("access_token", &self.access_token)?;
        if refreshes {
            pair.serialize_field("refresh_token", &self.refresh_token)?;
        }
        pair.serialize_field("token_type", &self.token_type)?;
        pair.serialize_field("expires_in", &self.expires_in)?;
        if refreshes {
            pair.serialize_field("refresh_expires_in", &self.refresh_expires_in)?;
        }
        pair.end()
    }
}
