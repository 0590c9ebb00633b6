//! Refresh token storage for applications that write their own handlers.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::limits::{check_id, check_lookup, storable};
use crate::realm::NO_REALM;
use crate::runtime::NoRuntime;
use crate::store::changes::wait_out_lease;
use crate::store::handle::{PURGE_BATCH, StoreHandle, needs_read_back};
use crate::store::{Record, RecordId, RecordStore, Scope, TimeBudget, async_trait};
use crate::{Error, Random, RefreshTokenMetadata, Refusal, SystemClock, SystemRandom, subject};

/// A stored refresh token. Its `Debug` hides the token and its family.
#[derive(derive_more::Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct RefreshTokenData {
    /// The token, as it was asked for.
    #[debug(skip)]
    pub token_id: String,
    /// Whose it is.
    pub user_id: String,
    /// The login that it descends from.
    #[debug(skip)]
    pub family_id: String,
    /// Whether it was rotated or revoked. To see such a token again is to see reuse.
    pub is_revoked: bool,
    /// When it expires, to the microsecond.
    pub expires_at: DateTime<Utc>,
    /// Where it was issued to.
    pub metadata: RefreshTokenMetadata,
}

/// Refresh tokens whose ids the application makes, for handlers written by hand.
/// [`TokenService`](crate::TokenService) is the ready-made alternative.
///
/// Every [`RecordStore`] has it. Token ids must be unguessable, and are stored only as hashes.
/// User and family ids are stored as they are, so never use a token as its family's id. Any id is
/// 1 to 255 bytes without NUL.
#[async_trait]
pub trait RefreshTokenStorage: Send + Sync {
    /// Stores a live token. An id in use is [`Error::IdInUse`], and changes nothing. A family may
    /// hold several live tokens.
    async fn store(
        &self,
        token_id: &str,
        user_id: &str,
        family_id: &str,
        expires_at: DateTime<Utc>,
        metadata: &RefreshTokenMetadata,
    ) -> Result<(), Error>;

    /// The token, unless it is unknown or expired. A rotated or revoked one has `is_revoked` until
    /// its own expiry.
    async fn get(&self, token_id: &str) -> Result<Option<RefreshTokenData>, Error>;

    /// Revokes the old token and stores the new one as one step, only if the old one is live and
    /// belongs to that user and family. Of any number of racing calls one succeeds; the rest get
    /// [`Refusal::NotLive`] and leave no live token.
    async fn rotate(
        &self,
        old_id: &str,
        new_id: &str,
        user_id: &str,
        family_id: &str,
        expires_at: DateTime<Utc>,
        metadata: &RefreshTokenMetadata,
    ) -> Result<(), Error>;

    /// Revokes a token. It is no error if the token is unknown or already revoked.
    async fn revoke(&self, token_id: &str) -> Result<(), Error>;

    /// Ends a family's live tokens, and returns their number. On return none is live, whatever
    /// rotation raced the call. The `sid` of a service's session names a family too, in any realm.
    async fn revoke_family(&self, family_id: &str) -> Result<u64, Error>;

    /// Ends a user's live tokens and sessions, and returns their number. On return none is live,
    /// whatever rotation raced the call. `123` and `user:123` each end both. Like a logout, it waits
    /// until every instance refuses those sessions' access tokens.
    ///
    /// It reaches no session in a [realm](crate::SessionConfig::realm). For those, call
    /// [`TokenService::logout_everywhere`](crate::TokenService::logout_everywhere).
    async fn revoke_all_for_user(&self, user_id: &str) -> Result<u64, Error>;

    /// Deletes expired records, in batches, and returns their number. Redis expires its own, and
    /// gives 0.
    async fn cleanup_expired(&self) -> Result<u64, Error>;
}

#[async_trait]
impl<S: RecordStore + ?Sized> RefreshTokenStorage for S {
    async fn store(
        &self,
        token_id: &str,
        user_id: &str,
        family_id: &str,
        expires_at: DateTime<Utc>,
        metadata: &RefreshTokenMetadata,
    ) -> Result<(), Error> {
        let mut store = handle(self);
        let record = token_record(token_id, user_id, family_id, expires_at, metadata, store.now())?;
        let is_inserted = store.insert(&record, |found| is_same_write(&found, &record)).await?;
        if is_inserted { Ok(()) } else { Err(Error::IdInUse) }
    }

