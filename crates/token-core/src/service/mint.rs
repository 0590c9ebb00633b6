//! Issuing access tokens.

use std::borrow::Cow;
use std::time::Duration;

use chrono::{DateTime, Utc};

use super::{Caller, TokenService};
use crate::claims::{internal, scope};
use crate::format::check_minted;
use crate::rotation::{RefreshToken, StoredSession};
use crate::{Application, Claims, Error, Refusal, TokenGenerator, TokenPair};

/// [`TokenGenerator`] without its `Clone`, so that it can be a `dyn`.
pub(crate) trait DynGenerator: Send + Sync {
    fn mint(&self, claims: &Claims, lifetime: Option<Duration>) -> Result<String, Error>;
    fn lifetime(&self) -> Duration;
    fn names(&self) -> Application;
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

    fn names(&self) -> Application {
        self.application()
    }
}

/// A minted access token, before it is paired with a refresh token.
pub(crate) struct AccessToken {
    pub(crate) token: String,
    /// Its scope, if it has one.
    pub(super) scope: Option<String>,
    /// The revision that its session had.
    pub(crate) revision: u64,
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
    /// once that session has ended or its claims are [stale](Self::expire_claims). The session's
    /// grant does not limit it. The same holds for an API key's claims. A minted token cannot create
    /// an API key.
    ///
    /// It passes as a login wherever an access token does. For a script,
    /// [create an API key](Self::create_api_key). For a link or a login that awaits its second factor,
    /// [issue a one-time token](Self::issue_one_time_token_for).
    ///
    /// For narrower claims, change the verified ones after
    /// [`into_claims`](crate::VerifiedClaims::into_claims). If you only copy the `sid`, or pass the
    /// claims through serde, the token is stale for a session whose claims were ever expired or set.
    #[tracing::instrument(target = "tokenwheel", name = "mint", level = "debug", skip_all)]
    pub fn mint(&self, claims: &Claims, lifetime: Option<Duration>) -> Result<String, Error> {
        let mut claims = Cow::Borrowed(claims);
        if claims.sid.is_some() || internal::has_any(&claims) {
            internal::take(claims.to_mut());
            if claims.sid.is_some() {
                internal::add_minted(claims.to_mut());
            }
        }
        self.generator()?.mint(&claims, lifetime)
    }

    pub(crate) fn generator(&self) -> Result<&dyn DynGenerator, Error> {
        let generator = self.0.generator.as_deref();
        generator.ok_or_else(|| Error::config("this service only verifies: it has no signing key"))
    }

    /// [`mint_for`](Self::mint_for), with the claims callback's answer.
    pub(crate) fn mint_loaded(
        &self,
        claims: Option<Claims>,
        session: &StoredSession,
        caller: &Caller,
    ) -> Result<AccessToken, Error> {
        self.mint_for(check_loaded(claims, session)?, session, caller)
    }

    /// An access token of `session`, within its grant. `session` was read before `claims` were.
    pub(super) fn mint_for(
        &self,
        claims: Claims,
        session: &StoredSession,
        caller: &Caller,
    ) -> Result<AccessToken, Error> {
        let (generator, policy) = (self.generator()?, &session.policy);
        let grant = session.state.grant.as_ref();
        let mut claims = claims_within(claims, session, caller);
        claims.sid = policy.enabled.then(|| session.record.id.as_str().to_owned());
        internal::add(&mut claims, session.state.is_browser);
        let longest = session.max_access_lifetime(generator.lifetime());
        if grant.is_none() {
            return generate(generator, &claims, longest);
        }

        let started = session.record.created_at;
        let allowed = || match policy.access_lifetime_at(longest, started, self.0.clock.now()) {
            Duration::ZERO => Err(Refusal::SessionExpired),
            lifetime => Ok(lifetime),
        };
        let lifetime = allowed()?;
        let first = generate(generator, &claims, lifetime)?;
        // The generator reads the clock itself. If a new second began meanwhile, its token would
        // outlive the absolute timeout.
        match allowed()? {
            shorter if shorter < lifetime => generate(generator, &claims, shorter),
            _ => Ok(first),
        }
    }
}

/// The claims callback's answer, unless it declines.
pub(super) fn check_loaded(
    claims: Option<Claims>,
    session: &StoredSession,
) -> Result<Claims, Error> {
    let claims = claims.ok_or(Refusal::Declined)?;
    if claims.sub != session.record.subject {
        return Err(Error::InvalidInput(
            "the claims callback gave another subject than the session's".to_owned(),
        ));
    }
    Ok(claims)
}

/// `claims` within the grant of `session`, and with its revision.
pub(super) fn claims_within(
    mut claims: Claims,
    session: &StoredSession,
    caller: &Caller,
) -> Claims {
    claims.bound_client.clone_from(&session.state.client_id);
    if let Some(grant) = &session.state.grant {
        grant.apply(&caller.scope, &mut claims);
    }
    // After the grant, so that neither it nor the callback can set these.
    internal::take(&mut claims);
    Claims { revision: session.revision(), ..claims }
}

fn generate(
    generator: &dyn DynGenerator,
    claims: &Claims,
    lifetime: Duration,
) -> Result<AccessToken, Error> {
    let token = generator.mint(claims, Some(lifetime).filter(|it| *it != generator.lifetime()))?;
    Ok(AccessToken {
        token,
        scope: scope::of(claims).map(|names| names.join(" ")),
        revision: claims.revision,
        expires_in: lifetime.as_secs().try_into().unwrap_or(i64::MAX),
    })
}
