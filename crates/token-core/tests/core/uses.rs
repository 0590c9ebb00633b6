//! What counts as a use of a session: for its idle timeout, and for `max_per_user`.

use chrono::TimeDelta;
use test_store::{Fate, ScriptedStore};
use token_core::store::RecordStore;
use token_core::*;

use crate::polling::{finish, step};
use crate::support::*;

const DAY: i64 = 86_400;

fn limited(world: &World, most: u32, mut sessions: SessionConfig) -> TokenServiceBuilder {
    sessions.max_per_user = Some(most);
    world.builder().sessions(sessions)
}

/// A long grace period from a grant, and one from the settings.
fn phones() -> [(Caller, SessionConfig); 2] {
    let granted = Caller::new().grant(Grant::new().reuse_grace_secs(Grant::UNTIL_SUCCESSOR_USED));
    [(granted, grace(0)), (Caller::new(), grace(Grant::UNTIL_SUCCESSOR_USED))]
}

fn is_live(service: &TokenService, pair: &TokenPair) -> bool {
    finish(service.verify_live(&pair.access_token)).is_ok()
}

#[test]
fn a_late_retry_restarts_the_idle_timeout() {
    for (caller, sessions) in phones() {
        let world = World::new();
        let service = world.builder().sessions(sessions).build().unwrap();
        let first = ready(service.login_with(&claims_of("user:1"), &caller)).unwrap();
        refresh(&service, &first).unwrap();

        world.wait(7 * DAY - 60);
        let again = refresh(&service, &first).unwrap();
        assert_eq!((again.expires_in, again.refresh_expires_in), (900, 7 * DAY));
        assert_eq!(ready(service.sessions("user:1")).unwrap()[0].last_used_at, world.clock.now());
        world.wait(7 * DAY - 1);
        refresh(&service, &again).unwrap();
    }
}

/// To answer `Retry` could push the client's next try out of the grace period.
#[test]
fn a_late_retry_that_cannot_be_written_still_gets_its_pair() {
    let world = World::new();
    let builder = || world.builder().sessions(grace(300));
    let first = login(&builder().build().unwrap()).unwrap();
    let lost = refresh(&builder().build().unwrap(), &first).unwrap();

    let (mut store, real) = (MockStore::new(), world.store.clone());
    store.expect_load().returning(move |call, id| ready(real.load(call, id)));
    store.expect_swap().once().returning(|_, _, _, _| Err(Error::unavailable("away")));
    world.wait(290);
    let again = refresh(&builder().store(store).build().unwrap(), &first).unwrap();
    assert_eq!(
        (&again.refresh_token, again.refresh_expires_in),
        (&lost.refresh_token, 7 * DAY - 290)
    );
}

#[test]
fn a_retry_is_written_only_if_the_last_use_was_a_while_ago() {
    let (world, mut sessions) = (World::new(), grace(DAY));
    sessions.max_lifetime_secs = Some(DAY);
    let store = ScriptedStore::over(&world.store);
    let service = world.builder().sessions(sessions).store(store.clone()).build().unwrap();
    let first = finish(service.login(&claims_of("user:1"), &Default::default())).unwrap();
    for (writes, pause) in [(1, 60), (0, 3600), (1, 60), (0, 0)] {
        finish(service.refresh(&first.refresh_token, same_claims)).unwrap();
        assert_eq!(store.writes().swapped, writes);
        world.wait(pause);
    }
}

#[test]
fn a_retry_counts_as_a_use_whatever_races_it_and_so_does_the_next_rotation() {
    for polls in 0..6 {
        let world = World::new();
        let builder = || world.builder().sessions(grace(DAY));
        let slow = builder().store(ScriptedStore::over(&world.store)).build().unwrap();
        let service = builder().build().unwrap();
        let last_use = || ready(service.sessions("1")).unwrap()[0].last_used_at;
        let first = login(&service).unwrap();
        let second = refresh(&service, &first).unwrap();

        world.wait(3600);
        let mut retry = Box::pin(slow.refresh(&first.refresh_token, same_claims));
        assert!((0..polls).all(|_| step(retry.as_mut()).is_none()));
        ready(service.expire_claims("1")).unwrap();
        finish(retry).unwrap();
        assert_eq!(last_use(), world.clock.now(), "{polls}");

        world.wait(60);
        refresh(&service, &second).unwrap();
        assert_eq!(last_use(), world.clock.now());
    }
}

#[test]
fn a_rotation_whose_reply_the_store_lost_tells_the_new_expiry() {
    let world = World::new();
    let (store, pair) = (ScriptedStore::over(&world.store), login(&world.service()).unwrap());
    world.wait(900);
    store.fail_after(1, Fate::LosesReply);
    let service = world.builder().store(store).build().unwrap();
    let next = finish(service.refresh(&pair.refresh_token, same_claims)).unwrap();
    assert_eq!(next.refresh_expires_in, 7 * DAY);
}

#[test]
fn a_retry_does_not_move_the_grace_window() {
    let world = World::new();
    let service = world.builder().sessions(grace(DAY)).build().unwrap();
    let first = login(&service).unwrap();
    refresh(&service, &first).unwrap();
    world.wait(DAY);
    refresh(&service, &first).unwrap();
    world.wait(1);
    assert_eq!(refusal(refresh(&service, &first)), Refusal::Reused);
}

