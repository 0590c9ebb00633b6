use axum::extract::State;
use tokenwheel::token_axum::{Auth, AuthRejection, Browser};
use tokenwheel::{ClaimsBuilder, TokenService};

async fn change_password(
    State(tokens): State<TokenService>,
    Auth(user): Auth,
    browser: Browser,
) -> Result<(), AuthRejection> {
    if user.is_api_key() {
        return Err(AuthRejection::Forbidden);
    }
    // Check the old password here. Save the new one, and load the user's current claims.
    let claims = ClaimsBuilder::new().subject(&user.sub).build()?;

    tokens.logout_everywhere(&user.sub, None).await?;
    Ok(browser.login(&claims).await?)
}
