//! What reverse proxies do to `Host`, and to large cookies.

use axum::Extension;
use token_axum::TrustedProxies;

use super::log::warnings_of;
use super::support::*;

const WEBSOCKET: &str = "upgrade: websocket";

#[test]
fn a_large_cookie_is_warned_of_well_before_nginx_refuses_it() {
    let world = World::new();
    let app = world.app();
    let (cookie, warnings) = warnings_of(|| log_in(&app));
    assert_eq!(warnings, "");

    *world.claims.lock().unwrap() = || Ok(Some(user(1850)));
    world.wait(LIFE);
    let (reply, warnings) = warnings_of(|| send(&app, "GET /", &cookie));
    assert!((3000..3300).contains(&reply.header("set-cookie").len()), "{reply:?}");
    assert!(warnings.contains("proxy_buffer_size") && !warnings.contains("v4.local"), "{warnings}");

    let (retry, warnings) = warnings_of(|| send(&app, "GET /", &cookie));
    assert_eq!((retry.cookie().is_some(), &*warnings), (true, ""));
}

#[test]
fn a_rewritten_host_is_warned_of_once_a_minute_with_both_headers_and_the_fix() {
    let world = World::new();
    let app = world.app();
    let (cookie, headers) =
        (log_in(&app), [WEBSOCKET, "origin: https://shop.test", "host: 127.0.0.1:3000"]);
    for (pause, line, is_logged) in
        [(0, "GET /", true), (59, "GET /live", false), (1, "GET /", true)]
    {
        world.wait(pause);
        let (reply, warnings) = warnings_of(|| send_with(&app, line, &cookie, &headers));
        let said = ["https://shop.test", "127.0.0.1:3000", "proxy_set_header Host"];
        assert_eq!((reply.status, said.map(|it| warnings.contains(it))), (403, [is_logged; 3]));
    }

    // A forged request does not use up the warning about `Host`, nor fill the log.
    let origin = format!("origin: https://{}.test", "a".repeat(5000));
    let forged = ["sec-fetch-site: same-site", &origin];
    let (_, warnings) = warnings_of(|| send_with(&app, "POST /", &cookie, &forged));
    assert!(warnings.contains("trusted_origin") && warnings.len() < 1000, "{warnings}");
}

#[test]
fn the_same_host_passes_however_a_proxy_writes_it() {
    let world = World::new();
    let app = world.app();
    let (cookie, upstream) = (log_in(&app), "host: 127.0.0.1:3000");
    for (origin, headers, status) in [
        ("https://shop.test", &["host: shop.test:443"][..], 200),
        ("http://shop.test", &["host: shop.test:80"], 200),
        // A load balancer has ended TLS, and nginx adds its own port.
        ("https://shop.test", &["host: shop.test:80"], 200),
        ("https://shop.test:8443", &["host: Shop.TEST:8443"], 200),
        ("https://[::1]", &["host: [::1]:443"], 200),
        ("https://shop.test", &[upstream, "x-forwarded-host: shop.test"], 200),
        ("https://shop.test", &[upstream, "x-forwarded-host: shop.test:443, inner.test"], 200),
        ("https://shop.test:8443", &["host: shop.test", "x-forwarded-port: 8443"], 200),
        (
            "https://shop.test:8443",
            &[upstream, r#"forwarded: for=a;Host="shop.test:8443", for=b"#],
            200,
        ),
        // These are other origins.
        ("https://shop.test:8443", &["host: shop.test"], 403),
        ("https://shop.test:8443", &["host: shop.test:443", "x-forwarded-port: 8443"], 403),
        ("https://shop.test", &["host: shop.test:8443"], 403),
        ("https://shop.test", &["host: shop.test:8443", "x-forwarded-host: shop.test"], 403),
        ("https://shop.test", &["host: www.shop.test"], 403),
        ("https://other.test", &[upstream, "x-forwarded-host: shop.test"], 403),
        ("https://other.test", &["host: shop.test", "x-forwarded-port: 443"], 403),
        ("capacitor://shop.test", &["host: shop.test"], 403),
        ("null", &["host: null"], 403),
        ("https://shop.test", &["host: shop.test:443", "sec-fetch-site: cross-site"], 403),
    ] {
        let origin = format!("origin: {origin}");
        let reply = send_with(&app, "GET /", &cookie, &[&[WEBSOCKET, &origin], headers].concat());
        assert_eq!(reply.status, status, "{origin} {headers:?}");
    }
}

/// Where CORS allows it, a script can write `X-Forwarded-Host`. It cannot on a WebSocket.
#[test]
fn the_forwarded_host_of_a_post_counts_only_behind_trusted_proxies() {
    let world = World::new();
    let cookie = log_in(&world.app());
    let headers = ["origin: http://shop.test", "host: app:3000", "x-forwarded-host: shop.test"];
    let behind = |count| world.app().layer(Extension(TrustedProxies::new(count)));
    let statuses = [world.app(), behind(0), behind(1)]
        .map(|app| send_with(&app, "POST /", &cookie, &headers).status);
    assert_eq!(statuses, [403, 403, 200]);
}
