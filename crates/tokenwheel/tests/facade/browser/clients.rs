//! Clients that send the cookie back in a form of their own, or drop it.

use std::fs;
use std::sync::Arc;

use axum::extract::Request;
use axum::middleware::{Next, from_fn};
use serde_json::{Value, json};
use test_servers::Program;
use tracing::instrument::WithSubscriber;

use super::{Site, example, log_in, serve};

#[test]
#[ignore = "needs Chromium and Java; run `cargo xtask test`"]
fn a_java_client_stays_signed_in_and_its_logout_ends_the_session() {
    let site = Site::at("127.0.0.1", false);
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/interop/CookieClient.java");
    let output = Program::JAVA.command().args([source, &site.url]).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    assert_eq!(
        String::from_utf8(output.stdout).unwrap(),
        "version 0, status 200, cookies left 0\nversion 1, status 200, cookies left 0\n"
    );
    assert_eq!(site.sessions(), 0);
}

#[test]
#[ignore = "needs Chromium; run `cargo xtask test`"]
fn a_login_whose_cookie_the_browser_drops_is_warned_of_once() {
    let (site, log) = (Site::start(), tempfile::NamedTempFile::new().unwrap());
    // While there is only one subscriber, tracing lets whichever thread comes first decide for all.
    let _second = tracing::Dispatch::new(tracing::subscriber::NoSubscriber::new());
    let subscriber = tracing_subscriber::fmt().with_writer(Arc::new(log.reopen().unwrap()));
    let subscriber =
        tracing::Dispatch::new(subscriber.with_max_level(tracing::Level::WARN).finish());
    let logged =
        move |request: Request, next: Next| next.run(request).with_subscriber(subscriber.clone());
    let port = serve(&site.runtime, example(&site.tokens, true).0.layer(from_fn(logged)));

    let browser = site.browser("a", &[]);
    for (host, is_dropped) in [("127.0.0.1", false), ("shop.test", true), ("shop.test", true)] {
        browser.open(&format!("http://{host}:{port}/login"));
        log_in(&browser);
        assert_eq!(browser.call("GET", "/cookie", Value::Null) == json!([]), is_dropped);
        let log = fs::read_to_string(&log).unwrap();
        assert_eq!(log.lines().count(), usize::from(is_dropped), "{log}");
        assert_eq!(
            ["plain HTTP", "insecure_http", host].map(|it| log.contains(it)),
            [is_dropped; 3]
        );
    }
}
