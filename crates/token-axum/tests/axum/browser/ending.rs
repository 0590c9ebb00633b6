//! A logout ends the session whatever else goes wrong, and nothing else ends it.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::http::Request;
use axum::middleware::map_request;
use axum::routing::{get, post};
use token_axum::{Auth, AuthRejection, Browser, BrowserLayer};
use token_core::{Claims, Error, EventKind, TokenService};
use tokio::time::{sleep, timeout};

use super::log::warnings_of;
use super::support::*;

#[test]
fn a_browser_logs_in_again_while_no_revocation_is_confirmed() {
    let world = World::new();
    let app = world.app();
    let mut cookie = log_in(&app);
    world.confirm_no_revocation();
    for _ in 0..2 {
        let (reply, warnings) = warnings_of(|| send(&app, "POST /login", &cookie));
        assert!(reply.status == 303 && warnings.contains("replaces"), "{reply:?} {warnings}");
        assert_eq!(send(&app, "GET /", &cookie).status, 401);
        cookie = reply.cookie().unwrap();
        assert_eq!(send(&app, "GET /", &cookie).status, 200);
    }
}

#[test]
fn a_login_whose_reply_is_lost_has_still_ended_the_old_session() {
    let app = World::new().app();
    let old = log_in(&app);
    send(&app, "POST /login", &old);
    assert_eq!(send(&app, "GET /", &old).status, 401);
}

/// Or the check after a login, which the manual advises, would leave the browser signed in.
#[test]
fn a_login_that_its_handler_takes_back_gives_no_cookie_even_if_the_logout_fails() {
    let world = World::new();
    let regret = async |browser: Browser| {
        browser.login(&user(0)).await?;
        Ok::<_, AuthRejection>(browser.logout().await?.to_string())
    };
    let layer = BrowserLayer::new(world.service(1, 0), async |_| Ok::<_, Error>(None));
    let app = Router::new().route("/", post(regret)).layer(layer);
    world.set_faults(u64::MAX << 2);
    let reply = send(&app, "POST /", "");
    assert_eq!((reply.status, reply.cookie().unwrap()), (503, "__Host-tokenwheel=".into()));
}

/// A cookie that is two rotations old.
fn spent_cookie(world: &World, app: &Router) -> String {
    let spent = log_in(app);
    (0..2).fold(spent.clone(), |cookie, _| {
        world.wait(LIFE);
        send(app, "GET /", &cookie).cookie().unwrap()
    });
    spent
}

fn open_page(app: &Router, cookie: &str, times: usize) {
    for _ in 0..times {
        let reply = send(app, "GET /open", cookie);
        assert_eq!((reply.status, &*reply.body), (200, "false"));
    }
}

#[test]
fn a_cookie_that_was_caught_opens_public_pages_and_is_revoked_until_that_is_confirmed() {
    let world = World::new();
    let app = world.app();
    let spent = spent_cookie(&world, &app);
    world.confirm_no_revocation();
    open_page(&app, &spent, 3);
    assert_eq!(world.store.count(Method::Revoke), 3);
    world.store.calls();

    world.store.heal();
    open_page(&app, &spent, 50);
    assert_eq!(world.store.count(Method::Revoke), 1);
    assert_eq!((world.count(EventKind::ReuseDetected), world.sessions().len()), (1, 0));
}

#[test]
fn without_detection_each_spent_cookie_is_reported_once() {
    let mut world = World::new();
    world.refresh_tokens.detect_reuse = false;
    let app = world.app();
    for reported in 1..=2 {
        open_page(&app, &spent_cookie(&world, &app), 50);
        assert_eq!(world.count(EventKind::ReuseDetected), reported);
    }
    assert_eq!((world.store.count(Method::Revoke), world.sessions().len()), (0, 2));
}

