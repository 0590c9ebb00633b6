//! Requests from other sites, and from apps.

use axum::Router;
use axum::http::Request;
use axum::response::AppendHeaders;
use axum::routing::post;
use token_axum::BrowserLayer;
use token_core::Error;

use super::support::*;

#[test]
fn another_site_may_read_but_not_write_nor_open_a_websocket() {
    let world = World::new();
    let app = world.app_with(world.service(1, 0), |layer| {
        for origin in ["friend.test", "https://*.friend.test", "https://friend.test/a", "null"] {
            assert!(layer.clone().trusted_origin(origin).is_err(), "{origin}");
        }
        layer.trusted_origin("https://Friend.test:443/").unwrap()
    });
    let cookie = log_in(&app);
    let (cross, other) = ("sec-fetch-site: cross-site", "origin: https://other.test");
    for (line, headers, status) in [
        ("GET /", &[cross, other][..], 200),
        ("POST /", &[cross, other], 403),
        ("POST /login", &[cross, other], 403),
        ("POST /logout", &["sec-fetch-site: same-site"], 403),
        ("DELETE /", &[other], 403),
        ("POST /", &["origin: null"], 403),
        ("GET /", &["upgrade: WebSocket", other], 403),
        ("GET /", &["upgrade: websocket", "origin: https://shop.test"], 200),
        ("POST /", &["sec-fetch-site: same-origin"], 200),
        ("POST /", &[cross, "origin: https://friend.test"], 200),
        ("POST /", &[cross, "origin: http://friend.test"], 403),
        ("POST /", &[], 200),
    ] {
        let reply = send_with(&app, line, &cookie, headers);
        assert_eq!((reply.status, reply.cookie()), (status, None), "{line} {headers:?}");
    }
}

const APP_ORIGINS: [&str; 6] = [
    "capacitor://localhost",
    "ionic://localhost",
    "tauri://localhost",
    "https://localhost",
    "chrome-extension://abcdefghijklmnop",
    "null",
];

/// A cross-site `POST` with these headers, and no `Cookie` header unless they have one.
fn from_app(app: &Router, path: &str, origin: &str, headers: &[(&str, &str)]) -> Reply {
    let request = Request::post(path).header("host", "shop.test").header("origin", origin);
    let request = request.header("sec-fetch-site", "cross-site");
    finish(begin(app, headers.iter().fold(request, |it, (name, value)| it.header(*name, *value))))
}

#[test]
fn an_app_with_a_bearer_token_passes_only_without_any_cookie() {
    let world = World::new();
    let (app, token) = (world.app(), world.service(1, 0).mint(&user(0), None).unwrap());
    let (bearer, ours) = (format!("Bearer {token}"), log_in(&app));
    let bearer = ("authorization", &*bearer);
    for origin in APP_ORIGINS {
        for (headers, status) in [
            (&[bearer][..], 200),
            (&[("authorization", "Bearer forged")], 401),
            (&[bearer, ("cookie", &ours)], 403),
            // An authenticating proxy may have made the bearer token from its own cookie.
            (&[bearer, ("cookie", "proxy=1")], 403),
            (&[bearer, ("cookie", "")], 403),
            (&[bearer, bearer], 403),
            (&[("authorization", "Basic dTpw")], 403),
            (&[], 403),
        ] {
            assert_eq!(from_app(&app, "/", origin, headers).status, status, "{origin} {headers:?}");
        }
    }
}

#[test]
fn no_handler_sets_or_clears_our_cookie_for_a_request_that_was_spared_the_check() {
    let world = World::new();
    let tokens = world.service(1, 0);
    let bearer = format!("Bearer {}", tokens.mint(&user(0), None).unwrap());
    let by_hand = ["theme=dark", "__Host-tokenwheel=planted; Secure"].map(|it| ("set-cookie", it));
    let layer = BrowserLayer::new(tokens, async |_| Ok::<_, Error>(None));
    let app = world.app().route("/by-hand", post(AppendHeaders(by_hand)).layer(layer));
    for (path, status, cookies) in
        [("/login", 400, &[][..]), ("/logout", 200, &[]), ("/by-hand", 200, &["theme=dark"])]
    {
        let reply = from_app(&app, path, "https://other.test", &[("authorization", &bearer)]);
        assert_eq!((reply.status, &*reply.set_cookies()), (status, cookies), "{path}");
    }
    assert_eq!(world.sessions(), []);

    let same_origin = Request::post("/login").header("authorization", &bearer);
    assert!(finish(begin(&app, same_origin)).cookie().is_some());
}

#[test]
fn the_origin_of_an_app_can_be_trusted() {
    let world = World::new();
    let app = world.app_with(world.service(1, 0), |layer| {
        for origin in
            ["tauri://", "tauri://*", "tauri://localhost/a", "://a", "wss://a", "file://a"]
        {
            assert!(layer.clone().trusted_origin(origin).is_err(), "{origin}");
        }
        layer.trusted_origin("Capacitor://localhost/").unwrap()
    });
    let statuses = APP_ORIGINS.map(|origin| from_app(&app, "/login", origin, &[]).status);
    assert_eq!(statuses, [303, 403, 403, 403, 403, 403]);
}
