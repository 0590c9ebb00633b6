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
pub(crate) trait DynGenerator: Send + Sync {
    fn mint(&self, claims: &Claims, lifetime: Option<Duration>) -> Result<String, Error>;
    fn lifetime(&self) -> Duration;
}

impl<G: TokenGenerator> DynGenerator for G {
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

/// A minted access token, before it is paired with a refresh token.
pub(crate) struct AccessToken {
    pub(crate) token: String,
    /// Its scope, if the session was granted one.
    pub(super) scope: Option<String>,
    expires_in: i64,
}

impl AccessToken {
    pub(super) fn into_pair_without_refresh(self) -> TokenPair {
        TokenPair::new(self.token, String::new(), self.expires_in, 0)
    }

    pub(super) fn into_pair(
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

    pub(crate) fn generator(&self) -> Result<&dyn DynGenerator, Error> {
        let generator = self.0.generator.as_deref();
        generator.ok_or_else(|| Error::config("this service only verifies: it has no signing key"))
    }

    /// An access token of `session`, within its grant.
    pub(super) fn mint_for(
        &self,
        mut claims: Claims,
        session: &StoredSession,
        caller: &Caller,
    ) -> Result<AccessToken, Error> {
        let (generator, policy) = (self.generator()?, &session.policy);
        claims.sid = policy.enabled.then(|| session.record.id.as_str().to_owned());
        claims.bound_client.clone_from(&session.state.client_id);
        cookie_mark::take(&mut claims);
        if session.state.is_browser {
            cookie_mark::add(&mut claims);
        }
        let longest = session.max_access_lifetime(generator.lifetime());
        let Some(grant) = &session.state.grant else {
            return generate(generator, &claims, longest);
        };

        let scope = grant.apply(&caller.scope, &mut claims);
        let started = session.record.created_at;
        let allowed = || match policy.access_lifetime_at(longest, started, self.0.clock.now()) {
            Duration::ZERO => Err(Refusal::SessionExpired),
            lifetime => Ok(lifetime),
        };
        let lifetime = allowed()?;
        let first = generate(generator, &claims, lifetime)?;
        // The generator reads the clock itself. If a new second began meanwhile, its token would
        // outlive the absolute timeout.
        let token = match allowed()? {
            shorter if shorter < lifetime => generate(generator, &claims, shorter)?,
            _ => first,
        };
        Ok(AccessToken { scope, ..token })
    }
}

fn generate(
    generator: &dyn DynGenerator,
    claims: &Claims,
    lifetime: Duration,
) -> Result<AccessToken, Error> {
    let token = generator.mint(claims, Some(lifetime).filter(|it| *it != generator.lifetime()))?;
    Ok(AccessToken {
        token,
        scope: None,
        expires_in: lifetime.as_secs().try_into().unwrap_or(i64::MAX),
    })
}
