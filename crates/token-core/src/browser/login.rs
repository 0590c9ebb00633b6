//! What a handler does to the cookie: logging in and out.

use super::{Change, CookieSession, Jar, NewCookie};
use crate::rotation::RefreshToken;
use crate::store::Share;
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
        // The new cookie would never arrive, and the old one would be dead.
        self.check_not_abandoned()?;
        caller.replaces = match &self.jar().sessions[..] {
            [only] => Some(only.clone()),
            _ => None,
        };
        caller.is_browser = true;
        let grace = &mut caller.grant.get_or_insert_default().reuse_grace_secs;
        grace.get_or_insert(Grant::UNTIL_SUCCESSOR_USED);

        let draft = || {
            let draft = self.service.draft(claims, &caller)?;
            self.accept(&draft.minted.token).map(|_| draft)
        };
        let pair = self.service.start(draft().or_else(|_| draft())?, &caller).await?;
        let token = RefreshToken::parse(&pair.refresh_token)?;
        *self.jar() = Jar {
            sessions: vec![token.session_id(&self.service.0.realm)],
            change: Some(Change::ByHandler(NewCookie::of(&pair, remember))),
        };
        Ok(())
    }

    /// Ends the cookie's session, and gives whether it was live. Only then is the cookie cleared.
    #[tracing::instrument(target = "tokenwheel", name = "logout", skip_all)]
    pub async fn logout(&self, caller: &Caller) -> Result<bool, Error> {
        let cleared =
            || Change::ByHandler(NewCookie { value: String::new(), max_age_secs: Some(0) });
        // A login of this request is taken back in any case: nobody has its cookie yet.
        if let Some(change @ Change::ByHandler(_)) = &mut self.jar().change {
            *change = cleared();
        }
        let (service, sessions) = (&self.service, self.jar().sessions.clone());
        let (mut store, mut ended) = (service.store()?, false);
        for id in &sessions {
            ended |=
                service.end_by_id(&mut store, id, EventKind::LoggedOut, caller, Share::All).await?;
        }
        *self.jar() = Jar { sessions: Vec::new(), change: Some(cleared()) };
        Ok(ended)
    }
}
