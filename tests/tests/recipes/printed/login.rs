use tokenwheel::{Claims, Error, TokenPair, TokenService};

/// What a login depends on, as your database has it.
#[derive(PartialEq)]
struct Account {
    password_version: u64,
    /// With the roles.
    claims: Claims,
}

/// `checked` is the account as it was when its password passed. `read_again` reads the primary.
async fn log_in(
    tokens: &TokenService,
    checked: &Account,
    read_again: impl AsyncFnOnce() -> Result<Account, Error>,
) -> Result<TokenPair, Error> {
    let pair = tokens.login(&checked.claims, &Default::default()).await?;
    let current = read_again().await;
    if current.as_ref().is_ok_and(|current| current == checked) {
        return Ok(pair);
    }
    tokens.logout(&pair.refresh_token).await?;
    current.and(Err(Error::Auth("the account changed during the login".into())))
}
