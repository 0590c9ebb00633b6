//! `GET /events`, with the logout made by this process.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::time::Duration;

use super::process::{Server, configure, serve_if_child};

#[test]
fn a_logout_in_another_process_ends_the_stream() {
    serve_if_child();
    let (_folder, config) = configure("");
    let server = Server::start(&config);
    let (access, refresh) = server.login("alice");
    assert_eq!([server.get("/events", "").0, server.get("/admin", &access).0], [401, 200]);

    let mut socket = TcpStream::connect(&server.address).unwrap();
    write!(socket, "GET /events HTTP/1.0\r\nauthorization: Bearer {access}\r\n\r\n").unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(1))).unwrap();
    let mut lines = BufReader::new(&socket).lines();
    while !lines.next().expect("it ended early").is_ok_and(|line| line == "data: hello") {}
    assert!(lines.any(|line| line.is_err()), "it ended early");

    let runtime = tokio::runtime::Runtime::new().unwrap();
    let tokens = runtime.block_on(tokenwheel::connect(config)).unwrap();
    assert!(runtime.block_on(tokens.logout(&refresh)).unwrap());
    assert_eq!(server.get("/admin", &access).0, 401);
    // Each item is a keep-alive's line or a second of silence.
    assert!(lines.take(40).count() < 40, "it never ended");
}
