//! The example `browser` in headless Chromium. It runs in this process, on a clock that we move.

#[path = "../../../examples/browser/app.rs"]
mod app;
mod chromium;
mod clients;
mod demotion;
mod forgotten_password;
#[path = "../../../examples/browser/pages.rs"]
mod pages;
mod races;
#[path = "../../../examples/browser/reset.rs"]
mod reset;

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, mpsc};

use axum::Router;
use axum::middleware::from_fn_with_state;
use axum::response::Html;
use chromium::Chromium;
use chrono::{TimeDelta, Utc};
use serde_json::{Value, json};
use test_servers::Chromedriver;
use tokenwheel::{
    ClaimsBuilder, Event, EventKind, ManualClock, MemoryRefreshStorage, PasetoGenerator,
    TokenService,
};
use tokio::runtime::Runtime;

struct Site {
    url: String,
    tokens: TokenService,
    clock: ManualClock,
    events: Arc<Mutex<Vec<EventKind>>>,
    holds: mpsc::Receiver<races::Hold>,
    driver: Chromedriver,
    runtime: Runtime,
}

impl Site {
    /// Chromium takes loopback for secure, so there the cookie is the one of production.
    fn start() -> Self {
        Self::at("127.0.0.1", true)
    }

    fn at(host: &str, is_secure: bool) -> Self {
        let (clock, events) = (ManualClock::new(Utc::now()), Arc::new(Mutex::new(Vec::new())));
        let generator = PasetoGenerator::with_symmetric_key([7; 32], Default::default())
            .with_clock(clock.clone());
        let log = events.clone();
        let builder = TokenService::builder().validator(generator.validator().unwrap());
        let builder = builder.generator(generator).store(MemoryRefreshStorage::new());
        let builder = builder.on_event(move |event: &Event| log.lock().unwrap().push(event.kind));
        let (tokens, runtime) =
            (builder.clock(clock.clone()).build().unwrap(), Runtime::new().unwrap());
        let (app, (sender, holds)) = (example(&tokens, is_secure).0, mpsc::channel());
        let port = serve(&runtime, app.layer(from_fn_with_state(sender, races::network)));
        let url = format!("http://{host}:{port}");
        Self { url, tokens, clock, events, holds, driver: Chromedriver::start(), runtime }
    }

    fn browser(&self, profile: &str, arguments: &[&str]) -> Chromium {
        let browser = Chromium::start(&self.driver, profile, arguments);
        browser.open(&self.url);
        browser
    }

    fn sessions(&self) -> usize {
        self.runtime.block_on(self.tokens.sessions("user:1")).unwrap().len()
    }

    fn count(&self, kind: EventKind) -> usize {
        self.events.lock().unwrap().iter().filter(|it| **it == kind).count()
    }

    fn is_signed_in(&self, browser: &Chromium) -> bool {
        browser.open(&self.url);
        let is_in = browser.text().contains("Signed in as alice");
        assert_eq!(browser.url(), self.url.clone() + if is_in { "/" } else { "/login" });
        is_in
    }
}

/// The example at `https://public.example`, and its mail: a name and a link.
pub(crate) fn example(
    tokens: &TokenService,
    is_secure: bool,
) -> (Router, mpsc::Receiver<(String, String)>) {
    let (outbox, inbox) = mpsc::channel();
    let send = Box::new(move |name: &str, link| _ = outbox.send((name.to_owned(), link)));
    let mailer = reset::Mailer { public_url: "https://public.example/".to_owned(), send };
    (app::router(tokens.clone(), is_secure, mailer).unwrap(), inbox)
}

pub(crate) fn serve(runtime: &Runtime, router: Router) -> u16 {
    let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
    let port = listener.local_addr().unwrap().port();
    let service = router.into_make_service_with_connect_info::<SocketAddr>();
    runtime.spawn(async { axum::serve(listener, service).await });
    port
}

fn log_in(browser: &Chromium) {
    browser.type_into("#username", "alice");
    browser.type_into("#password", "alice-password");
    browser.submit("button");
}

#[test]
#[ignore = "needs Chromium; run `cargo xtask test`"]
fn a_login_leads_back_hides_its_cookie_from_scripts_and_ends_with_a_logout() {
    let site = Site::start();
    let browser = site.browser("a", &[]);
    let wanted = site.url.clone() + "/?tab=a%20b&c=d";
    browser.open(&wanted);
    assert!(browser.url().contains("/login?next="));
    log_in(&browser);
    assert_eq!(browser.url(), wanted);

    assert_eq!(browser.evaluate("document.cookie"), "");
    assert_eq!(browser.evaluate("document.scripts.length"), 0);
    let cookie = &browser.call("GET", "/cookie", Value::Null)[0];
    let attributes = ["name", "httpOnly", "secure", "sameSite", "path"].map(|it| &cookie[it]);
    assert_eq!(json!(attributes), json!(["__Host-tokenwheel", true, true, "Lax", "/"]));

    for target in ["//other.test", "/%5Cother.test", "http://other.test", "/%09/other.test"] {
        browser.open(&format!("{}/login?next={target}", site.url));
        log_in(&browser);
        assert_eq!(browser.url(), site.url.clone() + "/", "{target}");
    }
    assert_eq!(site.sessions(), 1);

    site.clock.advance(TimeDelta::hours(1));
    browser.submit("button");
    assert_eq!((browser.call("GET", "/cookie", Value::Null), site.sessions()), (json!([]), 0));
    browser.open(&(site.url.clone() + "/api/me"));
    assert!(browser.text().contains("not_signed_in"));
}

