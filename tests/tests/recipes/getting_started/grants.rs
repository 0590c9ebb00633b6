use std::time::Duration;

use tokenwheel::{Caller, Claims, Error, Grant, TokenPair, TokenService, VerifiedClaims};

const DAY: i64 = 86_400;

/// "Remember me": 30 days without a visit, and 90 in all.
async fn remember(tokens: &TokenService, user: &Claims) -> Result<TokenPair, Error> {
    let grant = Grant::new().lifetime_secs(30 * DAY).max_lifetime_secs(90 * DAY);
    tokens.login_with(user, &Caller::new().grant(grant)).await
}

/// An admin acts as a user: for 15 minutes, only to read, and every token says who.
async fn impersonate(
    tokens: &TokenService,
    admin: &VerifiedClaims,
    user: &Claims,
) -> Result<TokenPair, Error> {
    // This also refuses an admin's API key.
    tokens.require_recent_login(admin, Duration::from_secs(600)).await?;
    let grant = Grant::new().claim("impersonator", &*admin.sub).scope("read").max_lifetime_secs(900);
    tokens.login_with(user, &Caller::new().grant(grant)).await
}
