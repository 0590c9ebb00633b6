use std::fs;
use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use crate::certificates::openssl;
use crate::port::Port;
use crate::sandbox::Sandbox;
use crate::server::{deref_to_server, words};
use crate::{Program, Proxy, Server};

/// A libSQL server, which is what Turso's remote protocol talks to.
#[derive(Debug)]
pub struct Sqld {
    server: Server,
    auth_token: Option<String>,
}

deref_to_server!(Sqld);

impl Sqld {
    /// Starts one that asks for no credentials.
    pub fn start() -> Self {
        Self::launch(Sandbox::new(), None, |_| String::new())
    }

    /// Starts one that asks for its [`auth_token`](Self::auth_token).
    pub fn start_with_auth() -> Self {
        let sandbox = Sandbox::new();
        let token = make_key_and_token(&sandbox, r#"{"a":"rw"}"#);
        Self::launch(sandbox, Some(token), |_| "--auth-jwt-key-file auth.pub".to_owned())
    }

    /// Starts one that tells its clients to go on at its own address, as a node behind a load
    /// balancer does.
    pub fn start_naming_itself() -> Self {
        Self::launch(Sandbox::new(), None, |port| {
            format!("--http-self-url http://127.0.0.1:{port}")
        })
    }

    /// Starts a primary, and a replica that reaches it through the proxy.
    pub fn start_with_replica() -> (Self, Proxy, Self) {
        let grpc = Port::reserve();
        let listen = format!("--grpc-listen-addr 127.0.0.1:{}", grpc.number);
        let (primary, link) =
            (Self::launch(Sandbox::new(), None, |_| listen.clone()), Proxy::start(grpc.number));
        let follow = format!("--primary-grpc-url http://127.0.0.1:{}", link.port());
        (primary, link, Self::launch(Sandbox::new(), None, |_| follow.clone()))
    }

    /// `options` gives further arguments for a port.
    fn launch(
        sandbox: Sandbox,
        auth_token: Option<String>,
        options: impl Fn(u16) -> String,
    ) -> Self {
        let ready = "listening for incoming user HTTP connection";
        let server = Server::start(sandbox, Program::SQLD, ready, |_, port| {
            let more = options(port);
            words(&format!("--db-path db --http-listen-addr 127.0.0.1:{port} --no-welcome {more}"))
        });
        let sqld = Self { server, auth_token };
        sqld.wait_until_healthy();
        sqld
    }

    /// `http://127.0.0.1:PORT`.
    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.port())
    }

    /// The token of a server from [`start_with_auth`](Self::start_with_auth).
    pub fn auth_token(&self) -> &str {
        self.auth_token.as_deref().expect("this server asks for no token")
    }

    /// A token that may only read, for a server from [`start_with_auth`](Self::start_with_auth).
    pub fn read_only_token(&self) -> String {
        make_token(self.server.sandbox(), r#"{"a":"ro"}"#)
    }

    /// Gives it a new key, and returns a token with these claims. From the next
    /// [`restart`](Self::restart) on, it accepts only this token.
    pub fn replace_key(&self, claims: &str) -> String {
        make_key_and_token(self.server.sandbox(), claims)
    }

    /// Starts it again on the same port and data, killing it first if it runs.
    pub fn restart(&self) {
        self.server.restart();
        self.wait_until_healthy();
    }

    /// It listens before it has opened its database.
    fn wait_until_healthy(&self) {
        self.wait_for("a health check", || self.health().ok()?.ends_with(b" 200").then_some(()));
    }

    fn health(&self) -> io::Result<[u8; 12]> {
        let mut stream = TcpStream::connect((Ipv4Addr::LOCALHOST, self.port()))?;
        stream.set_read_timeout(Some(Duration::from_secs(5)))?;
        stream.write_all(b"GET /health HTTP/1.0\r\n\r\n")?;
        let mut status = [0; 12];
        stream.read_exact(&mut status)?;
        Ok(status)
    }
}

/// Writes an Ed25519 public key to `auth.pub`, and gives a JWT with these claims under it.
fn make_key_and_token(sandbox: &Sandbox, claims: &str) -> String {
    openssl(sandbox, "genpkey -algorithm ed25519 -out auth.key");
    openssl(sandbox, "pkey -in auth.key -pubout -out auth.pub");
    make_token(sandbox, claims)
}

fn make_token(sandbox: &Sandbox, claims: &str) -> String {
    let header = URL_SAFE_NO_PAD.encode(r#"{"alg":"EdDSA","typ":"JWT"}"#);
    let message = format!("{header}.{}", URL_SAFE_NO_PAD.encode(claims));
    sandbox.write("message", &message);
    openssl(sandbox, "pkeyutl -sign -rawin -inkey auth.key -in message -out signature");
    let signature = fs::read(sandbox.path("signature")).expect("openssl wrote it");
    format!("{message}.{}", URL_SAFE_NO_PAD.encode(signature))
}
