//! A change of role, and a switch of tenant.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::extract::{Path, State};
use axum::routing::{get, post};
use axum::{Json, Router};
use serde_json::{Value, json};
use token_axum::{Auth, AuthLayer, AuthRejection, Browser, BrowserLayer, LiveAuth};
use token_core::{ClaimsBuilder, Error, EventKind, Grant, Session, TokenService};

use super::support::*;

/// A site whose roles depend on the user's row and on the session's tenant.
#[derive(Clone)]
struct Site {
    world: World,
    tokens: TokenService,
    /// `None` for a user who is banned.
    role: Arc<Mutex<Option<&'static str>>>,
    /// The roles to save, one during each of the next loads of the claims.
    overtaking: Arc<Mutex<Vec<Option<&'static str>>>>,
}

impl Site {
    fn new() -> Self {
        let world = World::new();
        let role = Arc::new(Mutex::new(Some("admin")));
        Self { tokens: world.service(1, 0), world, role, overtaking: Arc::default() }
    }

    fn set_role(&self, role: Option<&'static str>) {
        *self.role.lock().unwrap() = role;
        finish(Box::pin(self.tokens.expire_claims("1"))).unwrap();
    }

    fn load(&self, session: Option<Session>) -> Result<Option<token_core::Claims>, Error> {
        let tenant = session.and_then(|it| it.grant?.claims.remove("tenant"));
        let role = self.role.lock().unwrap().filter(|_| tenant != Some(json!("foreign")));
        if let Some(next) = self.overtaking.lock().unwrap().pop() {
            self.set_role(next);
        }
        let user = ClaimsBuilder::new().user("1").custom_claim("roles_in", tenant);
        role.map(|role| user.role(role).build()).transpose()
    }

    fn app(&self) -> Router {
        let (site, tokens) = (self.clone(), self.tokens.clone());
        let layer =
            BrowserLayer::new(tokens.clone(), move |it| std::future::ready(site.load(Some(it))));
        let login = |grant: Grant| {
            let site = self.clone();
            post(async move |browser: Browser| {
                Ok::<_, AuthRejection>(
                    browser.grant(grant).login(&site.load(None)?.unwrap()).await?,
                )
            })
        };
        let switch = async |browser: Browser, Path(tenant): Path<String>| {
            pause().await;
            Ok::<_, AuthRejection>(Json(browser.set_granted_claims([("tenant", tenant)]).await?))
        };
        let claims = async |Auth(claims): Auth| {
            pause().await;
            Json(claims)
        };
        let checks_itself = async |State(tokens): State<TokenService>, Auth(claims): Auth| {
            Ok::<_, AuthRejection>(tokens.require_recent_login(&claims, Duration::MAX).await?)
        };
        let checks_a_ticket = async |State(tokens): State<TokenService>, token: Path<String>| {
            Ok::<_, AuthRejection>(tokens.verify_live(&token).await.map(drop)?)
        };
        let guard = || AuthLayer::required(tokens.clone());
        let of_another_service = AuthLayer::required(self.world.service(1, 0));
        Router::new()
            .route("/", get(claims))
            .route("/live", get(async |LiveAuth(claims): LiveAuth| Json(claims)))
            .route("/admin", get("").route_layer(guard().role("admin")))
            .route(
                "/recent",
                get("").route_layer(guard().recent_login(Duration::MAX).role("admin")),
            )
            .route("/other", get("").route_layer(of_another_service.role("admin")))
            .route("/itself", get(checks_itself))
            .route("/ticket/{token}", get(checks_a_ticket))
            .route("/login", login(Grant::new()))
            .route("/login/strict", login(Grant::new().reuse_grace_secs(0)))
            .route("/switch/{tenant}", post(switch))
            .layer(layer.login_page("/login").unwrap())
            .with_state(tokens)
    }
}

fn field(reply: &Reply, name: &str) -> Value {
    assert_eq!(reply.status, 200, "{reply:?}");
    serde_json::from_str::<Value>(&reply.body).unwrap()[name].take()
}

fn navigate(app: &Router, line: &str, cookie: &str) -> Running<'static> {
    begin(app, request(line, cookie).header("sec-fetch-mode", "navigate"))
}

#[test]
fn each_guard_refuses_a_demoted_admin_who_stays_signed_in() {
    for age in [0, LIFE - 1] {
        for line in ["GET /admin", "GET /recent", "GET /other"] {
            let site = Site::new();
            let app = site.app();
            let cookie = log_in(&app);
            assert_eq!(send(&app, line, &cookie).status, 200);
            site.world.wait(age);
            site.set_role(Some("member"));

            let refused = finish(navigate(&app, line, &cookie));
            assert_eq!(refused.status, 403, "{line}");
            for cookie in [refused.cookie().unwrap(), cookie] {
                assert_eq!(field(&send(&app, "GET /live", &cookie), "roles"), json!(["member"]));
            }
        }
    }
}

