//! A server with password login, a protected route, an admin route, "my devices" and a stream.
//!
//! ```sh
//! cargo run -p token-cli -- init
//! cargo run -p tokenwheel --all-features --example server -- [CONFIG [ADDRESS]]
//! ```
//!
//! It knows `alice`, an admin, and `bob`. Their passwords are `alice-password` and `bob-password`.

mod app;
#[path = "../shared/users.rs"]
mod users;

#[tokio::main]
async fn main() -> std::process::ExitCode {
    tracing_subscriber::fmt().with_writer(std::io::stderr).init();
    let mut arguments = std::env::args().skip(1);
    let config = arguments.next().unwrap_or_else(|| "tokenwheel.toml".to_owned());
    let address = arguments.next().unwrap_or_else(|| "127.0.0.1:3000".to_owned());

    let Err(error) = app::serve(&config, &address).await else { return 0.into() };
    eprintln!("error: {error}");
    1.into()
}
