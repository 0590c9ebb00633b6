//! A site without any script: log in, see your devices, sign one out, reset a password.
//!
//! ```sh
//! cargo run -p tokenwheel --all-features --example browser -- [CONFIG [ADDRESS]]
//! ```
//!
//! It knows `alice` and `bob`. Their passwords are `alice-password` and `bob-password`. Without a
//! config, its key and its sessions last until it stops. It serves plain HTTP; behind a proxy that
//! adds TLS, set `BEHIND_HTTPS=1`.
//!
//! It prints its mail to the terminal. Links lead to the address that it listens on, or to
//! `PUBLIC_URL` if that is set.

mod app;
#[path = "../shared/demo.rs"]
mod demo;
mod pages;
mod reset;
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
    let address = arguments.next().unwrap_or_else(|| "127.0.0.1:3000".to_owned());
    let listener = TcpListener::bind(address).await?;
    let url = format!("http://{}", listener.local_addr()?);

    let mailer = reset::Mailer {
        public_url: std::env::var("PUBLIC_URL").unwrap_or_else(|_| url.clone()),
        send: Box::new(|name, link| println!("Mail to {name}: choose a new password at {link}")),
    };
    let router = app::router(tokens, std::env::var_os("BEHIND_HTTPS").is_some(), mailer)?;
    println!("Listening on {url}");
    Ok(axum::serve(listener, router.into_make_service_with_connect_info::<SocketAddr>()).await?)
}
