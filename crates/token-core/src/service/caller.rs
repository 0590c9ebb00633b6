//! Who is on the other end of a request.

use crate::limits::check_id;
use crate::{Error, RefreshTokenMetadata};

/// The OAuth client and the device behind a login, a refresh or a logout.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Caller {
    client_id: Option<String>,
    pub(super) metadata: Option<RefreshTokenMetadata>,
}

impl Caller {
    /// A caller of whom nothing is known.
    pub fn new() -> Self {
        Self::default()
    }

    /// Names the OAuth client. A login binds the session to it; a bound session is then refused to
    /// a caller that names another client, or none.
    pub fn client_id(mut self, client_id: impl Into<String>) -> Self {
        self.client_id = Some(client_id.into());
        self
    }

    /// Describes the device. At a refresh, the texts that are given replace the session's.
    pub fn metadata(mut self, metadata: RefreshTokenMetadata) -> Self {
        self.metadata = Some(metadata);
        self
    }

    pub(super) fn checked_client_id(&self) -> Result<Option<&str>, Error> {
        self.client_id.as_deref().map(|id| check_id("client id", id).map(|()| id)).transpose()
    }
}