#[test]
fn a_user_whom_the_callback_now_declines_is_anonymous_until_it_accepts_them() {
    let site = Site::new();
    let app = site.app();
    let cookie = log_in(&app);
    site.set_role(None);
    let reply = send(&app, "GET /", &cookie);
    assert_eq!((reply.status, reply.cookie()), (401, None));
    *site.role.lock().unwrap() = Some("member");
    assert_eq!(send(&app, "GET /", &cookie).status, 200);
}

#[test]
fn claims_that_go_stale_while_they_load_are_loaded_again_and_the_session_rotates_once() {
    // Too soon to rotate; a rotation; a rotation without a grace period; a late retry.
    for (login, age, is_retry) in [
        ("POST /login", 0, false),
        ("POST /login", 2 * LIFE, false),
        ("POST /login/strict", 2 * LIFE, false),
        ("POST /login", 2 * LIFE, true),
    ] {
        for (overtaking, status) in [(1, 200), (2, 200), (3, 503)] {
            let site = Site::new();
            let app = site.app();
            let cookie = send(&app, login, "").cookie().unwrap();
            site.world.wait(age);
            if is_retry {
                send(&app, "GET /", &cookie);
                site.world.wait(DAY);
            }
            site.set_role(Some("admin"));
            *site.overtaking.lock().unwrap() =
                ["member", "admin", "admin"].map(Some)[..overtaking].to_vec();

            let reply = send(&app, "GET /", &cookie);
            assert_eq!(reply.status, status);
            assert!(status != 200 || field(&reply, "roles") == json!(["member"]));
            let next = send(&app, "GET /", &reply.cookie().unwrap());
            assert_eq!(field(&next, "roles"), json!(["member"]));
            assert_eq!(site.world.count(EventKind::Rotated), usize::from(age > 0));
        }
    }
}

#[test]
fn a_store_that_fails_before_the_second_load_does_not_lose_the_rotated_cookie() {
    let site = Site::new();
    let app = site.app();
    let cookie = send(&app, "POST /login/strict", "").cookie().unwrap();
    site.world.wait(2 * LIFE);
    site.overtaking.lock().unwrap().push(Some("member"));
    let mut running = begin(&app, request("GET /", &cookie));
    site.world.run_until_rotated(&mut running);
    site.world.set_faults(1);
    let reply = finish(running);
    assert_eq!(reply.status, 503);
    assert_eq!(field(&send(&app, "GET /", &reply.cookie().unwrap()), "roles"), json!(["member"]));
}

/// The change comes after each of the request's awaits in turn.
#[test]
fn a_change_during_a_request_sends_nobody_to_the_login_page() {
    let lines = ["GET /admin", "GET /recent", "GET /other", "GET /itself", "POST /switch/acme"];
    for line in lines {
        for (polls, age) in (0..16).flat_map(|polls| [(polls, 0), (polls, LIFE)]) {
            let site = Site::new();
            let app = site.app();
            let cookie = log_in(&app);
            site.world.wait(age);
            let mut running = navigate(&app, line, &cookie);
            let early = (0..polls).find_map(|_| step(&mut running));
            site.set_role(Some("member"));
            let reply = early.unwrap_or_else(|| finish(running));
            assert!([200, 403, 503].contains(&reply.status), "{line} {polls}: {reply:?}");

            // The second try at the latest has the new role.
            let cookie = reply.cookie().unwrap_or(cookie);
            let cookie = finish(navigate(&app, line, &cookie)).cookie().unwrap_or(cookie);
            let status = if line.contains("itself") || line.contains("switch") { 200 } else { 403 };
            assert_eq!(finish(navigate(&app, line, &cookie)).status, status, "{line} {polls}");
        }
    }
}

/// The browser lost a cookie, and now sends several requests with the one before it.
#[test]
fn a_change_that_races_a_late_retry_turns_no_request_under_way_into_reuse() {
    for (polls, earlier_changes) in (0..5).flat_map(|polls| [(polls, 0), (polls, 1)]) {
        let site = Site::new();
        let app = site.app();
        let old = log_in(&app);
        (0..earlier_changes).for_each(|_| site.set_role(Some("admin")));
        site.world.wait(LIFE);
        send(&app, "GET /", &old);
        site.world.wait(DAY);

        let mut change: Running<_> = Box::pin(site.tokens.expire_claims("user:1"));
        let early = (0..polls).find_map(|_| step(&mut change));
        let new = send(&app, "GET /", &old).cookie().unwrap();
        early.unwrap_or_else(|| finish(change)).unwrap();
        assert_eq!([&new, &old].map(|cookie| send(&app, "GET /", cookie).status), [200; 2]);
    }
}

