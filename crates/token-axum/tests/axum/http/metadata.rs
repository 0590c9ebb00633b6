use std::net::SocketAddr;

use axum::extract::ConnectInfo;
use axum::http::{Request, request};
use axum::routing::get;
use axum::{Extension, Json, Router};
use serde_json::{Value, json};
use token_axum::{RequestMetadata, TrustedProxies};

use super::support::send;

async fn seen(proxies: Option<usize>, request: request::Builder) -> Value {
    let mut app = Router::new().route("/", get(async |RequestMetadata(seen)| Json(seen)));
    if let Some(count) = proxies {
        app = app.layer(Extension(TrustedProxies::new(count)));
    }
    send(&app, request, ()).await.json()
}

#[tokio::test]
async fn a_forwarded_address_counts_only_as_far_as_the_application_trusts() {
    let peer: SocketAddr = "[::ffff:192.0.2.1]:4000".parse().unwrap();
    for (proxies, lines, address) in [
        (None, &["203.0.113.9"][..], "192.0.2.1"),
        (Some(0), &["203.0.113.9"], "192.0.2.1"),
        (Some(1), &["198.51.100.6, 203.0.113.9"], "203.0.113.9"),
        (Some(1), &["198.51.100.6", "203.0.113.9:80"], "203.0.113.9"),
        (Some(1), &["café,[2001:db8::1]:443"], "2001:db8::1"),
        (Some(2), &["198.51.100.6, 203.0.113.9", "192.0.2.7"], "203.0.113.9"),
        (Some(2), &["203.0.113.9"], "192.0.2.1"),
        (Some(1), &["203.0.113.9, unknown"], "192.0.2.1"),
        (Some(1), &[], "192.0.2.1"),
    ] {
        let request = Request::get("/").extension(ConnectInfo(peer));
        let request = lines
            .iter()
            .fold(request, |request, line| request.header("x-forwarded-for", line.as_bytes()));
        assert_eq!(seen(proxies, request).await["ip_address"], address, "{proxies:?} {lines:?}");
    }
}

#[tokio::test]
async fn an_odd_user_agent_and_an_unknown_peer_turn_nobody_away() {
    let seen = seen(None, Request::get("/").header("user-agent", &b"caf\xe9/1"[..])).await;
    assert_eq!((&seen["user_agent"], &seen["ip_address"]), (&json!("caf\u{fffd}/1"), &Value::Null));
}
