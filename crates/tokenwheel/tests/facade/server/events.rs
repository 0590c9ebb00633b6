//! `GET /events`, with the logout or the revocation made by another process.

use std::io::{BufRead, BufReader, Lines, Write};
use std::net::TcpStream;
use std::time::Duration;

use serde_json::{Value, json};

use super::process::{Server, configure, serve_if_child};
use super::scripts::create;

/// Opens the stream, and sees it stay open. Each item is a keep-alive's line or a second of silence.
fn open(server: &Server, token: &str) -> Lines<BufReader<TcpStream>> {
    let mut socket = TcpStream::connect(&server.address).unwrap();
    write!(socket, "GET /events HTTP/1.0\r\nauthorization: Bearer {token}\r\n\r\n").unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(1))).unwrap();
    let mut lines = BufReader::new(socket).lines();
    while !lines.next().expect("it ended early").is_ok_and(|line| line == "data: hello") {}
    assert!(lines.any(|line| line.is_err()), "it ended early");
    lines
}

#[test]
fn a_logout_in_another_process_ends_the_stream() {
    serve_if_child();
    let (_folder, config) = configure("");
    let server = Server::start(&config);
    let (access, refresh) = server.login("alice");
    assert_eq!([server.get("/events", "").0, server.get("/admin", &access).0], [401, 200]);
    let stream = open(&server, &access);

    let runtime = tokio::runtime::Runtime::new().unwrap();
    let tokens = runtime.block_on(tokenwheel::connect(config)).unwrap();
    assert!(runtime.block_on(tokens.logout(&refresh)).unwrap());
    assert_eq!(server.get("/admin", &access).0, 401);
    assert!(stream.take(40).count() < 40, "it never ended");
}

#[test]
fn revoking_an_api_key_on_another_instance_ends_its_stream() {
    serve_if_child();
    let (_folder, config) = configure("");
    let [one, other] = [(); 2].map(|()| Server::start(&config));
    let (access, _) = one.login("bob");
    let (key, path) = create(&one, &access, json!({ "name": "feed", "scope": "read" }));
    let stream = open(&other, &key);

    assert_eq!(one.call("DELETE", &path, &access, Value::Null).0, 204);
    assert_eq!(other.get("/events", &key).0, 401);
    assert!(stream.take(40).count() < 40, "it never ended");
}
