//! Answers one request to the site in `app.rs`, as another instance would. `cargo xtask test` builds
//! it on the second release, for `tests/stores/side_by_side.rs`.
//!
//! `site REDIS_URL LIFETIME_SECS SECOND "METHOD PATH" COOKIE` prints the status, the cookie and the
//! body, a line each.

mod app;

use tokenwheel::{RedisRefreshStorage, RefreshTokenConfig};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [url, lifetime, second, line, cookie] = &arguments[..] else {
        return Err("it takes five arguments".into());
    };
    let tokens = RefreshTokenConfig { lifetime_secs: lifetime.parse()?, ..Default::default() };
    let store = RedisRefreshStorage::connect(url).await?;
    let site = app::Site::new(store, (tokens, Default::default()));
    let app::Reply { status, cookie, body } = site.send(second.parse()?, line, cookie).await;
    println!("{status}\n{cookie}\n{body}");
    Ok(())
}
