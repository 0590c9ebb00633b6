//! What a change does for the caches, whatever the settings of the service that makes it.

use token_core::store::{Record, RecordStore};
use token_core::*;

use super::{Wire, log_id};
use crate::polling::{finish, step, within};
use crate::support::*;

#[test]
fn without_a_log_a_change_costs_one_read_and_with_one_also_a_write() {
    let world = World::at_the_systems_time();
    let (service, link) = world.instance(None);
    for (expected, user) in [(&["read log"][..], "1"), (&["read log", "write log"], "2")] {
        let claims = world.signed_in(user);
        let of_the_log =
            || Vec::from_iter(link.calls().into_iter().filter(|it| it.ends_with("log")));
        finish(service.set_granted_claims(&claims, [("tenant", 1)])).unwrap();
        assert_eq!(of_the_log(), expected);
        finish(service.expire_claims(user)).unwrap();
        assert_eq!(of_the_log(), expected);
        finish(service.revoke_access_token(&claims)).unwrap();
        assert_eq!(of_the_log(), expected);
        finish(service.logout_everywhere(user, None)).unwrap();
        assert_eq!(of_the_log(), expected);
        finish(link.0.revoke_all_for_user(user)).unwrap();
        assert_eq!(of_the_log(), expected);
        finish(world.instance(Some(0)).0.check_live(&world.signed_in("other"))).unwrap();
    }
}

#[test]
fn a_login_that_replaces_or_evicts_a_session_and_a_revoked_family_reach_a_cache() {
    // A bare store goes by the system's clock.
    let world = World::at_the_systems_time();
    let (cache, _) = world.instance(Some(0));
    let mut sessions = SessionConfig::default();
    sessions.max_per_user = Some(1);
    let (plain, limited) = (world.service(), world.builder().sessions(sessions).build().unwrap());
    let ways: [&dyn Fn(&VerifiedClaims); 3] = [
        &|it| _ = ready(plain.login_with(&claims_of("x"), &Caller::new().replaces(it))).unwrap(),
        &|_| _ = login(&limited).unwrap(),
        &|it| _ = ready(world.store.revoke_family(it.sid.as_ref().unwrap())).unwrap(),
    ];
    for end in ways {
        let claims = world.signed_in("user:1");
        (0..2).for_each(|_| finish(cache.check_live(&claims)).unwrap());
        end(&claims);
        assert_eq!(refusal(finish(cache.check_live(&claims))), Refusal::SessionEnded);
    }
    assert_eq!(cache.cache_stats().hits, 3);
}

#[test]
fn changes_reach_the_caches_of_their_realm_and_a_revoked_token_those_of_all() {
    let world = World::new();
    let in_realm = |name: &str| {
        let mut sessions = SessionConfig::default();
        sessions.realm = Some(name.to_owned());
        world.builder().sessions(sessions).max_staleness(Default::default()).build().unwrap()
    };
    let (cache, same, other) = (in_realm("shop"), in_realm("shop"), in_realm("blog"));
    let [first, second] = [(); 2].map(|()| login(&same).unwrap().access_token);
    let claims = [&first, &second].map(|token| finish(cache.verify_live(token)).unwrap());
    ready(other.revoke_access_token(&claims[0])).unwrap();
    assert_eq!(refusal(finish(cache.verify_live(&first))), Refusal::Revoked);
    ready(same.logout_everywhere("1", None)).unwrap();
    assert_eq!(refusal(finish(cache.verify_live(&second))), Refusal::SessionEnded);
}

#[test]
fn an_instances_concurrent_changes_share_a_swap() {
    let world = World::new();
    let ((cache, _), (service, link)) = (world.instance(Some(0)), world.instance(None));
    let users = Vec::from_iter((0..20).map(|user| world.signed_in(&user.to_string())));
    users.iter().for_each(|it| finish(cache.check_live(it)).unwrap());

    link.wire().hangs = Some("log");
    let log_out = |user: &VerifiedClaims| {
        let (service, subject) = (service.clone(), user.sub.clone());
        Box::pin(async move { service.logout_everywhere(&subject, None).await })
    };
    let mut logouts = Vec::from_iter(users.iter().map(log_out));
    logouts.iter_mut().for_each(|it| (0..9).for_each(|_| assert!(step(it.as_mut()).is_none())));
    link.wire().hangs = None;
    logouts.into_iter().for_each(|it| assert_eq!(finish(it).unwrap(), 1));
    assert_eq!(link.count("write log"), 2);
    users.iter().for_each(|it| assert!(finish(cache.check_live(it)).is_err()));
}

