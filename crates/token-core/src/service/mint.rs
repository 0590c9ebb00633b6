//! Issuing access tokens.

use std::borrow::Cow;
use std::time::Duration;

use chrono::{DateTime, Utc};

use super::{Caller, TokenService};
use crate::claims::cookie_mark;
use crate::format::check_minted;
use crate::rotation::{RefreshToken, StoredSession};
use crate::{Claims, Error, Refusal, TokenGenerator, TokenPair};

/// [`TokenGenerator`] without its `Clone`, so that it can be a `dyn`.
pub(super) trait Mint: Send + Sync {
    fn mint(&self, claims: &Claims, lifetime: Option<Duration>) -> Result<String, Error>;
    fn lifetime(&self) -> Duration;
}

impl<G: TokenGenerator> Mint for G {
    fn mint(&self, claims: &Claims, lifetime: Option<Duration>) -> Result<String, Error> {
        claims.check()?;
        let token = match lifetime {
            Some(lifetime) => self.generate_token_with_expiry(claims, lifetime),
            None => self.generate_token(claims),
        }?;
        check_minted(token.len())?;
        Ok(token)
    }

    fn lifetime(&self) -> Duration {
        self.default_lifetime()
    }
}

/// An access token that waits for its refresh token.
pub(super) struct Minted {
    pub(super) token: String,
    expires_in: i64,
}

impl Minted {
    pub(super) fn alone(self) -> TokenPair {
        TokenPair::new(self.token, String::new(), self.expires_in, 0)
    }

    pub(super) fn with(
        self,
        refresh: &RefreshToken,
        expiry: DateTime<Utc>,
        now: DateTime<Utc>,
    ) -> TokenPair {
        TokenPair::new(self.token, refresh.encode(), self.expires_in, (expiry - now).num_seconds())
    }
}

impl TokenService {
    /// An access token that belongs to no new session, for `lifetime` or the default one.
    ///
    /// Claims that came from a session's token keep its `sid`, so a live check refuses the new token
    /// once that session has ended. The session's grant does not limit it.
    #[tracing::instrument(target = "tokenwheel", name = "mint", level = "debug", skip_all)]
    pub fn mint(&self, claims: &Claims, lifetime: Option<Duration>) -> Result<String, Error> {
        let mut claims = Cow::Borrowed(claims);
        if cookie_mark::is_in(&claims) {
            cookie_mark::take(claims.to_mut());
        }
        self.generator()?.mint(&claims, lifetime)
    }

    pub(super) fn generator(&self) -> Result<&dyn Mint, Error> {
        let generator = self.0.generator.as_deref();
        generator.ok_or_else(|| Error::config("this service only verifies: it has no signing key"))
    }

    /// An access token of `session`, within its grant.
    pub(super) fn mint_for(
        &self,
        mut claims: Claims,
        session: &StoredSession,
        caller: &Caller,
    ) -> Result<Minted, Error> {
        let (generator, policy) = (self.generator()?, &session.policy);
        claims.sid = policy.enabled.then(|| session.record.id.as_str().to_owned());
        claims.bound_client.clone_from(&session.state.client_id);
        cookie_mark::take(&mut claims);
        if session.state.is_browser {
            cookie_mark::add(&mut claims);
        }
        let usual = session.usual_access_lifetime(generator.lifetime());
        let Some(grant) = &session.state.grant else { return minted(generator, &claims, usual) };

        grant.apply(caller.requested_scope(), &mut claims);
        let started = session.record.created_at;
        let allowed = || match policy.access_lifetime_at(usual, started, self.0.clock.now()) {
            Duration::ZERO => Err(Refusal::SessionExpired),
            lifetime => Ok(lifetime),
        };
        let lifetime = allowed()?;
        let first = minted(generator, &claims, lifetime)?;
        // The generator reads the clock itself, and may have seen the next second.
        match allowed()? {
            shorter if shorter < lifetime => minted(generator, &claims, shorter),
            _ => Ok(first),
        }
    }
}

fn minted(generator: &dyn Mint, claims: &Claims, lifetime: Duration) -> Result<Minted, Error> {
    let token = generator.mint(claims, Some(lifetime).filter(|it| *it != generator.lifetime()))?;
    Ok(Minted { token, expires_in: lifetime.as_secs().try_into().unwrap_or(i64::MAX) })
}
