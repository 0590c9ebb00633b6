//! The proxy variables. A test cannot change its own environment, so each fetch runs in a child.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::process::Command;
use std::sync::mpsc::{Sender, channel};
use std::time::Duration;

use token_core::SystemClock;

use crate::*;

const URL_VARIABLE: &str = "URL_FOR_THE_CHILD";

/// 127.0.0.1 to the resolver, and a remote host to the fetcher, which uses no proxy for loopback.
const HOST: &str = "0x7f000001";

/// A server that reports its name for each connection, and answers with this status.
fn listen(name: &'static str, status: u16, report: &Sender<&'static str>) -> u16 {
    let (listener, report) = (TcpListener::bind("127.0.0.1:0").unwrap(), report.clone());
    let port = listener.local_addr().unwrap().port();
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            _ = report.send(name);
            _ = stream.write_all(format!("HTTP/1.1 {status} No\r\n\r\n").as_bytes());
            _ = stream.read_to_end(&mut Vec::new());
        }
    });
    port
}

#[test]
fn the_variables_choose_the_route() {
    if let Ok(url) = std::env::var(URL_VARIABLE) {
        tracing_subscriber::fmt().init();
        let text = format!("[auth.verify]\njwks_url = '{url}'\n[auth.tokens]\nissuer = 'us'");
        let error = Keychain::open(&Config::from_toml(&text).unwrap(), SystemClock);
        let error = error.unwrap_err();
        return println!("{:?}: {error}", error.remedy());
    }
    let (report, reached) = channel();
    let url = format!("https://{HOST}:{}/", listen("issuer", 400, &report));
    let proxy = |name, status| format!("me:hunter2@127.0.0.1:{}", listen(name, status, &report));
    let (bare, locked) = (proxy("proxy", 502), proxy("locked", 407));
    let (good, other) = (format!("http://{bare}"), format!("http://{}", proxy("other", 502)));
    let socks = format!("socks5h://{}", proxy("socks", 502));
    let (socks5, exempt) = (socks.replace("5h", "5"), format!("example.com, {HOST}"));

    for (variables, route, words) in [
        (&[("ALL_PROXY", &*socks5), ("HTTPS_PROXY", &good)][..], "proxy", &["Retry"][..]),
        (&[("all_proxy", &other), ("https_proxy", &bare)], "proxy", &["https_proxy"]),
        (&[("HTTPS_PROXY", ""), ("ALL_PROXY", &good), ("HTTP_PROXY", &other)], "proxy", &[]),
        (&[("http_proxy", &good)], "proxy", &[]),
        (&[("HTTPS_PROXY", &locked)], "locked", &["FixConfiguration", "password in HTTPS_PROXY"]),
        (&[("HTTPS_PROXY", &good), ("NO_PROXY", ""), ("no_proxy", &exempt)], "issuer", &[]),
        (
            &[("ALL_PROXY", &socks), ("HTTP_PROXY", &other)],
            "issuer",
            &["WARN", "ALL_PROXY", "SOCKS"],
        ),
        (&[("HTTPS_PROXY", "http://me:hunter2 @")], "issuer", &["WARN", "HTTPS_PROXY"]),
        (&[], "issuer", &[]),
    ] {
        let mut child = Command::new(std::env::current_exe().unwrap());
        child.args(["--exact", "proxy::the_variables_choose_the_route", "--nocapture"]);
        child.env_clear().env(URL_VARIABLE, &url).envs(variables.iter().copied());
        let output = String::from_utf8(child.output().unwrap().stdout).unwrap();
        // A child that goes direct fails at TLS's name check, maybe before the listener has woken.
        let first = reached.recv_timeout(Duration::from_secs(30));
        let routes = Vec::from_iter(first.into_iter().chain(reached.try_iter()));
        assert_eq!(routes, [route], "{variables:?}: {output}");
        assert!(words.iter().all(|word| output.contains(word)), "{variables:?}: {output}");
        assert_eq!(output.contains("WARN"), words.contains(&"WARN"), "{output}");
        assert!(!output.contains("hunter2"), "{output}");
    }
}