/// Its claims callback never answers. The flag says whether `/me` was served.
fn hanging_app(
    world: &World,
    adjust: fn(BrowserLayer) -> BrowserLayer,
) -> (Router, Arc<AtomicBool>) {
    let (tokens, was_served) = (world.service(1, 0), Arc::new(AtomicBool::new(false)));
    let hang = |_| std::future::pending::<Result<Option<Claims>, Error>>();
    let logout = async |it: Browser| Ok::<_, AuthRejection>(it.logout().await?.to_string());
    let login = async |it: Browser| Ok::<_, AuthRejection>(it.login(&user(0)).await?);
    let flag = was_served.clone();
    let me = async move |_: Option<Auth>| flag.store(true, Relaxed);
    let routes = Router::new().route("/logout", post(logout)).route("/login", post(login));
    let routes = routes.route("/me", get(me.clone()).post(me));
    (routes.layer(adjust(BrowserLayer::new(tokens.clone(), hang))).with_state(tokens), was_served)
}

#[tokio::test(start_paused = true)]
async fn the_wait_for_a_callback_that_hangs_is_bounded() {
    let world = World::new();
    let ((app, _), cookie) = (hanging_app(&world, |it| it), log_in(&world.app()));
    world.wait(LIFE);
    for (line, status, sessions) in [("GET /me", 503, 1), ("POST /logout", 200, 0)] {
        let reply = timeout(Duration::from_secs(11), begin(&app, request(line, &cookie)));
        assert_eq!((reply.await.unwrap().status, world.sessions().len()), (status, sessions));
    }
}

#[tokio::test(start_paused = true)]
async fn the_application_sets_that_bound_or_lifts_it() {
    let world = World::new();
    let cookie = log_in(&world.app());
    world.wait(LIFE);
    let short = hanging_app(&world, |it| it.callback_timeout(Duration::from_secs(1)));
    let endless = hanging_app(&world, |it| it.callback_timeout(Duration::MAX));
    for ((app, _), patience, status) in [(short, 2, Some(503)), (endless, 3600, None)] {
        let reply =
            timeout(Duration::from_secs(patience), begin(&app, request("GET /me", &cookie)));
        assert_eq!(reply.await.ok().map(|it| it.status), status);
    }
}

/// Drops the request after `polls`, as a server does whose client has left.
async fn leave_after(polls: usize, mut running: Running<'static>) {
    (0..polls).find_map(|_| step(&mut running));
    drop(running);
    sleep(Duration::from_secs(1)).await;
}

#[tokio::test(start_paused = true)]
async fn a_logout_that_has_arrived_ends_the_session_whenever_the_user_leaves() {
    for (wait, polls) in [0, LIFE].into_iter().flat_map(|it| (1..8).map(move |n| (it, n))) {
        let world = World::new();
        let ((app, _), cookie) = (hanging_app(&world, |it| it), log_in(&world.app()));
        world.wait(wait);
        leave_after(polls, begin(&app, request("POST /logout", &cookie))).await;
        assert!(world.sessions().is_empty(), "after {wait} s and {polls} polls");
        assert_eq!(world.count(EventKind::LoggedOut), 1);
    }
}

#[tokio::test(start_paused = true)]
async fn a_revocation_that_has_arrived_ends_the_session_whenever_the_client_leaves() {
    for polls in 1..4 {
        let world = World::new();
        let app = world.app();
        let form = format!("token={}", refresh_token(&log_in(&app)));
        leave_after(polls, begin_form(&app, "POST /oauth/revoke", form)).await;
        assert!(world.sessions().is_empty(), "after {polls} polls");
    }
}

#[tokio::test(start_paused = true)]
async fn a_request_whose_user_has_left_acts_as_nobody_and_starts_no_session() {
    let world = World::new();
    let ((app, was_served), cookie) = (hanging_app(&world, |it| it), log_in(&world.app()));
    world.wait(LIFE);
    for line in ["POST /me", "POST /login", "GET /me"] {
        leave_after(5, begin(&app, request(line, &cookie))).await;
    }
    assert!(!was_served.load(Relaxed));
    assert_eq!(send(&world.app(), "GET /", &cookie).status, 200);
    assert_eq!(world.count(EventKind::LoggedIn), 1);
}

