//! Changing the claims in one session's grant.

use std::collections::BTreeMap;

use serde_json::Value;

use super::{MAX_SWAPS, not_confirmed, too_busy};
use crate::rotation::StoredSession;
use crate::service::{Store, TokenService};
use crate::store::TimeBudget;
use crate::store::handle::needs_read_back;
use crate::{Caller, Error, EventKind, Grant, Refusal, VerifiedClaims};

/// The claims to set in a grant.
#[derive(Clone)]
pub(crate) struct ClaimChanges(BTreeMap<String, Value>);

impl ClaimChanges {
    pub(crate) fn new(
        claims: impl IntoIterator<Item = (impl Into<String>, impl Into<Value>)>,
    ) -> Self {
        Self(claims.into_iter().map(|(name, value)| (name.into(), value.into())).collect())
    }

    /// An empty grant is the same as none.
    fn applied_to(&self, grant: Option<&Grant>) -> Result<Option<Grant>, Error> {
        let mut grant = grant.cloned().unwrap_or_default();
        grant.claims.extend(self.0.clone());
        grant.check()?;
        Ok(Some(grant).filter(|grant| *grant != Grant::new()))
    }
}

impl TokenService {
    /// Sets `claims` in the [`Grant`] of `token`'s session, and makes that session's access tokens
    /// [stale](Self::expire_claims). Use it to switch tenant, once you have checked that the user may.
    ///
    /// The session keeps its id, refresh token, time of login, scope, timeouts and other granted
    /// claims. This returns no token: the client refreshes, and your claims callback sees the new
    /// grant. So one tenant's roles never reach a token for another.
    ///
    /// `token` must be unexpired, be of no API key, and pass a live check that is never answered from
    /// memory. After
    /// [`Error::Unavailable`] the change may have been made, and `token` is then stale: the client
    /// refreshes, and asks again.
    ///
    /// Do not record a second factor with it, since a thief with a copy of the session would gain
    /// that too. Make a new login that [replaces](Caller::replaces) the session.
    ///
    /// ```
    /// use token_core::{Error, TokenService, VerifiedClaims};
    ///
    /// async fn switch(tokens: &TokenService, user: &VerifiedClaims) -> Result<(), Error> {
    ///     tokens.set_granted_claims(user, [("tenant", "acme")]).await
    /// }
    /// ```
    #[doc(alias("switch tenant", "change grant"))]
    pub async fn set_granted_claims(
        &self,
        token: &VerifiedClaims,
        claims: impl IntoIterator<Item = (impl Into<String>, impl Into<Value>)>,
    ) -> Result<(), Error> {
        self.change_grant(token, &ClaimChanges::new(claims), &Caller::new()).await.map(drop)
    }

    /// Returns the revision that it gave the session.
    #[tracing::instrument(target = "tokenwheel", name = "set_granted_claims", skip_all)]
    pub(crate) async fn change_grant(
        &self,
        token: &VerifiedClaims,
        changes: &ClaimChanges,
        caller: &Caller,
    ) -> Result<u64, Error> {
        let (token, changes, caller) = (token.clone(), changes.clone(), caller.clone());
        self.to_completion(async move |service| {
            let mut store = service.store()?;
            let written = service.write_grant(&mut store, &token, &changes).await?;
            let id = &written.record.id;
            store.mark(id.shard().ok_or(Refusal::UnknownSession)?, TimeBudget::All).await?;
            let found =
                service.load_session(&mut store, id).await?.ok_or(Refusal::UnknownSession)?;
            if found.revision() < written.revision() || found.state.grant != written.state.grant {
                return Err(not_confirmed());
            }
            service.emit(caller.event(EventKind::GrantChanged, &written.record));
            service.settle(id.shard()).await;
            Ok(written.revision())
        })
        .await
    }

    /// `token`'s session as it is, and as it would be after the change. Nothing is written.
    pub(crate) async fn prepare_grant(
        &self,
        store: &mut Store<'_>,
        token: &VerifiedClaims,
        changes: &ClaimChanges,
    ) -> Result<(StoredSession, StoredSession), Error> {
        if token.is_api_key() {
            return Err(Refusal::NotALogin.into());
        }
        if token.exp <= store.now().timestamp() {
            return Err(Refusal::Expired.into());
        }
        let session = self.check_in_store(store, token).await?.ok_or(Refusal::UnknownSession)?;
        let grant = changes.applied_to(session.state.grant.as_ref())?;
        let next = session.revised(self.random_step()?, grant);
        Ok((session, next))
    }

    /// Each attempt repeats the live check, so a logout or a change that got in first wins.
    async fn write_grant(
        &self,
        store: &mut Store<'_>,
        token: &VerifiedClaims,
        changes: &ClaimChanges,
    ) -> Result<StoredSession, Error> {
        for _ in 0..MAX_SWAPS {
            let (session, next) = self.prepare_grant(store, token, changes).await?;
            let id = &next.record.id;
            let outcome = store.revise(&session.record.secret_hash, &next.record).await;
            if !needs_read_back(&outcome) {
                return outcome.map(|_| next);
            }
            let found = self.load_session(store, id).await?;
            if let Some(found) = found.filter(|found| found.state.grant == next.state.grant) {
                if found.revision() == next.revision() {
                    return Ok(next);
                }
                // The swap may have been made and resent, with another change in between.
                if next.state.grant != session.state.grant {
                    return Err(not_confirmed());
                }
            }
            // After an error the swap may still commit, so no refusal would be certain.
            outcome?;
        }
        Err(too_busy())
    }
}
