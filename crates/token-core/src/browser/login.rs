//! Logging a browser in and out.

use futures_util::future::{join, join_all};

use super::response::{Change, SetCookie};
use super::{CookieSession, MAX_COOKIES};
use crate::opaque::API_KEY;
use crate::service::Whose;
use crate::store::RecordId;
use crate::{Caller, Claims, Error, Grant, Refusal, Remedy};

impl CookieSession {
    /// Starts a session in place of those that the request came with, unless one of its `bearer` tokens
    /// is an API key: the handler may have built `claims` from that.
    #[tracing::instrument(target = "tokenwheel", name = "login", skip_all)]
    pub async fn login(
        &self,
        claims: &Claims,
        bearer: &[String],
        mut caller: Caller,
        remember: bool,
    ) -> Result<(), Error> {
        if !self.service.0.policy.enabled {
            return Err(Error::config("a browser session needs refresh tokens (`enabled = true`)"));
        }
        // After a disconnect the new cookie would never arrive, and the old one's session would be
        // ended.
        self.check_connected()?;
        if self.is_cross_site() {
            return Err(Error::InvalidInput(
                "a request from another site cannot log a browser in; trust its origin".to_owned(),
            ));
        }
        if bearer.iter().any(|token| API_KEY.starts(token)) {
            return Err(Refusal::NotALogin.into());
        }
        caller.replaces = self.cookie_state().sessions.clone();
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

    /// Ends the sessions of the request's `bearer` tokens and of its cookie, and returns whether one
    /// was live. The cookie is cleared only once its sessions have ended.
    pub async fn logout(&self, bearer: &[String], caller: &Caller) -> Result<bool, Error> {
        let cleared = || SetCookie { value: String::new(), max_age_secs: Some(0) };
        // Cancel this request's own login even if the store fails below: nobody has its cookie yet.
        if let Some(Change::ByHandler(cookie)) = &mut self.cookie_state().change {
            *cookie = cleared();
        }
        let bearer =
            Vec::from_iter(bearer.iter().take(MAX_COOKIES).map(|it| self.end_bearer(it, caller)));
        let (bearer, cookies) = join(join_all(bearer), self.end_cookies(caller)).await;
        let was_live = any(cookies)?;
        if !self.is_cross_site() {
            self.cookie_state().replace(Vec::new(), cleared());
        }
        Ok(any(bearer)? || was_live)
    }

    /// A token that is not ours, such as a proxy's, is ignored. One that an application's own validator
    /// refuses as expired may be ours, and its session lives on.
    async fn end_bearer(&self, token: &str, caller: &Caller) -> Result<bool, Error> {
        match self.service.end_token(token, caller, Whose::Any).await {
            Err(error)
                if error.remedy() == Remedy::SignIn
                    && error.refusal() != Some(Refusal::Expired) =>
            {
                Ok(false)
            }
            outcome => Ok(outcome?.unwrap_or(false)),
        }
    }

    #[tracing::instrument(target = "tokenwheel", name = "logout", skip_all)]
    async fn end_cookies(&self, caller: &Caller) -> Vec<Result<bool, Error>> {
        let sessions = self.cookie_state().sessions.clone();
        let end = |id| match self.has_access_token_of(id) {
            true => self.service.log_out(id, true, caller, Whose::Any),
            false => self.service.log_out(id, false, caller, Whose::OwnApplication),
        };
        join_all(Vec::from_iter(sessions.iter().map(end))).await
    }

    /// Whether the cookie holds a genuine access token of this session, which nobody can make up.
    fn has_access_token_of(&self, session: &RecordId) -> bool {
        let cookie = self.cookie.as_ref();
        let claims = cookie.and_then(|it| self.service.verify_for_logout(&it.access).ok());
        claims.is_some_and(|it| it.sid.as_deref() == Some(session.as_str()))
    }
}

fn any(outcomes: Vec<Result<bool, Error>>) -> Result<bool, Error> {
    outcomes.into_iter().try_fold(false, |any, outcome| Ok(any | outcome?))
}
