//! `browser.logout`, in a request with a bearer token.

use axum::Router;
use axum::http::Request;
use token_core::{Caller, ClaimsBuilder};

use super::support::*;

const CLEARED: &str = "__Host-tokenwheel=";

/// The access token of a session that is bound to a client.
fn access_token_of(world: &World, user: &str) -> String {
    let (claims, tokens) = (ClaimsBuilder::new().user(user).build().unwrap(), world.service(1, 0));
    let caller = Caller::new().client_id("phone");
    finish(Box::pin(tokens.login_with(&claims, &caller))).unwrap().access_token
}

fn log_out(app: &Router, cookie: &str, token: &str) -> Reply {
    send_with(app, "POST /logout", cookie, &[&format!("authorization: Bearer {token}")])
}

#[test]
fn it_ends_that_session_and_no_other_even_if_the_token_has_expired() {
    for wait in [0, 4 * LIFE] {
        let world = World::new();
        let (app, token) = (world.app(), access_token_of(&world, "1"));
        let bystander = log_in(&app);
        world.wait(wait);
        for was_live in ["true", "false"] {
            assert_eq!(send_bearer(&app, "POST /logout", &token).body, was_live);
        }
        assert_eq!((send(&app, "GET /", &bystander).status, world.sessions().len()), (200, 1));
    }
}

#[test]
fn a_cookie_that_came_with_it_is_ended_and_cleared_whoever_the_token_belongs_to() {
    for user in ["1", "2"] {
        let world = World::new();
        let (app, token) = (world.app(), access_token_of(&world, user));
        let cookie = log_in(&app);
        let reply = log_out(&app, &cookie, &token);
        assert_eq!((&*reply.body, &*reply.cookie().unwrap()), ("true", CLEARED));
        let replies = [send(&app, "GET /", &cookie), send_bearer(&app, "GET /", &token)];
        assert_eq!(replies.map(|it| it.status), [401; 2]);
    }
}

#[test]
fn a_token_that_is_not_ours_ends_nothing_and_does_not_keep_the_cookie_signed_in() {
    let world = World::new();
    let (app, genuine) = (world.app(), access_token_of(&world, "1"));
    let claims = world.service(1, 0).verify(&genuine).unwrap();
    let forged = world.service(7, 0).mint(&claims, None).unwrap();
    for token in [&*forged, "", "opaque", "twr_", "a.b.c", &"a".repeat(20_000)] {
        let reply = log_out(&app, &log_in(&app), token);
        assert_eq!((&*reply.body, &*reply.cookie().unwrap()), ("true", CLEARED));
        assert_eq!((send_bearer(&app, "GET /", &genuine).status, world.sessions().len()), (200, 1));
    }
}

#[test]
fn two_tokens_are_both_ended() {
    let world = World::new();
    let request = [(); 2].iter().fold(request("POST /logout", ""), |request, ()| {
        request.header("authorization", format!("Bearer {}", access_token_of(&world, "1")))
    });
    assert_eq!((&*finish(begin(&world.app(), request)).body, world.sessions().len()), ("true", 0));
}

#[test]
fn it_succeeds_only_if_both_sessions_end_and_clears_only_a_cookie_that_has_ended() {
    for calls in 0.. {
        let world = World::new();
        let (app, token) = (world.app(), access_token_of(&world, "1"));
        let cookie = log_in(&app);
        world.store.fail_after(calls, Fate::Fails);
        let reply = log_out(&app, &cookie, &token);
        world.store.heal();
        if reply.status == 200 {
            assert!(calls >= 4 && world.sessions().is_empty(), "after {calls} calls");
            break;
        }
        let has_ended = send(&app, "GET /", &cookie).status == 401;
        assert_eq!((reply.status, reply.cookie().as_deref()), (503, has_ended.then_some(CLEARED)));
    }
}

#[test]
fn from_another_site_it_ends_the_tokens_session_only_without_a_cookie() {
    let world = World::new();
    let (app, token) = (world.app(), access_token_of(&world, "1"));
    let cookie = log_in(&app);
    let cross_site = || {
        let request = Request::post("/logout").header("sec-fetch-site", "cross-site");
        request.header("authorization", format!("Bearer {token}"))
    };
    let refused = finish(begin(&app, cross_site().header("cookie", &cookie)));
    assert_eq!((refused.status, refused.cookie(), world.sessions().len()), (403, None, 2));

    let reply = finish(begin(&app, cross_site()));
    assert_eq!((&*reply.body, reply.cookie()), ("true", None));
    let replies = [send(&app, "GET /", &cookie), send_bearer(&app, "GET /", &token)];
    assert_eq!(replies.map(|it| it.status), [200, 401]);
}
