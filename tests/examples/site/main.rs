//! Answers one request to the site in `app.rs`, as another instance would. `cargo xtask test` builds
//! it on the second release, for `tests/stores/side_by_side.rs`.
//!
//! `site REDIS_URL LIFETIME_SECS SECOND "METHOD PATH" COOKIE` prints the status, the cookie and the
//! body, a line each. With `refresh` or `verify_live` and a token in place of the last two, it calls
//! the service instead, and prints `Ok` or the error's remedy and message.

mod app;

use tokenwheel::{ClaimsBuilder, RedisRefreshStorage, RefreshTokenConfig};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [url, lifetime, second, line, cookie] = &arguments[..] else {
        return Err("it takes five arguments".into());
    };
    let tokens = RefreshTokenConfig { lifetime_secs: lifetime.parse()?, ..Default::default() };
    let store = RedisRefreshStorage::connect(url).await?;
    let site = app::Site::new(store, (tokens, Default::default()));
    let (second, token) = (second.parse()?, cookie);
    site.set_clock(second);
    let user = |_| async { ClaimsBuilder::new().user("1").build().map(Some) };
    let outcome = match &**line {
        "refresh" => site.tokens.refresh(token, user).await.map(drop),
        "verify_live" => site.tokens.verify_live(token).await.map(drop),
        _ => {
            let app::Reply { status, cookie, body } = site.send(second, line, cookie).await;
            println!("{status}\n{cookie}\n{body}");
            return Ok(());
        }
    };
    println!("{}", outcome.map_or_else(|it| format!("{:?}: {it}", it.remedy()), |()| "Ok".into()));
    Ok(())
}
