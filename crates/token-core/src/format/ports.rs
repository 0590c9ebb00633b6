//! The ports for token formats.

use std::pin::Pin;
use std::time::Duration;

use crate::{Application, Claims, Error};

/// Issues access tokens.
///
/// A generator sets `exp`, `iat` and `jti` itself, and carries over every other claim, `sid`
/// included.
pub trait TokenGenerator: Send + Sync + Clone {
    /// A token that lasts for the default lifetime.
    fn generate_token(&self, claims: &Claims) -> Result<String, Error>;

    /// A token that lasts for `expires_in`, in whole seconds.
    fn generate_token_with_expiry(
        &self,
        claims: &Claims,
        expires_in: Duration,
    ) -> Result<String, Error>;

    /// How long the tokens of [`generate_token`](Self::generate_token) last.
    fn default_lifetime(&self) -> Duration;

    /// The issuer and the audience that it was set up with, which name a service's sessions. The
    /// default has neither.
    fn application(&self) -> Application {
        Application::default()
    }
}

/// What [`TokenValidator::fetch_keys`] returns.
pub type KeyFetch = Pin<Box<dyn Future<Output = Result<(), Error>> + Send>>;

/// Verifies access tokens, without asking a store.
#[auto_impl::auto_impl(Arc)]
pub trait TokenValidator: Send + Sync {
    /// Checks the signature, expiry, not-before, issuer and audience, and gives the claims.
    ///
    /// A token of another format gets [`Refusal::WrongFormat`](crate::Refusal::WrongFormat), which
    /// sends the service on to its next validator. The built-in validators also refuse a token that
    /// is [bound to a key](crate::Refusal::BoundToKey).
    fn validate_token(&self, token: &str) -> Result<Claims, Error>;

    /// [`validate_token`](Self::validate_token), but a token that `cnf` binds to a key passes too, so
    /// **the caller must check that binding**. A service calls this, and decides on `cnf` itself. The
    /// default is `validate_token`.
    fn validate_ignoring_cnf(&self, token: &str) -> Result<Claims, Error> {
        self.validate_token(token)
    }

    /// [`validate_ignoring_cnf`](Self::validate_ignoring_cnf), but without the checks of time. Only a
    /// logout calls this, to end the session of a client that was asleep. The default refuses an
    /// expired token.
    fn validate_for_logout(&self, token: &str) -> Result<Claims, Error> {
        self.validate_ignoring_cnf(token)
    }

    /// For a validator that fetches its keys. A service calls it with a token that no key verifies.
    /// It starts a fetch in the background, or returns `None` if no fetch can help, as the default does.
    ///
    /// An async check waits for the future, and tries the token once more. If there is still no key,
    /// the token is refused after `Ok`, and otherwise the check fails with the future's error.
    fn fetch_keys(&self, _token: &str) -> Option<KeyFetch> {
        None
    }

    /// Checks what it demands of claims beyond times, issuer and audience. A service calls it with an
    /// [API key](crate::ApiKeyVerifier)'s claims, which come in no token. The default demands nothing.
    fn check_required_claims(&self, _claims: &Claims) -> Result<(), Error> {
        Ok(())
    }

    /// The issuer and the audience that it was set up with, without further ones that it accepts.
    /// They name the sessions of a service that has no generator. The default has neither.
    fn application(&self) -> Application {
        Application::default()
    }
}