#[test]
fn changes_however_frequent_do_not_keep_a_session_from_rotating() {
    let site = Site::new();
    let app = site.app();
    let copy = log_in(&app);
    let mut cookie = copy.clone();
    for _ in 0..20 {
        site.world.wait(LIFE / 10);
        cookie = send(&app, "POST /switch/acme", &cookie).cookie().unwrap();
    }
    assert_eq!(send(&app, "GET /", &copy).status, 401);
    assert_eq!(site.world.count(EventKind::ReuseDetected), 1);
}

#[test]
fn a_switch_answers_with_the_new_cookie_and_the_old_cookie_follows() {
    for (login, age) in ["POST /login", "POST /login/strict"]
        .into_iter()
        .flat_map(|login| [0, LIFE / 2, LIFE].map(|age| (login, age)))
    {
        let site = Site::new();
        let app = site.app();
        let old = send(&app, login, "").cookie().unwrap();
        site.world.wait(age);
        let switched = send(&app, "POST /switch/acme", &old);
        let new = switched.cookie().unwrap();
        assert_eq!(session_id(&new), session_id(&old));

        let mut replies = vec![switched, send(&app, "GET /", &new), send(&app, "GET /live", &new)];
        // As if the reply were lost, which takes a grace period.
        replies.extend((login == "POST /login").then(|| send(&app, "GET /live", &old)));
        for reply in replies {
            assert_eq!([field(&reply, "tenant"), field(&reply, "roles_in")], ["acme"; 2]);
        }
        assert_eq!(send_bearer(&app, "GET /", access_token(&new)).status, 401);
        let counts = [EventKind::GrantChanged, EventKind::LoggedIn, EventKind::ReuseDetected];
        assert_eq!(counts.map(|kind| site.world.count(kind)), [1, 1, 0]);
    }
}

#[test]
fn a_switch_that_another_overtakes_never_returns_the_other_tenants_claims() {
    for polls in 0.. {
        let site = Site::new();
        let app = site.app();
        let cookie = log_in(&app);
        let mut slow = begin(&app, request("POST /switch/acme", &cookie));
        if let Some(undisturbed) = (0..polls).find_map(|_| step(&mut slow)) {
            assert_eq!(field(&undisturbed, "tenant"), "acme");
            break;
        }
        assert_eq!(field(&send(&app, "POST /switch/home", &cookie), "tenant"), "home");
        let reply = finish(slow);
        if reply.status != 503 {
            assert_eq!(field(&reply, "roles_in"), "acme", "after {polls} polls");
        }
        assert_eq!(send(&app, "GET /live", &reply.cookie().unwrap_or(cookie)).status, 200);
    }
}

#[test]
fn a_switch_needs_a_live_cookie_whose_claims_still_hold() {
    let site = Site::new();
    let app = site.app();
    let cookie = log_in(&app);
    let bearer = site.tokens.mint(&user(0), None).unwrap();
    let with_bearer = request("POST /switch/acme", &cookie);
    let with_bearer = with_bearer.header("authorization", format!("Bearer {bearer}"));
    assert_eq!(finish(begin(&app, with_bearer)).status, 401);
    assert_eq!(send(&app, "POST /switch/acme", "").status, 401);

    let logout = || _ = finish(Box::pin(site.tokens.logout_everywhere("1", None))).unwrap();
    let events: [(&dyn Fn(), _); 3] = [
        (&|| site.set_role(Some("member")), 503),
        (&|| site.world.wait(LIFE), 503),
        (&logout, 401),
    ];
    for (happen, status) in events {
        // The layer has signed the request in, and the handler has not yet asked for the switch.
        let cookie = send(&app, "GET /", &cookie).cookie().unwrap_or(cookie.clone());
        let mut running = begin(&app, request("POST /switch/acme", &cookie));
        assert!((0..3).all(|_| step(&mut running).is_none()));
        happen();
        assert_eq!(finish(running).status, status);
    }
    assert_eq!(site.world.count(EventKind::GrantChanged), 0);
}

#[test]
fn a_switch_that_the_callback_declines_or_the_cookie_cannot_hold_changes_nothing() {
    let site = Site::new();
    let app = site.app();
    let cookie = send(&app, "POST /switch/acme", &log_in(&app)).cookie().unwrap();
    for tenant in ["foreign", &"x".repeat(1500)] {
        assert_eq!(finish(navigate(&app, &format!("POST /switch/{tenant}"), &cookie)).status, 400);
        let reply = send(&app, "GET /", &cookie);
        assert_eq!((field(&reply, "tenant"), reply.cookie()), (json!("acme"), None));
    }
}

