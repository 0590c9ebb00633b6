//! Checking a new access token before it goes into the cookie.

use super::CookieSession;
use super::cookie::CookieValue;
use crate::service::AccessToken;
use crate::{Error, Refusal, VerifiedClaims};

impl CookieSession {
    /// Calls `mint`, and checks that its access token fits a cookie and verifies. Nothing has been
    /// stored or spent yet if that fails.
    pub(super) fn mint_verified<T>(
        &self,
        mint: impl Fn() -> Result<T, Error>,
        token_of: fn(&T) -> &AccessToken,
    ) -> Result<(T, VerifiedClaims), Error> {
        let attempt = || {
            let minted = mint()?;
            let AccessToken { token, revision, .. } = token_of(&minted);
            CookieValue::check_fits(token, *revision, self.max_value_bytes)?;
            let claims = self.service.verify_in_cookie(token);
            Ok::<_, Error>(claims.map(|claims| (minted, claims)))
        };
        let verified = match attempt()? {
            Err(error) if may_be_a_race(&error) => attempt()?,
            verified => verified,
        };
        verified.map_err(|error| {
            Error::config_from("the service refuses the access token that it has issued", error)
        })
    }
}

/// Between minting and verifying, the keys may change, a token with one second to live may expire,
/// or the clock may step back.
fn may_be_a_race(error: &Error) -> bool {
    match error {
        Error::Refused(Refusal::Expired | Refusal::NotYetValid) => true,
        Error::Refused(refusal) => refusal.another_key_may_verify(),
        // An application's own validator, which does not say why.
        Error::Auth(_) => true,
        _ => false,
    }
}
