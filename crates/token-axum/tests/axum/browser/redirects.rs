//! The redirect to the login page, and back to the return URL.

use token_axum::WayBack;

use super::support::*;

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
fn the_return_url_never_leaves_the_site() {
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

const PAGE: &str = "accept: text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8";

#[test]
fn a_page_that_a_service_worker_or_a_library_fetches_is_redirected_too() {
    let world = World::new();
    let app = world.app_with(world.service(1, 0), |it| it.login_page("/login").unwrap());
    let (worker, script) = ("sec-fetch-mode: same-origin", "sec-fetch-mode: cors");
    for (headers, status) in [
        (&[worker, PAGE][..], 303),
        (&[worker, "accept: text/html"], 303),
        (&[script, PAGE], 303),
        // Turbo's link and form.
        (&[script, "accept: text/html, application/xhtml+xml"], 303),
        (&[script, "accept: text/vnd.turbo-stream.html, text/html, application/xhtml+xml"], 303),
        // htmx 2 reads no header of the answer when it restores a page.
        (&[script, "hx-request: true", "hx-history-restore-request: true"], 303),
        (&[worker, "accept: application/json"], 401),
        (&[script, "accept: text/html, */*; q=0.01"], 401),
        (&[worker, PAGE, "authorization: Bearer bad"], 401),
    ] {
        let reply = send_with(&app, "GET /live", "", headers);
        let location = if status == 303 { "/login?next=%2Flive" } else { "" };
        assert_eq!((reply.status, reply.header("location")), (status, location), "{headers:?}");
    }
}

#[test]
fn htmx_is_told_to_load_the_login_page_and_returns_to_a_whole_page() {
    let world = World::new();
    let app = world.app_with(world.service(1, 0), |it| it.login_page("/login").unwrap());
    for (line, shown, is_boosted, expected) in [
        ("GET /live?a=1", "https://shop.test/cart", true, "/login?next=%2Flive%3Fa%3D1"),
        ("GET /live", "https://shop.test/cart?a=1#top", false, "/login?next=%2Fcart%3Fa%3D1"),
        ("POST /", "https://shop.test/cart", true, "/login?next=%2Fcart"),
        ("GET /live", "https://shop.test//other.test", false, "/login"),
        ("GET /live", "nonsense", false, "/login"),
        ("GET /live", "https://shop.test/login", true, "/login?next=%2Flive"),
        // A fragment of the login page must not reload it for ever.
        ("GET /live", "https://shop.test/login?next=%2Fcart", false, ""),
    ] {
        let (shown, boosted) = (format!("hx-current-url: {shown}"), "hx-boosted: true");
        let headers = ["hx-request: true", "accept: text/html", &shown, boosted];
        let reply = send_with(&app, line, "", &headers[..3 + usize::from(is_boosted)]);
        assert_eq!((reply.status, reply.header("hx-redirect")), (401, expected), "{line} {shown}");
    }
    let forbidden = send_with(&app, "GET /admin", &log_in(&app), &["hx-request: true"]);
    assert_eq!((forbidden.status, forbidden.header("hx-redirect")), (403, ""));
}

#[test]
fn both_redirects_stay_under_the_path_that_a_proxy_strips() {
    let world = World::new();
    let app = world.app_with(world.service(1, 0), |layer| {
        layer.login_page("/login").unwrap().base_path("/app/").unwrap()
    });
    for (line, location) in [
        ("GET /live?a=1", "/app/login?next=%2Fapp%2Flive%3Fa%3D1"),
        ("GET /", "/app/login"),
        ("POST /login?next=%2Fapp%2Flive%3Fa%3D1", "/app/live?a=1"),
        ("POST /login?next=%2Fapp%3Fa%3D1", "/app?a=1"),
        ("POST /login", "/app/"),
        ("POST /login?next=%2Fapplication", "/app/"),
        ("POST /login?next=%2Fapp%2F..%2Fother", "/app/"),
        ("POST /login?next=%2Fapp%2F.%252E%2Fother", "/app/"),
        ("POST /login?next=%2F%2Fother.test", "/app/"),
    ] {
        assert_eq!(send_with(&app, line, "", &[PAGE]).header("location"), location, "{line}");
    }
    let htmx = ["hx-request: true", "hx-current-url: https://shop.test/app/cart"];
    let reply = send_with(&app, "GET /live", "", &htmx);
    assert_eq!(reply.header("hx-redirect"), "/app/login?next=%2Fapp%2Fcart");

    _ = world.app_with(world.service(1, 0), |layer| {
        for path in ["app", "//other.test", "/app?a", "/app#a", "https://shop.test/app", "/a b"] {
            assert!(layer.clone().base_path(path).is_err(), "{path}");
        }
        layer
    });
}