#[test]
fn a_lowered_idle_timeout_is_not_taken_for_a_retry() {
    for (_, sessions) in [(Caller::new(), grace(10))].into_iter().chain(phones()) {
        let world = World::new();
        let before = world.builder().sessions(sessions.clone()).build().unwrap();
        refresh(&before, &login(&before).unwrap()).unwrap();
        let used_at = world.clock.now();

        world.wait(DAY);
        let shorter = RefreshTokenConfig { lifetime_secs: DAY, ..Default::default() };
        let after = world.builder().sessions(sessions).refresh_tokens(shorter).build().unwrap();
        assert_eq!(ready(after.sessions("user:1")).unwrap()[0].last_used_at, used_at);
    }
}

#[test]
fn the_idle_device_goes_and_not_the_one_that_a_retry_served() {
    for (caller, sessions) in phones() {
        let world = World::new();
        let service = limited(&world, 2, sessions).build().unwrap();
        let phone = ready(service.login_with(&claims_of("user:1"), &caller)).unwrap();
        refresh(&service, &phone).unwrap();
        world.wait(60);
        let idle = login(&service).unwrap();

        world.wait(3 * DAY);
        let phone = refresh(&service, &phone).unwrap();
        world.wait(5);
        let newest = login(&service).unwrap();
        assert_eq!([phone, idle, newest].map(|it| is_live(&service, &it)), [true, false, true]);
    }
}

fn clock_of(world: &World, skew_secs: i64) -> ManualClock {
    ManualClock::new(world.clock.now() + TimeDelta::seconds(skew_secs))
}

#[test]
fn a_login_that_began_after_another_returned_is_never_the_one_to_go() {
    for skew in [4, 0, 365 * DAY] {
        let world = World::new();
        let fast = limited(&world, 1, grace(0)).clock(clock_of(&world, skew)).build().unwrap();
        let slow = limited(&world, 1, grace(0)).build().unwrap();
        let first = login(&fast).unwrap();
        world.wait(skew.min(3));
        let second = login(&slow).unwrap();
        assert_eq!([first, second].map(|it| is_live(&slow, &it)), [false, true], "{skew}");

        let session = ready(slow.sessions("user:1")).unwrap().remove(0);
        assert_eq!(session.started_at, world.clock.now());
        assert!(session.last_used_at - session.started_at <= TimeDelta::minutes(1));
    }
}

#[test]
fn a_session_that_is_refreshed_during_a_login_does_not_push_it_out() {
    let world = World::new();
    let fast = limited(&world, 1, grace(0)).clock(clock_of(&world, 4)).build().unwrap();
    let slow =
        limited(&world, 1, grace(0)).store(ScriptedStore::over(&world.store)).build().unwrap();
    let (claims, device) = (claims_of("user:1"), Default::default());
    for refresh_at in 0..8 {
        let old = finish(slow.login(&claims, &device)).unwrap();
        let mut running = Box::pin(slow.login(&claims, &device));
        assert!((0..refresh_at).all(|_| step(running.as_mut()).is_none()));
        _ = refresh(&fast, &old);
        let new = finish(running).unwrap();
        assert_eq!([old, new].map(|it| is_live(&slow, &it)), [false, true], "{refresh_at}");
    }
}

/// Every order of two logins' first ten polls.
#[test]
fn racing_logins_keep_the_limit_and_do_not_end_each_other() {
    let (claims, device) = (claims_of("user:1"), Default::default());
    for (skew, order) in [0, 4].into_iter().flat_map(|it| (0..1 << 10).map(move |n| (it, n))) {
        let world = World::new();
        let services = [0, skew].map(|skew| {
            let builder = limited(&world, 1, grace(0)).clock(clock_of(&world, skew));
            builder.store(ScriptedStore::over(&world.store)).build().unwrap()
        });
        let mut running = services.each_ref().map(|it| Some(Box::pin(it.login(&claims, &device))));
        for turn in 0..10 {
            running[order >> turn & 1].take_if(|it| step(it.as_mut()).is_some());
        }
        running.into_iter().flatten().for_each(|it| _ = finish(it).unwrap());
        assert_eq!(ready(world.service().sessions("user:1")).unwrap().len(), 1, "{skew} {order:b}");
    }
}

#[test]
fn a_login_ends_a_bounded_number_of_sessions_and_later_ones_catch_up() {
    let world = World::new();
    let unlimited = world.service();
    let mut last = login(&unlimited).unwrap();
    for _ in 1..1000 {
        world.wait(1);
        last = login(&unlimited).unwrap();
    }
    let store = ScriptedStore::over(&world.store);
    let service = limited(&world, 5, grace(0)).store(store.clone()).build().unwrap();
    for round in 0..20 {
        finish(service.login(&claims_of("user:1"), &Default::default())).unwrap();
        assert!(store.writes().revocations <= 100);
        assert!(round > 0 || is_live(&service, &last), "the least recently used go first");
    }
    assert_eq!(ready(unlimited.sessions("user:1")).unwrap().len(), 5);
}

#[test]
fn without_rotation_a_refresh_whose_write_failed_writes_again() {
    let world = World::new();
    let settings = RefreshTokenConfig { rotate_on_refresh: false, ..RefreshTokenConfig::default() };
    let store = ScriptedStore::over(&world.store);
    let service = world.builder().refresh_tokens(settings).store(store.clone()).build().unwrap();
    let pair = login(&world.service()).unwrap();
    world.wait(3600);
    store.fail_after(1, Fate::Fails);
    finish(service.refresh(&pair.refresh_token, same_claims)).unwrap();
    assert_eq!(finish(service.sessions("1")).unwrap()[0].last_used_at, world.clock.now());
}
