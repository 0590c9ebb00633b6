//! API keys: listing and revoking them here, creating them in `create`, and checking them in `verifier`.

mod create;
mod verifier;

use std::cmp::Reverse;

use chrono::{DateTime, Utc};
use serde::Serialize;

pub use self::create::{CreatedApiKey, NewApiKey};
pub use self::verifier::ApiKeyVerifier;
use super::{Store, TokenService};
use crate::limits::never;
use crate::opaque::API_KEY;
use crate::rotation::{Kind, StoredSession};
use crate::store::RecordId;
use crate::{Error, EventKind, Grant};

/// A live API key. It does not hold the secret, so it can be shown to its owner.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
#[doc(alias = "personal access token")]
pub struct ApiKey {
    /// Its public id: the `sid` of its claims.
    pub id: String,
    /// Whose it is.
    pub subject: String,
    /// What its owner calls it.
    pub name: String,
    /// The first ten characters of its secret, by which its owner can recognize it.
    pub prefix: String,
    /// Its scope and claims.
    pub grant: Grant,
    /// When it was created.
    pub created_at: DateTime<Utc>,
    /// When it expires, if it does.
    pub expires_at: Option<DateTime<Utc>>,
    /// When it was last used, if it was. This may be up to ten minutes behind.
    pub last_used_at: Option<DateTime<Utc>>,
}

impl ApiKey {
    fn of(stored: &StoredSession) -> Option<Self> {
        let StoredSession { record, state, .. } = stored;
        let Kind::ApiKey { name, prefix } = state.kind.clone() else { return None };
        Some(Self {
            id: stored.public_id(),
            subject: record.subject.clone(),
            name,
            prefix,
            grant: state.grant.clone().unwrap_or_default(),
            created_at: record.created_at,
            expires_at: Some(record.expires_at).filter(|expiry| *expiry < never()),
            last_used_at: state.retried_at,
        })
    }
}

impl TokenService {
    /// A subject's live API keys, the newest first. `123` and `user:123` each list both.
    #[tracing::instrument(target = "tokenwheel", name = "api_keys", skip_all)]
    pub async fn api_keys(&self, subject: &str) -> Result<Vec<ApiKey>, Error> {
        self.list_api_keys(&mut self.store_to_read()?, subject).await
    }

    /// Ends the API key with this id if it is `subject`'s, and returns whether that ended a live key.
    /// Another subject's key looks like one that does not exist. As after a [logout](Self::logout),
    /// no instance accepts the key once this has returned `Ok`, and its open streams end.
    #[tracing::instrument(target = "tokenwheel", name = "revoke_api_key", skip_all)]
    pub async fn revoke_api_key(&self, subject: &str, key_id: &str) -> Result<bool, Error> {
        if API_KEY.starts(key_id) {
            return Err(Error::InvalidInput(
                "that is an API key's secret; list the keys, and give the id of the one with its prefix".to_owned(),
            ));
        }
        self.revoke_by_id(subject, key_id, RecordId::of_api_key, EventKind::ApiKeyRevoked).await
    }

    async fn list_api_keys(
        &self,
        store: &mut Store<'_>,
        subject: &str,
    ) -> Result<Vec<ApiKey>, Error> {
        let stored = self.live_under_aliases(store, subject).await?;
        let mut keys = Vec::from_iter(stored.iter().filter_map(ApiKey::of));
        keys.sort_by_key(|key| Reverse(key.created_at));
        Ok(keys)
    }
}
