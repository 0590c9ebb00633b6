//! Logging a browser in and out.

use super::CookieSession;
use super::response::{Change, SetCookie};
use crate::store::TimeBudget;
use crate::{Caller, Claims, Error, EventKind, Grant};

impl CookieSession {
    /// Starts a session in place of the one that the request came with.
    #[tracing::instrument(target = "tokenwheel", name = "login", skip_all)]
    pub async fn login(
        &self,
        claims: &Claims,
        mut caller: Caller,
        remember: bool,
    ) -> Result<(), Error> {
        if !self.service.0.policy.enabled {
            return Err(Error::config("a browser session needs refresh tokens (`enabled = true`)"));
        }
        // After a disconnect the new cookie would never arrive, and the old one's session would be
        // ended.
        self.check_connected()?;
        caller.replaces = match &self.cookie_state().sessions[..] {
            [only] => Some(only.clone()),
            _ => None,
        };
        caller.is_browser = true;
        let grace = &mut caller.grant.get_or_insert_default().reuse_grace_secs;
        grace.get_or_insert(Grant::UNTIL_SUCCESSOR_USED);

        let prepare = || self.service.prepare_login(claims, &caller);
        let (session, _) = self.mint_verified(prepare, |session| &session.minted)?;
        let id = session.id().clone();
        let pair = self.service.commit_login(session, &caller).await?;
        self.cookie_state().replace(vec![id], SetCookie::of(&pair, remember));
        Ok(())
    }

    /// Ends the cookie's session, and returns whether it was live. The cookie is cleared only if
    /// that succeeds.
    #[tracing::instrument(target = "tokenwheel", name = "logout", skip_all)]
    pub async fn logout(&self, caller: &Caller) -> Result<bool, Error> {
        let cleared = || SetCookie { value: String::new(), max_age_secs: Some(0) };
        // Cancel this request's own login even if the store fails below: nobody has its cookie yet.
        if let Some(Change::ByHandler(cookie)) = &mut self.cookie_state().change {
            *cookie = cleared();
        }
        let (service, sessions) = (&self.service, self.cookie_state().sessions.clone());
        let (mut store, mut ended) = (service.store()?, false);
        for id in &sessions {
            ended |= service
                .end_session_by_id(&mut store, id, EventKind::LoggedOut, caller, TimeBudget::All)
                .await?;
        }
        if let Some(cookie) = self.cookie.as_ref().filter(|_| !ended && self.is_signed_in()) {
            service.announce_missing(&mut store, &cookie.session).await?;
        }
        self.cookie_state().replace(Vec::new(), cleared());
        Ok(ended)
    }
}
