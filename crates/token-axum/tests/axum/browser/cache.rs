//! The cookie layer on an instance that answers from memory.

use axum::Router;
use token_core::store::{Call, RecordStore};

use super::support::*;

/// Two instances on a store that passes for a server, and a cookie that the first has in memory.
fn two_instances(world: &mut World) -> ([Router; 2], String) {
    world.store.is_remote = true;
    let tokens = world.service(1, 0);
    let apps = [world.app_with(tokens.clone(), |it| it), world.app()];
    let cookie = log_in(&apps[1]);
    (0..5).for_each(|_| assert_eq!(send(&apps[0], "GET /", &cookie).status, 200));
    assert!(tokens.cache_stats().hits > 0);
    (apps, cookie)
}

#[test]
fn a_cookie_seen_before_costs_no_read_and_is_refused_once_a_logout_elsewhere_has_answered() {
    let mut world = World::new();
    let ([busy, other], cookie) = two_instances(&mut world);
    world.store.calls();
    for line in ["GET /", "POST /", "GET /live", "GET /recent"] {
        assert_eq!(send(&busy, line, &cookie).status, 200);
    }
    assert!(world.store.calls().is_empty());

    assert_eq!(send(&other, "POST /logout", &cookie).body, "true");
    assert_eq!([(); 3].map(|()| send(&busy, "GET /", &cookie).status), [401; 3]);
}

#[test]
fn a_logout_on_any_instance_holds_though_only_a_cache_still_knew_the_session() {
    for instance in 0..2 {
        let mut world = World::new();
        let (apps, cookie) = two_instances(&mut world);
        let bystander = log_in(&apps[1]);
        let eviction = Call::at(world.sessions()[0].expires_at);
        assert_eq!(finish(world.store.purge(eviction, 9)).unwrap(), 2);

        assert_eq!(send(&apps[instance], "POST /logout", &cookie).body, "false");
        // A quiet instance would ask the store about the cookie, whatever the logout had recorded.
        send(&apps[0], "GET /", &bystander);
        assert_eq!(send(&apps[0], "GET /", &cookie).status, 401);
    }
}

#[test]
fn the_logout_of_a_made_up_or_replayed_cookie_writes_nothing() {
    let mut world = World::new();
    let ([app, _], cookie) = two_instances(&mut world);
    assert_eq!(send(&app, "POST /logout", &cookie).body, "true");
    let unknown = log_in(&World::new().app());
    world.store.calls();
    for cookie in [&cookie_of(refresh_token(&unknown), access_token(&cookie)), &cookie] {
        assert_eq!(send(&app, "POST /logout", cookie).body, "false");
    }
    assert!(world.store.calls().iter().all(|it| it.method == Method::Load));
}