#[test]
#[ignore = "needs Chromium; run `cargo xtask test`"]
fn tabs_that_load_at_once_after_the_access_token_expired_are_all_signed_in() {
    let site = Site::start();
    let browser = site.browser("a", &[]);
    log_in(&browser);
    for round in 1..=3 {
        site.clock.advance(TimeDelta::hours(1));
        browser
            .evaluate("void (window.tabs = [1, 2, 3, 4, 5].map(n => window.open('/?tab=' + n)))");
        browser.wait_until("tabs.every(tab => tab.document.querySelector('button'))");
        let headings =
            browser.evaluate("tabs.map(tab => tab.document.querySelector('h1').innerText)");
        assert_eq!(headings, json!(vec!["Your devices"; 5]));
        assert_eq!(site.count(EventKind::Rotated), round);
        browser.evaluate("tabs.forEach(tab => tab.close())");
    }
}

#[test]
#[ignore = "needs Chromium; run `cargo xtask test`"]
fn only_remember_me_survives_a_restart_of_the_browser() {
    let site = Site::start();
    for (profile, remember) in [("plain", false), ("remembered", true)] {
        let browser = site.browser(profile, &[]);
        if remember {
            browser.click("[name=remember]");
        }
        log_in(&browser);
        // A refresh must keep the choice.
        site.clock.advance(TimeDelta::hours(1));
        assert!(site.is_signed_in(&browser));
        browser.quit();

        site.clock.advance(TimeDelta::days(1));
        assert_eq!(site.is_signed_in(&site.browser(profile, &[])), remember);
    }
}

#[test]
#[ignore = "needs Chromium; run `cargo xtask test`"]
fn a_device_is_signed_out_from_another_and_its_html_stays_text() {
    let (site, markup) = (Site::start(), r#""><img id=injected>"#);
    let phone = site.browser("phone", &[&format!("--user-agent={markup}")]);
    phone.type_into("#username", markup);
    phone.type_into("#password", "wrong");
    phone.submit("button");
    assert!(phone.text().contains("Wrong name or password"));
    assert_eq!(phone.evaluate("[username.value, !window.injected]"), json!([markup, true]));
    log_in(&phone);

    let laptop = site.browser("laptop", &[]);
    log_in(&laptop);
    assert!(laptop.text().contains(markup) && laptop.evaluate("!window.injected") == true);
    laptop.submit("[action^='/devices/'] button");
    assert!(!site.is_signed_in(&phone) && site.is_signed_in(&laptop));
}

/// Over plain HTTP, Chromium sends `Origin` and no `Sec-Fetch-Site`.
#[test]
#[ignore = "needs Chromium; run `cargo xtask test`"]
fn a_form_on_another_site_changes_nothing() {
    for (host, is_secure) in [("127.0.0.1", true), ("shop.test", false)] {
        let site = Site::at(host, is_secure);
        let browser = site.browser("a", &[]);
        log_in(&browser);
        let forms = format!(
            "<form method=post action={0}/logout><button id=out>out</button></form>
            <form method=post action={0}/login><input name=username value=bob>
            <input name=password value=bob-password><button id=in>in</button></form>",
            site.url
        );
        let port = serve(&site.runtime, Router::new().fallback(Html(forms)));

        // Another port of the same host gets the cookie along, whatever `SameSite` says.
        for (other, button) in [("other.test", "#out"), ("other.test", "#in"), (host, "#out")] {
            browser.open(&format!("http://{other}:{port}"));
            browser.submit(button);
            assert!(browser.text().contains("another site"), "{}", browser.text());
            assert!(site.is_signed_in(&browser));
        }
        assert_eq!((site.count(EventKind::LoggedIn), site.sessions()), (1, 1));
    }
}

#[test]
#[ignore = "needs Chromium; run `cargo xtask test`"]
fn no_access_token_of_an_ended_session_lists_the_devices_or_signs_one_out() {
    let site = Site::start();
    let browser = site.browser("a", &[]);
    log_in(&browser);
    let cookie = browser.call("GET", "/cookie", Value::Null)[0]["value"].clone();
    let cut_out = cookie.as_str().unwrap().split('~').nth(3).unwrap();
    let alice = ClaimsBuilder::new().user("1").build().unwrap();
    let api = site.runtime.block_on(site.tokens.login(&alice, &Default::default())).unwrap();
    site.runtime.block_on(site.tokens.logout(&api.refresh_token)).unwrap();
    browser.submit("button");
    log_in(&browser);

    let next = site.runtime.block_on(site.tokens.sessions("user:1")).unwrap().remove(0).id;
    let config = ureq::Agent::config_builder().http_status_as_error(false).proxy(None);
    let thief = config.max_redirects(0).build().new_agent();
    for token in [cut_out, &api.access_token] {
        let bearer = format!("Bearer {token}");
        let list = thief.get(&site.url).header("authorization", &bearer).call();
        let sign_out = thief.post(format!("{}/devices/{next}/sign-out", site.url));
        let sign_out = sign_out.header("authorization", &bearer).send_empty();
        assert_eq!([list, sign_out].map(|it| it.unwrap().status().as_u16()), [401; 2]);
    }
    assert!(site.is_signed_in(&browser));
}