#[test]
fn a_store_that_fails_at_any_step_of_a_switch_signs_nobody_out() {
    for faults in (0..14).flat_map(|call| [1, 2, 5].map(|fault| fault << (2 * call))) {
        let site = Site::new();
        let app = site.app();
        let cookie = log_in(&app);
        site.world.wait(LIFE / 2);
        site.world.set_faults(faults);
        let reply = send(&app, "POST /switch/acme", &cookie);
        site.world.store.heal();
        let next = send(&app, "GET /", &reply.cookie().unwrap_or(cookie));
        let has_switched = field(&next, "tenant") == "acme";
        assert!(reply.status == 503 || (reply.status == 200 && has_switched), "{reply:?}");
    }
}

#[test]
fn a_slow_response_does_not_bring_the_old_tenant_back() {
    let site = Site::new();
    let app = site.app();
    let cookie = log_in(&app);
    site.world.wait(LIFE);
    let mut slow = begin(&app, request("GET /", &cookie));
    site.world.run_until_rotated(&mut slow);
    assert_eq!(send(&app, "POST /switch/acme", &cookie).status, 200);
    // Whatever the callback would say just then.
    let role = site.role.lock().unwrap().take();
    let late = finish(slow).cookie().unwrap();
    *site.role.lock().unwrap() = role;
    assert_eq!(field(&send(&app, "GET /", &late), "tenant"), "acme");
}

#[test]
fn a_user_who_is_banned_during_a_refresh_gets_no_new_access_token() {
    let site = Site::new();
    let app = site.app();
    let cookie = log_in(&app);
    site.world.wait(LIFE);
    site.overtaking.lock().unwrap().push(None);
    let reply = send(&app, "GET /", &cookie);
    assert_eq!([reply.status, send(&app, "GET /", &reply.cookie().unwrap()).status], [401; 2]);
}

#[test]
fn a_slow_switch_whose_reply_is_lost_has_rotated_the_session_only_once() {
    let site = Site::new();
    let app = site.app();
    let cookie = log_in(&app);
    site.set_role(Some("admin"));
    site.world.wait(2 * LIFE);
    let mut slow = begin(&app, request("POST /switch/acme", &cookie));
    site.world.run_until_rotated(&mut slow);
    site.world.wait(LIFE - 1);
    assert_eq!(finish(slow).status, 200);
    assert_eq!(field(&send(&app, "GET /", &cookie), "tenant"), "acme");
}

#[test]
fn a_stale_token_that_is_not_the_cookies_gets_invalid_token() {
    let site = Site::new();
    let app = site.app();
    let pair = finish(Box::pin(site.tokens.login(&user(0), &Default::default()))).unwrap();
    site.set_role(Some("member"));
    let reply = send(&app, &format!("GET /ticket/{}", pair.access_token), &log_in(&app));
    assert_eq!((reply.status, &*reply.body), (401, r#"{"error":"invalid_token"}"#));
}

#[test]
fn the_largest_cookie_still_fits_after_a_change() {
    static SIZE: AtomicUsize = AtomicUsize::new(0);
    for adjust in [|layer| layer, BrowserLayer::insecure_http] {
        let world = World::new();
        *world.claims.lock().unwrap() = || Ok(Some(user(SIZE.load(Relaxed))));
        let (tokens, app) = (world.service(1, 0), world.app_with(world.service(1, 0), adjust));
        let cookie = log_in(&app);
        world.wait(LIFE);
        let fits = |size| {
            SIZE.store(size, Relaxed);
            send(&app, "GET /", &cookie).cookie()
        };
        let largest = (2400..3000).rev().find_map(fits).unwrap();
        // The revision has six digits or more by then.
        (0..20).for_each(|_| _ = finish(Box::pin(tokens.expire_claims("1"))).unwrap());
        let renewed = send(&app, "GET /", &largest).cookie().unwrap();
        assert!((largest.len() + 1..=4096).contains(&renewed.len()), "{}", renewed.len());
    }
}

#[test]
fn a_stale_bearer_token_gets_invalid_token_also_beneath_the_layer() {
    let site = Site::new();
    let app = site.app();
    let admin = site.load(None).unwrap().unwrap();
    let pair = finish(Box::pin(site.tokens.login(&admin, &Default::default()))).unwrap();
    site.set_role(Some("member"));
    for line in ["GET /", "GET /live", "GET /admin", "GET /recent", "GET /itself"] {
        let reply = send_bearer(&app, line, &pair.access_token);
        let challenge = reply.header("www-authenticate");
        assert_eq!((reply.status, challenge), (401, r#"Bearer error="invalid_token""#), "{line}");
    }
}
