//! Rotating a cookie's tokens on the server, within the request.

use std::pin::Pin;
use std::sync::Arc;

use chrono::TimeDelta;

use super::CookieSession;
use super::auth_state::AuthState;
use super::cookie::CookieValue;
use super::response::{Change, SetCookie};
use crate::rotation::{MinInterval, RefreshToken};
use crate::service::refresh::Refresh;
use crate::{Claims, Error, Remedy, Session, TokenService};

/// The claims callback.
pub type LoadClaims = Arc<dyn Fn(Session) -> ClaimsFuture + Send + Sync>;

type ClaimsFuture = Pin<Box<dyn Future<Output = Result<Option<Claims>, Error>> + Send>>;

/// Fails with the reason if `service` cannot refresh a cookie.
pub fn check_can_refresh(service: &TokenService) -> Result<(), Error> {
    service.check_can_refresh()
}

impl CookieSession {
    #[tracing::instrument(target = "tokenwheel", name = "refresh", skip_all)]
    pub(super) async fn refresh(
        &self,
        cookie: &CookieValue,
        has_expired: bool,
    ) -> Result<AuthState, Error> {
        let service = &self.service;
        let default_lifetime = service.generator()?.lifetime();
        let min_interval = Some(MinInterval { default_lifetime, has_expired });
        let mut refresh =
            Refresh::new(service, cookie.refresh.clone(), &self.caller, min_interval)?;
        let accepted = refresh.begin().await?;
        let loaded = (self.load_claims)(Session::of(&accepted.session)).await;
        let prepared = loaded.and_then(|claims| {
            let mint = || refresh.mint(claims.clone(), &accepted.session);
            self.mint_verified(mint, |minted| &minted.token)
        });
        let (minted, claims) = match prepared {
            // The application's database is unavailable, not the store, so a logout must still
            // work.
            Err(error) if error.remedy() == Remedy::Retry => {
                return Ok(AuthState::Failed(error.into()));
            }
            prepared => prepared?,
        };
        let minted_at = service.0.clock.now();
        let pair = refresh.commit(accepted, minted).await?;

        let half_life = TimeDelta::try_milliseconds(pair.expires_in.saturating_mul(500));
        let refreshed = Change::Refreshed {
            cookie: SetCookie::of(&pair, cookie.remember),
            token: RefreshToken::parse(&pair.refresh_token)?,
            stale_at: minted_at + half_life.unwrap_or_default(),
        };
        self.cookie_state().change.get_or_insert(refreshed);
        Ok(AuthState::signed_in(pair.access_token.clone().into(), claims, true))
    }
}
