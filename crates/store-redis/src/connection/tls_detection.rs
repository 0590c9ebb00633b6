//! Telling a port that speaks the other protocol from a server that is away: TLS hangs up on plain
//! text, and plain Redis waits in silence for the end of a handshake.

use std::sync::Arc;
use std::time::Duration;

use rustls::crypto::aws_lc_rs;
use rustls::{ClientConfig, ClientConnection, RootCertStore};
use token_core::{Error, Remedy};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::location::Location;

/// The kinds of TLS record that answer a hello.
const HANDSHAKE: u8 = 22;
const ALERT: u8 = 21;

/// `error`, of a first connection, or what lies behind it. The question carries no password.
pub(crate) async fn explain(location: &Location, error: Error, limit: Duration) -> Error {
    if error.remedy() != Remedy::Retry {
        return error;
    }
    let answer =
        tokio::time::timeout(limit.min(Duration::from_secs(1)), first_byte(location)).await;
    match (location.has_tls, answer) {
        (false, Ok(Some(HANDSHAKE | ALERT))) => {
            Error::config("this Redis port speaks TLS; start the `url` with rediss://")
        }
        (true, Ok(Some(b'+' | b'-'))) => {
            Error::config("this Redis port does not speak TLS; start the `url` with redis://")
        }
        _ => error,
    }
}

/// Of the answer to a greeting in the protocol that the URL does not name.
async fn first_byte(location: &Location) -> Option<u8> {
    let (host, port) = location.address.as_ref()?;
    let greeting = if location.has_tls { b"PING\r\n".to_vec() } else { client_hello(host)? };
    let mut stream = TcpStream::connect((&**host, *port)).await.ok()?;
    stream.write_all(&greeting).await.ok()?;
    stream.read_u8().await.ok()
}

fn client_hello(host: &str) -> Option<Vec<u8>> {
    let config = ClientConfig::builder_with_provider(aws_lc_rs::default_provider().into());
    let config = config.with_safe_default_protocol_versions().ok()?;
    let config = config.with_root_certificates(RootCertStore::empty()).with_no_client_auth();
    let mut connection =
        ClientConnection::new(Arc::new(config), host.to_owned().try_into().ok()?).ok()?;
    let mut hello = Vec::new();
    connection.write_tls(&mut hello).ok()?;
    Some(hello)
}
