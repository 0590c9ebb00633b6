//! A server with password login, a protected route, an admin route, "my devices", API keys and
//! a stream.
//!
//! ```sh
//! cargo run -p token-cli -- init
//! cargo run -p tokenwheel --all-features --example server -- [CONFIG [ADDRESS]]
//! ```
//!
//! It knows `alice`, an admin, and `bob`. Their passwords are `alice-password` and `bob-password`.
//! An API key with the scope `read` is good for `/me` and `/events`, one with `admin` for `/admin`,
//! and one without a scope for all three.

mod api_keys;
mod app;
#[expect(dead_code, reason = "only the example `browser` changes a password")]
#[path = "../shared/users.rs"]
mod users;

#[tokio::main]
async fn main() -> std::process::ExitCode {
    tracing_subscriber::fmt().with_writer(std::io::stderr).init();
    let Err(error) = serve().await else { return 0.into() };
    eprintln!("error: {error}");
    1.into()
}

async fn serve() -> Result<(), axum::BoxError> {
    let mut arguments = std::env::args().skip(1);
    let config = arguments.next().unwrap_or_else(|| "tokenwheel.toml".to_owned());
    let address = arguments.next().unwrap_or_else(|| "127.0.0.1:3000".to_owned());
    app::serve(&config, &address, users::Users::demo()?.into()).await
}