#[test]
fn a_logout_that_cannot_tell_the_caches_says_retry_and_its_retry_tells_them() {
    let world = World::new();
    let ((cache, _), (service, link)) = (world.instance(Some(0)), world.instance(None));
    let pair = login(&world.service()).unwrap();
    finish(cache.verify_live(&pair.access_token)).unwrap();
    world.events();

    link.wire().fails = Some("log");
    assert_eq!(remedy(finish(service.logout(&pair.refresh_token))), Remedy::Retry);
    link.wire().fails = None;
    assert!(!finish(service.logout(&pair.refresh_token)).unwrap());
    assert_eq!(refusal(finish(cache.verify_live(&pair.access_token))), Refusal::SessionEnded);
    assert_eq!(world.events(), [(EventKind::LoggedOut, 1)]);
}

#[test]
fn an_instance_sees_its_own_logout_wherever_that_is_dropped() {
    let mut dropped_after_ending = 0;
    for polls in 1..8 {
        let world = World::new();
        let ((service, _), pair) = (world.instance(Some(500)), login(&world.service()).unwrap());
        finish(service.verify_live(&pair.access_token)).unwrap();
        let is_dropped = within(polls, service.logout(&pair.refresh_token)).is_none();
        let has_ended = ready(world.service().verify_live(&pair.access_token)).is_err();
        assert_eq!(finish(service.verify_live(&pair.access_token)).is_err(), has_ended);
        dropped_after_ending += u32::from(is_dropped && has_ended);
    }
    assert!(dropped_after_ending > 0);
}

#[test]
fn a_log_that_cannot_be_written_or_understood_is_revoked_until_it_expires() {
    for is_full in [true, false] {
        let world = World::new();
        let ((cache, _), (service, link)) = (world.instance(Some(0)), world.instance(None));
        let [ended, other] = ["user:1", "user:2"].map(|it| world.signed_in(it));
        [&ended, &other].iter().for_each(|it| finish(cache.check_live(it)).unwrap());
        if is_full {
            link.calls();
            *link.wire() = Wire { fails: Some("write"), ..Wire::default() };
        } else {
            let later = Record { state: "2.later".into(), ..world.log().unwrap() };
            ready(world.store.swap(world.call(), &later.id, &later.secret_hash, &later)).unwrap();
        }
        assert_eq!(finish(service.logout_everywhere("user:1", None)).unwrap(), 1);
        assert!(world.log().unwrap().revoked && link.count("write log") <= 2);
        assert_eq!(refusal(finish(cache.check_live(&ended))), Refusal::SessionEnded);

        let hits_after = |seconds| {
            world.wait(seconds);
            (0..3).for_each(|_| finish(cache.check_live(&other)).unwrap());
            cache.cache_stats().hits
        };
        assert_eq!([hits_after(1190), hits_after(16)], [0, 2]);
    }
}

#[test]
fn a_made_up_token_or_family_writes_nothing_to_the_log() {
    let (world, elsewhere) = (World::new(), World::new());
    let (service, _) = world.instance(Some(0));
    finish(service.check_live(&world.signed_in("user:1"))).unwrap();
    let before = world.log();
    assert!(!finish(service.logout(&login(&elsewhere.service()).unwrap().refresh_token)).unwrap());
    assert_eq!(ready(world.store.revoke_family(log_id().as_str())).unwrap(), 0);
    assert_eq!(ready(world.store.revoke_all_for_user("")).unwrap(), 0);
    assert_eq!(world.log(), before);
}

