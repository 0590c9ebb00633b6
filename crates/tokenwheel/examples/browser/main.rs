//! A site without any script: log in, see your devices, sign one out.
//!
//! ```sh
//! cargo run -p tokenwheel --all-features --example browser -- [CONFIG [ADDRESS]]
//! ```
//!
//! It knows `alice` and `bob`. Their passwords are `alice-password` and `bob-password`. Without a
//! config, its key and its sessions last until it stops. It serves plain HTTP; behind a proxy that
//! adds TLS, set `BEHIND_HTTPS=1`.

mod app;
#[path = "../shared/demo.rs"]
mod demo;
mod pages;
#[path = "../shared/users.rs"]
mod users;

use std::net::SocketAddr;

use axum::BoxError;
use tokio::net::TcpListener;

#[tokio::main]
async fn main() -> std::process::ExitCode {
    tracing_subscriber::fmt().with_writer(std::io::stderr).init();
    let Err(error) = serve().await else { return 0.into() };
    eprintln!("error: {error}");
    1.into()
}

async fn serve() -> Result<(), BoxError> {
    let mut arguments = std::env::args().skip(1);
    let tokens = match arguments.next() {
        Some(config) => tokenwheel::connect(config).await?,
        None => demo::builder()?.build()?,
    };
    let router = app::router(tokens, std::env::var_os("BEHIND_HTTPS").is_some())?;

    let address = arguments.next().unwrap_or_else(|| "127.0.0.1:3000".to_owned());
    let listener = TcpListener::bind(address).await?;
    println!("Listening on http://{}", listener.local_addr()?);
    Ok(axum::serve(listener, router.into_make_service_with_connect_info::<SocketAddr>()).await?)
}
