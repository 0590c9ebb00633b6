//! The cookie layer with `max_staleness_ms`.

use std::time::Duration;

use axum::Router;
use token_core::store::{Call, RecordStore};

use super::support::*;

/// An instance with a cache, one without, and a cookie that the first has seen.
fn two_instances(world: &mut World) -> (Router, Router, String) {
    let plain = world.app();
    world.max_staleness = Some(Duration::from_secs(1));
    let (cached, cookie) = (world.app(), log_in(&plain));
    assert_eq!(send(&cached, "GET /", &cookie).status, 200);
    (cached, plain, cookie)
}

#[test]
fn a_cookie_seen_before_costs_no_read_and_is_refused_in_time_after_a_logout_elsewhere() {
    let mut world = World::new();
    let (cached, plain, cookie) = two_instances(&mut world);
    let reads = world.store.count(Method::Load);
    for line in ["GET /", "POST /", "GET /live", "GET /recent"] {
        assert_eq!(send(&cached, line, &cookie).status, 200);
    }
    assert_eq!(world.store.count(Method::Load), reads);

    assert_eq!(send(&plain, "POST /logout", &cookie).body, "true");
    world.wait(1);
    assert_eq!(send(&cached, "GET /", &cookie).status, 401);
}

#[test]
fn a_logout_on_any_instance_holds_though_only_a_cache_still_knew_the_session() {
    for instance in 0..2 {
        let mut world = World::new();
        world.sessions.max_lifetime_secs = Some(600);
        let (cached, plain, cookie) = two_instances(&mut world);
        // Evicts the session, and not the change log, which lasts longer.
        let eviction = Call::at(world.sessions()[0].expires_at);
        assert_eq!(finish(world.store.purge(eviction, 9)).unwrap(), 1);

        assert_eq!(send([&cached, &plain][instance], "POST /logout", &cookie).body, "false");
        world.wait(1);
        assert_eq!(send(&cached, "GET /", &cookie).status, 401);
    }
}

#[test]
fn the_logout_of_a_made_up_or_replayed_cookie_writes_nothing() {
    let mut world = World::new();
    let (cached, _, cookie) = two_instances(&mut world);
    assert_eq!(send(&cached, "POST /logout", &cookie).body, "true");
    let (swaps, unknown) = (world.store.count(Method::Swap), log_in(&World::new().app()));
    for cookie in [&cookie_of(refresh_token(&unknown), access_token(&cookie)), &cookie] {
        assert_eq!(send(&cached, "POST /logout", cookie).body, "false");
    }
    assert_eq!(world.store.count(Method::Swap), swaps);
}
