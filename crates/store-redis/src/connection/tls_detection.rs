//! Detecting a URL that is wrong about TLS. That looks like an unavailable server: a TLS port hangs
//! up on plain text, and a plain port waits silently for the rest of a handshake.

use std::sync::Arc;
use std::time::Duration;

use rustls::crypto::aws_lc_rs;
use rustls::{ClientConfig, ClientConnection, RootCertStore};
use token_core::{Error, Remedy};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::options::Options;

/// The kinds of TLS record that answer a hello.
const HANDSHAKE: u8 = 22;
const ALERT: u8 = 21;

/// Replaces the `error` of a first connection with a configuration error if the URL is wrong about
/// TLS. The probe carries no password.
pub(crate) async fn explain(options: &Options, error: Error, limit: Duration) -> Error {
    if error.remedy() != Remedy::Retry {
        return error;
    }
    let answer = tokio::time::timeout(limit.min(Duration::from_secs(1)), first_byte(options)).await;
    match (options.has_tls, answer) {
        (false, Ok(Some(HANDSHAKE | ALERT))) => {
            Error::config("this Redis port speaks TLS; start the `url` with rediss://")
        }
        (true, Ok(Some(b'+' | b'-'))) => {
            Error::config("this Redis port does not speak TLS; start the `url` with redis://")
        }
        _ => error,
    }
}

/// The first byte of the server's answer to a greeting in the protocol that the URL does not name.
async fn first_byte(options: &Options) -> Option<u8> {
    let (host, port) = options.address.as_ref()?;
    let greeting = if options.has_tls { b"PING\r\n".to_vec() } else { client_hello(host)? };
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
