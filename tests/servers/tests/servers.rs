//! The faults that other tests rely on really happen, and nothing is left behind.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

use test_servers::{PgBouncer, Postgres, Proxy, Redis, RedisCluster, RedisSentinel};

fn connect(port: u16) -> std::io::Result<TcpStream> {
    TcpStream::connect(("127.0.0.1", port))
}

/// Empty if the connection closes first.
fn exchange(mut stream: &TcpStream, request: &str) -> std::io::Result<String> {
    stream.write_all(request.as_bytes())?;
    let mut reply = [0; 256];
    let length = stream.read(&mut reply)?;
    Ok(String::from_utf8_lossy(&reply[..length]).into_owned())
}

#[test]
#[ignore = "needs PostgreSQL and PgBouncer; run `cargo xtask test`"]
fn postgres_keeps_its_data_through_a_kill() {
    let postgres = Postgres::start();
    postgres.sql("CREATE TABLE kept AS SELECT 7");
    postgres.kill();
    assert!(connect(postgres.port()).is_err());
    postgres.restart();
    assert_eq!(PgBouncer::start(&postgres).sql("TABLE kept"), "7");
}

#[test]
#[ignore = "needs PostgreSQL and Redis; run `cargo xtask test`"]
fn tls_servers_speak_tls() {
    let encrypted = "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()";
    assert_eq!(Postgres::start_tls().sql(encrypted), "t");
    assert_eq!(Redis::start_tls().command(&["CONFIG", "GET", "port"]), "port\n0");
}

#[test]
#[ignore = "needs Redis; run `cargo xtask test`"]
fn only_a_durable_redis_keeps_its_data_through_a_kill() {
    for (redis, kept) in [(Redis::start(), "1"), (Redis::start_volatile(), "")] {
        redis.command(&["SET", "key", "1"]);
        redis.restart();
        assert_eq!(redis.command(&["GET", "key"]), kept);
    }
}

#[test]
#[ignore = "needs Redis; run `cargo xtask test`"]
fn a_stalled_server_answers_only_once_resumed() {
    let redis = Redis::start_volatile();
    let stream = connect(redis.port()).unwrap();
    redis.stall();
    stream.set_read_timeout(Some(Duration::from_millis(200))).unwrap();
    assert!(exchange(&stream, "PING\r\n").is_err());
    redis.resume();
    stream.set_read_timeout(None).unwrap();
    assert_eq!(exchange(&stream, "").unwrap(), "+PONG\r\n");
}

#[test]
#[ignore = "needs Redis; run `cargo xtask test`"]
fn one_node_of_the_cluster_serves_a_key() {
    let cluster = RedisCluster::start();
    let replies = cluster.nodes().iter().map(|node| node.command(&["SET", "key", "1"]));
    assert_eq!(replies.filter(|reply| !reply.starts_with("MOVED")).collect::<Vec<_>>(), ["OK"]);
}

#[test]
#[ignore = "needs Redis; run `cargo xtask test`"]
fn the_replica_takes_over_with_the_data() {
    for fault in [RedisSentinel::fail_over, RedisSentinel::kill_master] {
        let pair = RedisSentinel::start();
        let (old, new) = (pair.master(), pair.replica());
        old.command(&["SET", "key", "1"]);
        eventually(|| new.command(&["GET", "key"]) == "1");
        fault(&pair);
        assert_eq!(pair.master().port(), new.port());
        assert_eq!(new.command(&["INCR", "key"]), "2");
    }
}

#[test]
#[ignore = "needs Redis; run `cargo xtask test`"]
fn the_proxy_counts_round_trips_and_loses_one_reply_but_not_its_write() {
    let redis = Redis::start_volatile();
    let proxy = Proxy::start(redis.port());
    let stream = connect(proxy.port()).unwrap();
    proxy.cut_after_write(b"INCR");
    assert_eq!(exchange(&stream, "PING\r\n").unwrap(), "+PONG\r\n");
    assert_eq!(exchange(&stream, "INCR key\r\n").unwrap(), "");
    assert_eq!(exchange(&connect(proxy.port()).unwrap(), "INCR key\r\n").unwrap(), ":2\r\n");
    assert_eq!((proxy.round_trips(), proxy.cuts()), (3, 1));
}

#[test]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
fn a_killed_test_leaves_no_server_and_no_folder() {
    const VICTIM: &str = "TEST_SERVERS_VICTIM";
    if env::var_os(VICTIM).is_some() {
        let postgres = Postgres::start();
        let folder = postgres.sql("SHOW data_directory");
        postgres.stall();
        eprintln!("{} {folder}", postgres.port());
        let _ = std::io::stdin().read(&mut [0]);
        return;
    }
    let mut victim = Command::new(env::current_exe().unwrap())
        .args(["--ignored", "--nocapture", "a_killed_test_leaves_no_server_and_no_folder"])
        .env(VICTIM, "1")
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let line = BufReader::new(victim.stderr.take().unwrap()).lines().next().unwrap().unwrap();
    let (port, folder) = line.split_once(' ').unwrap();
    let (port, folder) = (port.parse().unwrap(), Path::new(folder));
    assert!(connect(port).is_ok() && folder.exists());
    victim.kill().unwrap();
    victim.wait().unwrap();
    eventually(|| !folder.exists() && connect(port).is_err());
}

fn eventually(holds: impl Fn() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !holds() {
        assert!(Instant::now() < deadline, "it never came to hold");
        thread::sleep(Duration::from_millis(50));
    }
}

mod sqld {
    use super::{connect, exchange};

    #[test]
    #[ignore = "needs sqld; run `cargo xtask test`"]
    fn takes_its_token_and_no_other_after_a_restart() {
        let server = test_servers::Sqld::start_with_auth();
        server.restart();
        for (token, status) in [(server.auth_token(), "200"), ("a.b.c", "401")] {
            let body = r#"{"statements":["SELECT 1"]}"#;
            let request = format!(
                "POST / HTTP/1.0\r\nHost: localhost\r\nAuthorization: Bearer {token}\r\n\
                 Content-Type: application/json\r\nContent-Length: {}\r\n\r\n{body}",
                body.len()
            );
            let reply = exchange(&connect(server.port()).unwrap(), &request).unwrap();
            assert_eq!(reply.split(' ').nth(1), Some(status), "{reply}");
        }
    }
}
