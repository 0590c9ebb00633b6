//! Listing sessions.

use std::cmp::Reverse;

use chrono::{DateTime, Utc};
use serde::Serialize;

use super::{Store, TokenService};
use crate::rotation::StoredSession;
use crate::store::{Record, RecordId, RecordKind, TimeBudget};
use crate::{Error, Grant, RefreshTokenMetadata, subject};

/// A live login session. It holds no secret, so it can be shown to its owner.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
#[doc(alias = "token family")]
pub struct Session {
    /// Its public id: the `sid` of its access tokens.
    pub id: String,
    /// Whose it is: the `sub` of its access tokens.
    pub subject: String,
    /// The OAuth client that it is bound to.
    pub client_id: Option<String>,
    /// The device, as last described.
    pub metadata: RefreshTokenMetadata,
    /// When the subject logged in.
    pub started_at: DateTime<Utc>,
    /// The last login or refresh, or a retry that came well after that.
    pub last_used_at: DateTime<Utc>,
    /// When it ends unless it is refreshed.
    pub expires_at: DateTime<Utc>,
    /// What it was given at its login, with any claims set since. If that has claims that its owner
    /// should not see, leave it out of what you show.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub grant: Option<Grant>,
}

impl Session {
    /// The id in a subject `user:<id>`.
    pub fn user_id(&self) -> Option<&str> {
        self.subject.strip_prefix(subject::USER)
    }

    /// Whether the claims callback is asked about an API key, and not about a login. `id` and `grant`
    /// are then the key's.
    pub fn is_api_key(&self) -> bool {
        RecordId::is_api_key(&self.id)
    }

    pub(crate) fn of(stored: &StoredSession) -> Self {
        Self {
            id: stored.public_id(),
            subject: stored.record.subject.clone(),
            client_id: stored.state.client_id.clone(),
            metadata: stored.record.metadata.clone(),
            started_at: stored.record.created_at,
            last_used_at: stored.state.last_use(),
            expires_at: stored.expires_at(),
            grant: stored.state.grant.clone(),
        }
    }
}

impl TokenService {
    /// A subject's live sessions, the most recently used first. `123` and `user:123` each list both.
    ///
    /// A session that cannot be read is logged and left out. It does not count towards
    /// `max_per_user`, and [`logout_everywhere`](Self::logout_everywhere) ends it.
    #[tracing::instrument(target = "tokenwheel", name = "sessions", skip_all)]
    pub async fn sessions(&self, subject: &str) -> Result<Vec<Session>, Error> {
        let mut sessions = self.live_under_aliases(&mut self.store_to_read()?, subject).await?;
        sessions.retain(StoredSession::is_login);
        sessions.sort_by_key(|session| Reverse(session.state.last_use()));
        Ok(sessions.iter().map(Session::of).collect())
    }

    pub(super) async fn live_sessions(
        &self,
        store: &mut Store<'_>,
        subject: &str,
        budget: TimeBudget,
    ) -> Result<Vec<StoredSession>, Error> {
        let mut sessions = self.live_of_any_kind(store, subject, budget).await?;
        sessions.retain(StoredSession::is_login);
        Ok(sessions)
    }

    /// A subject's sessions, API keys and one-time tokens, under each of its aliases.
    pub(super) async fn live_under_aliases(
        &self,
        store: &mut Store<'_>,
        subject: &str,
    ) -> Result<Vec<StoredSession>, Error> {
        let mut found = Vec::new();
        for alias in subject::aliases(subject)? {
            found.extend(self.live_of_any_kind(store, &alias, TimeBudget::All).await?);
        }
        Ok(found)
    }

    /// Sorted by id, so that a later sort breaks ties the same way on every store.
    async fn live_of_any_kind(
        &self,
        store: &mut Store<'_>,
        subject: &str,
        budget: TimeBudget,
    ) -> Result<Vec<StoredSession>, Error> {
        let mut records = store.list(subject, budget).await?;
        let now = store.now();
        records.retain(|record| record.id.kind() == RecordKind::Session);
        records.sort_by(|a, b| a.id.cmp(&b.id));
        let read = |record: Record| {
            let id = record.id.clone();
            let warn = |error: &Error| {
                tracing::warn!(target: "tokenwheel", %error, session_id = id.as_str(), "a session is not listed");
            };
            self.read_session(record, now).inspect_err(warn).ok()
        };
        let mut sessions = Vec::from_iter(records.into_iter().filter_map(read));
        sessions.retain(|session| self.knows(session) && session.check_active(now).is_ok());
        Ok(sessions)
    }
}