/// A cookie whose access token is revoked, in a session that lives.
fn revoked_cookie(world: &World) -> String {
    let cookie = log_in(&world.app());
    let jti = serde_json::from_str::<Claims>(&send(&world.app(), "GET /claims", &cookie).body);
    let mut twin = user(0);
    (twin.jti, twin.exp) = (jti.unwrap().jti, i64::from(i32::MAX));
    let revoker = TokenService::builder().validator(Fixed(twin)).store(world.store.clone());
    let revoker = revoker.clock(world.clock.clone()).build().unwrap();
    finish(Box::pin(revoker.revoke_access_token(&revoker.verify("").unwrap()))).unwrap();
    cookie
}

struct Fixed(Claims);

impl token_core::TokenValidator for Fixed {
    fn validate_token(&self, _: &str) -> Result<Claims, Error> {
        Ok(self.0.clone())
    }
}

#[test]
fn a_live_check_that_finds_the_access_token_revoked_renews_it() {
    for line in ["GET /", "GET /live", "GET /recent"] {
        let world = World::new();
        let app = world.app();
        let reply = send(&app, line, &revoked_cookie(&world));
        assert_eq!(reply.status, 200, "{line}");
        let next = send(&app, line, &reply.cookie().unwrap());
        assert_eq!((next.status, next.cookie()), (200, None));
    }
}

#[test]
fn a_service_that_cannot_refresh_warns_at_the_start_and_takes_an_expired_cookie_for_none() {
    let mut world = World::new();
    let cookie = log_in(&world.app());
    assert_eq!(warnings_of(|| world.app()).1, "");
    let verifier =
        || TokenService::builder().validator(world.validator()).clock(world.clock.clone());
    let [with_store, without] =
        [verifier().store(world.store.clone()), verifier()].map(|it| it.build().unwrap());
    world.refresh_tokens.enabled = false;

    let services = [(with_store, 200), (world.service(1, 0), 200), (without, 500)];
    let apps = services.map(|(tokens, status)| {
        let (app, warnings) = warnings_of(|| world.app_with(tokens, |it| it));
        assert!(warnings.contains("cannot refresh"), "{warnings}");
        assert_eq!(send(&app, "GET /", &cookie).status, status);
        app
    });
    world.wait(2 * LIFE);
    apps.iter().for_each(|app| open_page(app, &cookie, 1));
    assert_eq!(world.sessions().len(), 1);
}

#[test]
fn a_runtime_without_timers_still_refreshes() {
    let world = World::new();
    let layer = BrowserLayer::new(world.service(1, 0), async |_| Ok::<_, Error>(Some(user(0))));
    let app = Router::new().route("/", axum::routing::get(async |_: Auth| ()));
    let app = app.layer(layer.callback_timeout(Duration::MAX)).with_state(world.service(1, 0));
    let (cookie, runtime) =
        (log_in(&world.app()), tokio::runtime::Builder::new_current_thread().build());
    world.wait(LIFE);
    assert_eq!(runtime.unwrap().block_on(begin(&app, request("GET /", &cookie))).status, 200);
}

#[test]
fn after_a_logout_no_live_check_passes_in_the_same_request() {
    let world = World::new();
    let tokens = world.service(1, 0);
    let log_out_first = async |browser: Browser, request: Request<Body>| {
        browser.logout().await.map(|_| request).map_err(AuthRejection::from)
    };
    let app = Router::new().route("/", post(async |_: Auth| ())).layer(map_request(log_out_first));
    let app = app.layer(BrowserLayer::new(tokens.clone(), async |_| Ok::<_, Error>(None)));
    assert_eq!(send(&app.with_state(tokens), "POST /", &log_in(&world.app())).status, 401);
}
