//! Rotating a cookie's tokens on the server, within the request.

use chrono::TimeDelta;

use super::CookieSession;
use super::auth_state::{AuthState, stale_meanwhile};
use super::cookie::CookieValue;
use super::response::{Change, Refreshed, SetCookie};
use crate::rotation::{MinInterval, RefreshCause, RefreshToken, StoredSession};
use crate::service::AccessToken;
use crate::service::refresh::{Committed, Refresh};
use crate::{Error, Remedy, Session, TokenService, VerifiedClaims};

/// How often one request loads the claims, while they keep going stale during the load.
const MAX_LOADS: usize = 3;

/// Fails with the reason if `service` cannot refresh a cookie.
pub fn check_can_refresh(service: &TokenService) -> Result<(), Error> {
    service.check_can_refresh()
}

impl CookieSession {
    /// Refreshes with the newest token that this request has.
    pub(super) async fn refresh(
        &self,
        cookie: &CookieValue,
        cause: RefreshCause,
    ) -> Result<AuthState, Error> {
        for load in 0..MAX_LOADS {
            match self.refresh_once(cookie, cause).await {
                Ok(Some(state)) => return Ok(state),
                Ok(None) => {}
                // The first load may have rotated, so the response must still carry its cookie.
                Err(error) if load > 0 && error.remedy() == Remedy::Retry => {
                    return Ok(AuthState::Failed(error.into()));
                }
                Err(error) => return Err(error),
            }
        }
        Ok(AuthState::Failed(stale_meanwhile().into()))
    }

    /// `None` if the new access token is stale already.
    #[tracing::instrument(target = "tokenwheel", name = "refresh", skip_all)]
    async fn refresh_once(
        &self,
        cookie: &CookieValue,
        cause: RefreshCause,
    ) -> Result<Option<AuthState>, Error> {
        let service = &self.service;
        let default_lifetime = service.generator()?.lifetime();
        let (token, cause) = match self.cookie_state().refreshed() {
            Some(refreshed) => (refreshed.token.clone(), RefreshCause::Repeat),
            None => (cookie.refresh.clone(), cause),
        };
        let min_interval = Some(MinInterval { default_lifetime, cause });
        let mut refresh = Refresh::new(service, token, &self.caller, min_interval)?;
        let accepted = refresh.begin().await?;
        let (minted, claims) = match self.load_and_mint(&accepted.session).await {
            // The application's database is unavailable, not the store, so a logout must still
            // work.
            Err(error) if error.remedy() == Remedy::Retry => {
                return Ok(Some(AuthState::Failed(error.into())));
            }
            prepared => prepared?,
        };
        let minted_at = service.0.clock.now();
        let Committed { pair, is_stale } = refresh.commit(accepted, minted).await?;

        let half_life = TimeDelta::try_milliseconds(pair.expires_in.saturating_mul(500));
        let refreshed = Refreshed {
            cookie: SetCookie::of(&pair, cookie.remember),
            token: RefreshToken::parse(&pair.refresh_token)?,
            revision: claims.revision,
            send_by: minted_at + half_life.unwrap_or_default(),
        };
        let mut state = self.cookie_state();
        if !state.is_changed_by_handler() {
            state.change = Some(Change::Refreshed(refreshed));
        }
        Ok((!is_stale)
            .then(|| AuthState::signed_in(Some(pair.access_token.clone().into()), claims)))
    }

    /// Runs the claims callback, and mints an access token that is fit for the cookie.
    pub(super) async fn load_and_mint(
        &self,
        session: &StoredSession,
    ) -> Result<(AccessToken, VerifiedClaims), Error> {
        let claims = (self.load_claims)(Session::of(session)).await?;
        let mint = || self.service.mint_loaded(claims.clone(), session, &self.caller);
        self.mint_verified(mint, |minted| minted)
    }
}
