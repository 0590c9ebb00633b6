//! Changing the granted claims of a browser's session.

use serde_json::Value;

use super::auth_state::{AuthState, stale_meanwhile};
use super::{Check, CookieSession};
use crate::rotation::RefreshCause;
use crate::service::revise::ClaimChanges;
use crate::{Error, Refusal, VerifiedClaims};

impl CookieSession {
    /// Sets `claims` in the grant of the session that signed the request in, and refreshes the
    /// cookie. Returns the claims of its new access token.
    pub async fn set_granted_claims(
        &self,
        claims: impl IntoIterator<Item = (impl Into<String>, impl Into<Value>)>,
    ) -> Result<VerifiedClaims, Error> {
        let (service, changes) = (&self.service, ClaimChanges::new(claims));
        service.check_can_refresh()?;
        let signed_in = self.claims(service, Check::Stateless).await?.zip(self.cookie.as_ref());
        let (token, cookie) = signed_in.ok_or(Refusal::UnknownSession)?;
        if self.cookie_state().is_changed_by_handler() {
            return Err(Refusal::SessionEnded.into());
        }

        let revision = match self.change_grant(&token, &changes).await {
            // The handler allowed the change on claims that no longer hold, so it is not made. But
            // the user is still signed in, and the next request has new claims.
            Err(Error::Refused(Refusal::StaleClaims | Refusal::Expired)) => {
                return Err(stale_meanwhile());
            }
            outcome => outcome?,
        };

        // Even if the refresh fails, the request no longer has the claims that it came with.
        self.cookie_state().later_auth = Some(AuthState::Failed(stale_meanwhile().into()).into());
        let refreshed = self.refresh(cookie, RefreshCause::Refused).await?;
        self.cookie_state().later_auth = Some(refreshed.into());
        let claims = self.claims(service, Check::Live).await?.ok_or(Refusal::SessionEnded)?;
        // After another request's switch, these could be the roles in another tenant.
        if claims.revision == revision { Ok(claims) } else { Err(stale_meanwhile()) }
    }

    /// It tries the new grant first. A browser could not undo one that the callback declines or
    /// that the cookie cannot hold, and would have to log in again.
    async fn change_grant(
        &self,
        token: &VerifiedClaims,
        changes: &ClaimChanges,
    ) -> Result<u64, Error> {
        let service = &self.service;
        let (_, changed) = service.prepare_grant(&mut service.store()?, token, changes).await?;
        self.load_and_mint(&changed).await.map_err(|error| match error {
            // A refusal would send the user to the login page.
            Error::Refused(Refusal::Declined) => Error::InvalidInput(
                "the claims callback declines the session with these granted claims".to_owned(),
            ),
            other => other,
        })?;
        service.change_grant(token, changes, &self.caller).await
    }
}