#[test]
fn a_crowd_of_writers_that_share_no_swap_all_succeed_and_leave_the_caches_on() {
    let world = World::at_the_systems_time();
    let ((cache, _), (_, link)) = (world.instance(Some(0)), world.instance(None));
    let users = Vec::from_iter((0..150).map(|user| world.signed_in(&format!("client:{user}"))));
    let other = world.signed_in("other");
    users.iter().for_each(|it| finish(cache.check_live(it)).unwrap());

    let mut calls = Vec::from_iter(users.iter().map(|it| link.0.revoke_all_for_user(&it.sub)));
    while !calls.is_empty() {
        calls.retain_mut(|call| step(call.as_mut()).map(Result::unwrap).is_none());
    }
    assert!(link.count("write log") < 20 * users.len());
    users.iter().for_each(|it| assert!(finish(cache.check_live(it)).is_err()));
    (0..2).for_each(|_| finish(cache.check_live(&other)).unwrap());
    assert_eq!((cache.cache_stats().hits, cache.cache_stats().flushes), (1, 1));
}

#[test]
fn an_instance_tells_of_a_revoked_token_once() {
    let world = World::new();
    let ((service, link), claims) = (world.instance(Some(0)), world.signed_in("user:1"));
    finish(service.check_live(&claims)).unwrap();
    link.calls();
    (0..5).for_each(|_| finish(service.revoke_access_token(&claims)).unwrap());
    assert_eq!(link.count("write log"), 1);
}

#[test]
fn the_logout_of_a_session_that_the_store_has_evicted_reaches_the_caches() {
    for is_by_id in [false, true] {
        let world = World::new();
        let ((cache, _), service) = (world.instance(Some(0)), world.service());
        let brief = Caller::new().grant(Grant::new().lifetime_secs(60));
        let token = ready(service.login_with(&claims_of("user:1"), &brief)).unwrap().access_token;
        let sid = finish(cache.verify_live(&token)).unwrap().sid.clone().unwrap();
        let eviction = store::Call::at(world.record_of("user:1").expires_at);
        assert_eq!(ready(world.store.purge(eviction, 9)).unwrap(), 1);

        assert!(!ready(service.revoke_session("user:2", &sid)).unwrap());
        finish(cache.verify_live(&token)).unwrap();
        let was_live = match is_by_id {
            true => ready(service.revoke_session("1", &sid)),
            false => ready(service.logout(&token)),
        };
        assert!(!was_live.unwrap());
        assert_eq!(refusal(finish(cache.verify_live(&token))), Refusal::UnknownSession);
    }
}

#[test]
fn one_user_who_keeps_two_instances_busy_flushes_no_cache() {
    let world = World::new();
    let ((cache, _), (slow, _)) = (world.instance(Some(0)), world.instance(None));
    let (claims, fast) = (world.signed_in("user:1"), world.service());
    finish(cache.check_live(&claims)).unwrap();

    let mut logout = Box::pin(slow.logout_everywhere("user:1", None));
    let outcome = (0..50).find_map(|_| {
        ready(fast.logout_everywhere("user:1", claims.sid.as_deref())).unwrap();
        step(logout.as_mut())
    });
    assert_eq!(outcome.unwrap_or_else(|| finish(logout)).unwrap(), 1);
    assert_eq!(refusal(finish(cache.check_live(&claims))), Refusal::SessionEnded);
    assert_eq!(cache.cache_stats().flushes, 0);
}

#[test]
fn a_token_that_the_denylist_has_lost_is_told_of_again_wherever_the_first_try_is_dropped() {
    for polls in 1..4 {
        let world = World::new();
        let ((cache, _), (service, _)) = (world.instance(Some(0)), world.instance(None));
        let claims = world.signed_in("user:1");
        finish(service.revoke_access_token(&claims)).unwrap();
        let eviction = store::Call::at(world.clock.now() + chrono::TimeDelta::hours(1));
        assert_eq!(ready(world.store.purge(eviction, 9)).unwrap(), 1);
        finish(cache.check_live(&claims)).unwrap();

        within(polls, service.revoke_access_token(&claims));
        finish(service.revoke_access_token(&claims)).unwrap();
        assert_eq!(refusal(finish(cache.check_live(&claims))), Refusal::Revoked);
    }
}
