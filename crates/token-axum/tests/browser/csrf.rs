//! Requests from other sites, and the way to the login page and back.

use token_axum::WayBack;

use crate::support::*;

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
        let pairs = headers.iter().map(|header| header.split_once(": ").unwrap());
        let request =
            pairs.fold(request(line, &cookie), |it, (name, value)| it.header(name, value));
        let reply = finish(begin(&app, request));
        assert_eq!((reply.status, reply.cookie()), (status, None), "{line} {headers:?}");
    }
}

#[test]
fn only_a_navigation_that_needs_a_login_is_sent_to_the_login_page() {
    let world = World::new();
    let app = world.app_with(world.service(1, 0), |layer| {
        assert!(layer.clone().login_page("https://other.test/login").is_err());
        layer.login_page("/login").unwrap()
    });
    let (old, app) = (log_in(&app), axum::Router::new().nest("/shop", app));
    world.wait(61);
    let navigate = ("sec-fetch-mode", "navigate");
    for (line, cookie, (name, value), status, location) in [
        ("GET /shop/live?a=b%20c", "", navigate, 303, "/login?next=%2Fshop%2Flive%3Fa%3Db%2520c"),
        ("GET /shop/admin", "", ("accept", "text/html,*/*"), 303, "/login?next=%2Fshop%2Fadmin"),
        ("GET /shop/recent", &old, navigate, 303, "/login?next=%2Fshop%2Frecent"),
        ("POST /shop", "", navigate, 303, "/login"),
        ("GET /shop", "", ("sec-fetch-mode", "cors"), 401, ""),
        ("GET /shop", "", ("accept", "*/*"), 401, ""),
        ("GET /shop/admin", &old, navigate, 403, ""),
    ] {
        let reply = finish(begin(&app, request(line, cookie).header(name, value)));
        assert_eq!((reply.status, reply.header("location")), (status, location), "{line}");
    }
    let back = send(&app, "POST /shop/login?next=%2Fshop%2Flive%3Fa%3Db%2520c", "");
    assert_eq!(back.header("location"), "/shop/live?a=b%20c");
}

#[test]
fn the_way_back_never_leaves_the_site() {
    let long = "/a".repeat(2000);
    for target in [
        "//other.test",
        "/\\other.test",
        "\\/other.test",
        "https://other.test",
        "javascript:x",
        "",
        "/\t/other.test",
        "/a\r\nset-cookie: a=b",
        " /a",
        "/.//other.test",
        "other.test",
        "/é",
        &long,
    ] {
        assert_eq!(WayBack::new(target).as_str(), "/", "{target:?}");
    }
    for target in ["/a/b", "/a?url=https://other.test//b#c", "/%2F%2Fother.test"] {
        assert_eq!(WayBack::new(target).as_str(), target);
    }
}