    async fn get(&self, token_id: &str) -> Result<Option<RefreshTokenData>, Error> {
        check_lookup("token id", token_id)?;
        let mut store = handle(self).only_reading();
        let record = store.load(&RecordId::for_token(token_id)).await?;
        Ok(record.filter(|record| record.expires_at > store.now()).map(|record| RefreshTokenData {
            token_id: token_id.to_owned(),
            user_id: record.subject,
            family_id: record.family,
            is_revoked: record.revoked,
            expires_at: record.expires_at,
            metadata: record.metadata,
        }))
    }

    async fn rotate(
        &self,
        old_id: &str,
        new_id: &str,
        user_id: &str,
        family_id: &str,
        expires_at: DateTime<Utc>,
        metadata: &RefreshTokenMetadata,
    ) -> Result<(), Error> {
        check_lookup("token id", old_id)?;
        let mut store = handle(self);
        let next = token_record(new_id, user_id, family_id, expires_at, metadata, store.now())?;
        if old_id == new_id {
            return Err(Error::IdInUse);
        }

        let outcome = store.swap(&RecordId::for_token(old_id), "", &next).await;
        if !needs_read_back(&outcome) {
            return outcome.map(drop);
        }
        match store.load(&next.id).await? {
            Some(found) if is_same_write(&found, &next) => Ok(()),
            Some(found) if found.expires_at > store.now() => Err(Error::IdInUse),
            _ => Err(outcome.err().unwrap_or(Refusal::NotLive.into())),
        }
    }

    async fn revoke(&self, token_id: &str) -> Result<(), Error> {
        check_lookup("token id", token_id)?;
        handle(self)
            .revoke(Scope::Record(&RecordId::for_token(token_id)), TimeBudget::All)
            .await
            .map(drop)
    }

    async fn revoke_family(&self, family_id: &str) -> Result<u64, Error> {
        check_lookup("family id", family_id)?;
        if family_id.is_empty() {
            return Ok(0);
        }
        let mut store = handle(self);
        let mut ended = store.revoke(Scope::Family(family_id), TimeBudget::All).await?;
        if let Some(session) = RecordId::of_session(family_id) {
            ended += u64::from(store.revoke_session(&session, TimeBudget::All).await?);
            settle(self).await;
        }
        Ok(ended)
    }

    async fn revoke_all_for_user(&self, user_id: &str) -> Result<u64, Error> {
        if user_id.is_empty() {
            return Ok(0);
        }
        let ended = handle(self).revoke_subject(user_id, None).await?;
        settle(self).await;
        Ok(ended)
    }

    async fn cleanup_expired(&self) -> Result<u64, Error> {
        let mut deleted = 0;
        loop {
            // No margin for clocks: callers expect this to delete what `get` no longer finds.
            // Denylist entries must outlast a slow clock, so their expiry includes a margin.
            let batch = handle(self).purge(TimeBudget::All).await?;
            deleted += batch;
            if batch < u64::from(PURGE_BATCH) {
                return Ok(deleted);
            }
        }
    }
}

fn handle<S: RecordStore + ?Sized>(store: &S) -> StoreHandle<'_, S> {
    StoreHandle::new(store, &SystemClock, &NO_REALM)
}

/// Waits until the services' caches have seen that sessions have ended.
async fn settle(store: &(impl RecordStore + ?Sized)) {
    wait_out_lease(store, store.runtime().as_deref().unwrap_or(&NoRuntime)).await;
}

fn token_record(
    token_id: &str,
    user_id: &str,
    family_id: &str,
    expires_at: DateTime<Utc>,
    metadata: &RefreshTokenMetadata,
    now: DateTime<Utc>,
) -> Result<Record, Error> {
    check_id("token id", token_id)?;
    check_id("user id", user_id)?;
    subject::check_unreserved(user_id)?;
    check_id("family id", family_id)?;
    // After a lost reply, the nonce tells this call's write from another with the same arguments.
    let mut nonce = [0; 12];
    SystemRandom.fill(&mut nonce)?;
    Ok(Record {
        id: RecordId::for_token(token_id),
        subject: user_id.to_owned(),
        family: family_id.to_owned(),
        revoked: false,
        expires_at: storable(expires_at),
        created_at: now,
        secret_hash: String::new(),
        state: format!("1.{}", BASE64_URL_SAFE_NO_PAD.encode(nonce)),
        metadata: metadata.storable(),
    })
}

/// Whether `found` is the result of writing `ours`. A token's state is random, so no other write has
/// the same.
fn is_same_write(found: &Record, ours: &Record) -> bool {
    found.state == ours.state
}
