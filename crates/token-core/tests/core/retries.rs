//! Telling a retry from a thief.

use chrono::TimeDelta;
use test_store::{Fate, ScriptedStore};
use token_core::*;

use crate::polling::{finish, step};
use crate::support::*;

const UNTIL_USED: i64 = Grant::UNTIL_SUCCESSOR_USED;

fn device(user_agent: Option<&str>, device_id: Option<&str>) -> Caller {
    let (user_agent, device_id) = (user_agent.map(Into::into), device_id.map(Into::into));
    Caller::new().metadata(RefreshTokenMetadata { user_agent, device_id, ..Default::default() })
}

fn phone() -> Caller {
    device(Some("app/1"), Some("7"))
}

fn refresh_as(
    service: &TokenService,
    caller: &Caller,
    pair: &TokenPair,
) -> Result<TokenPair, Error> {
    finish(service.refresh_with(&pair.refresh_token, caller, same_claims))
}

/// A service, and the pair that `caller` has just spent there, with its successor.
fn rotated(
    world: &World,
    sessions: SessionConfig,
    caller: &Caller,
) -> (TokenService, [TokenPair; 2]) {
    let service = world.builder().sessions(sessions).build().unwrap();
    let first = login(&service).unwrap();
    let second = refresh_as(&service, caller, &first).unwrap();
    assert_ne!(first.refresh_token, second.refresh_token);
    world.events();
    (service, [first, second])
}

#[track_caller]
fn assert_ends_session(service: &TokenService, outcome: Result<TokenPair, Error>) {
    assert_eq!(refusal(outcome), Refusal::Reused);
    assert_eq!(finish(service.sessions("user:1")).unwrap(), []);
}

#[test]
fn with_no_setting_the_same_device_may_retry_for_ten_seconds() {
    for caller in [phone(), device(None, None)] {
        let world = World::new();
        let (service, [first, lost]) = rotated(&world, Default::default(), &caller);
        world.wait(10);
        let again = refresh_as(&service, &caller, &first).unwrap();
        assert_eq!(again.refresh_token, lost.refresh_token);
        assert_eq!(world.events(), [(EventKind::RetryTolerated, 0)]);

        world.clock.advance(TimeDelta::milliseconds(1));
        assert_ends_session(&service, refresh_as(&service, &caller, &first));
    }
}

#[test]
fn a_phone_that_has_changed_networks_is_the_same_device() {
    let at = |address: &str| {
        let ip_address = Some(address.to_owned());
        Caller::new().metadata(RefreshTokenMetadata { ip_address, ..Default::default() })
    };
    let (service, [first, lost]) = rotated(&World::new(), Default::default(), &at("192.0.2.1"));
    let again = refresh_as(&service, &at("192.0.2.2"), &first).unwrap();
    assert_eq!(again.refresh_token, lost.refresh_token);
}

#[test]
fn with_no_setting_any_other_caller_is_a_thief_at_once() {
    let long = "x".repeat(2000);
    let callers = [
        Caller::new(),
        phone(),
        device(None, None),
        device(Some(""), None),
        device(Some("app/1"), None),
        device(None, Some("app/1")),
        device(Some("app/1"), Some("8")),
        device(Some("App/1"), Some("7")),
        device(Some("app/"), Some("17")),
        device(Some(&format!("{long}a")), None),
        device(Some(&format!("{long}b")), None),
    ];
    for (a, owner) in callers.iter().enumerate() {
        // A caller that passes no metadata is not even the same as itself.
        for (_, thief) in callers.iter().enumerate().filter(|(b, _)| a != *b || a == 0) {
            let (service, [first, _]) = rotated(&World::new(), Default::default(), owner);
            assert_ends_session(&service, refresh_as(&service, thief, &first));
        }
    }
}

#[test]
fn the_device_is_the_one_that_rotated_and_not_what_the_session_shows() {
    for rotator in [Caller::new(), device(Some("app/1"), None)] {
        let (service, [_, second]) = rotated(&World::new(), Default::default(), &phone());
        refresh_as(&service, &rotator, &second).unwrap();
        assert_eq!(
            ready(service.sessions("1")).unwrap()[0].metadata.device_id.as_deref(),
            Some("7")
        );
        assert_ends_session(&service, refresh_as(&service, &phone(), &second));
    }
}

#[test]
fn a_grace_period_that_is_set_holds_for_anyone_and_zero_for_nobody() {
    let (service, [first, second]) = rotated(&World::new(), grace(10), &phone());
    assert_eq!(refresh(&service, &first).unwrap().refresh_token, second.refresh_token);

    let (service, [_, second]) = rotated(&World::new(), grace(0), &phone());
    let third = refresh_as(&service, &phone(), &second).unwrap();
    assert_ne!(third.refresh_token, second.refresh_token);
    assert_ends_session(&service, refresh_as(&service, &phone(), &second));

    let (service, strict) =
        (World::new().service(), phone().grant(Grant::new().reuse_grace_secs(0)));
    let first = ready(service.login_with(&claims_of("user:1"), &strict)).unwrap();
    refresh_as(&service, &phone(), &first).unwrap();
    assert_ends_session(&service, refresh_as(&service, &phone(), &first));
}

#[test]
fn a_new_token_is_not_rotated_while_its_callers_retries_may_be_on_their_way() {
    let unset = SessionConfig::default;
    for (sessions, seconds) in
        [(unset(), 10), (grace(3), 3), (grace(60), 10), (grace(UNTIL_USED), 10)]
    {
        let world = World::new();
        let (service, [_, second]) = rotated(&world, sessions, &phone());
        world.wait(seconds);
        let renewed = refresh_as(&service, &phone(), &second).unwrap();
        assert_eq!(renewed.refresh_token, second.refresh_token);
        assert_ne!(renewed.access_token, second.access_token);

        world.clock.advance(TimeDelta::milliseconds(1));
        let third = refresh_as(&service, &phone(), &second).unwrap();
        assert_ne!(third.refresh_token, second.refresh_token);
        assert_eq!(world.events(), [(EventKind::Renewed, 0), (EventKind::Rotated, 0)]);
    }
}

/// Or he would get an access token and spend nothing.
#[test]
fn a_thief_on_another_device_spends_even_a_new_token() {
    for thief in [Caller::new(), device(Some("curl/8"), None)] {
        let (service, [_, second]) = rotated(&World::new(), Default::default(), &phone());
        refresh_as(&service, &thief, &second).unwrap();
        assert_ends_session(&service, refresh_as(&service, &phone(), &second));
    }
}

#[test]
fn threads_that_each_refresh_with_whatever_token_is_stored_stay_signed_in() {
    for (seed, sessions) in (0..20).zip([Default::default(), grace(10)].into_iter().cycle()) {
        let (world, mut random, caller) = (World::new(), fastrand::Rng::with_seed(seed), phone());
        let store = ScriptedStore::over(&world.store);
        let service = world.builder().sessions(sessions).store(store).build().unwrap();
        let (mut stored, mut running, mut waiting) = (login(&world.service()).unwrap(), vec![], 32);
        while waiting + running.len() > 0 {
            if waiting > 0 && (running.is_empty() || random.u8(..4) == 0) {
                let (token, service, caller) = (stored.refresh_token.clone(), &service, &caller);
                let refresh =
                    async move { service.refresh_with(&token, caller, same_claims).await };
                running.push(Box::pin(refresh));
                waiting -= 1;
            }
            let index = random.usize(..running.len());
            if let Some(outcome) = step(running[index].as_mut()) {
                stored = outcome.unwrap();
                drop(running.remove(index));
            }
            world.clock.advance(TimeDelta::milliseconds(10));
        }
        world.wait(900);
        refresh_as(&service, &caller, &stored).unwrap();
    }
}

/// The pair that was spent, and `count` successors of it, each issued a little over a minute after
/// the last.
fn forked(world: &World, count: usize) -> (TokenService, TokenPair, Vec<TokenPair>) {
    let (service, [parent, first]) = rotated(world, grace(UNTIL_USED), &phone());
    let mut successors = vec![first];
    while successors.len() < count {
        world.wait(61);
        let own = refresh(&service, &parent).unwrap();
        assert!(successors.iter().all(|it| it.refresh_token != own.refresh_token));
        successors.push(own);
    }
    (service, parent, successors)
}

#[test]
fn a_retry_gets_the_last_successor_for_a_minute_and_then_one_of_its_own() {
    for count in [1, 3] {
        let world = World::new();
        let (service, parent, successors) = forked(&world, count);
        let last = &successors[count - 1].refresh_token;
        world.wait(60);
        assert_eq!(&refresh(&service, &parent).unwrap().refresh_token, last);
        world.events();
        world.clock.advance(TimeDelta::milliseconds(1));
        assert_ne!(&refresh(&service, &parent).unwrap().refresh_token, last);
        assert_eq!(world.events(), [(EventKind::RetryTolerated, 0)]);
    }
}

#[test]
fn a_grace_period_with_an_end_always_gives_the_same_successor() {
    let world = World::new();
    let (service, [first, second]) = rotated(&world, grace(UNTIL_USED - 1), &phone());
    world.wait(3600);
    assert_eq!(refresh(&service, &first).unwrap().refresh_token, second.refresh_token);
}

#[test]
fn any_successor_can_be_spent_and_then_no_other_buys_anything() {
    for (spent, other) in (0..5).flat_map(|a| (0..6).map(move |b| (a, b))).filter(|(a, b)| a != b) {
        for pause in [0, 3600] {
            let world = World::new();
            let (service, parent, mut pairs) = forked(&world, 5);
            pairs.push(parent);
            // Soon after the last one was issued, each comes back as it is, and none is spent.
            for pair in &pairs[..5] {
                assert_eq!(refresh(&service, pair).unwrap().refresh_token, pair.refresh_token);
            }
            world.wait(11);
            let next = refresh(&service, &pairs[spent]).unwrap();
            assert_eq!(refresh(&service, &pairs[spent]).unwrap().refresh_token, next.refresh_token);
            world.wait(pause);
            assert_ends_session(&service, refresh(&service, &pairs[other]));
        }
    }
}

#[test]
fn only_the_last_five_successors_are_kept() {
    let (service, _, successors) = forked(&World::new(), 100);
    refresh(&service, &successors[95]).unwrap();
    assert_ends_session(&service, refresh(&service, &successors[94]));
}

/// Two refreshes with these pairs, whose first polls are taken in the order of the bits.
fn race(world: &World, pairs: [&TokenPair; 2], order: usize) -> [Result<TokenPair, Error>; 2] {
    let builder = world.builder().sessions(grace(UNTIL_USED));
    let service = builder.store(ScriptedStore::over(&world.store)).build().unwrap();
    let mut running = pairs.map(|it| Box::pin(service.refresh(&it.refresh_token, same_claims)));
    let mut outcomes = [None, None];
    for turn in (0..7).map(|bit| order >> bit & 1).chain((0..40).map(|turn| turn % 2)) {
        if outcomes[turn].is_none() {
            outcomes[turn] = step(running[turn].as_mut());
        }
    }
    outcomes.map(Option::unwrap)
}

#[test]
fn late_retries_that_race_get_one_successor() {
    for order in 0..1 << 7 {
        let world = World::new();
        let (_, parent, successors) = forked(&world, 1);
        world.wait(61);
        let [one, other] =
            race(&world, [&parent; 2], order).map(|it| it.unwrap().refresh_token.clone());
        assert!(one == other && one != successors[0].refresh_token, "{order:b}");
    }
}

#[test]
fn of_two_successors_that_race_one_is_spent_and_the_other_ends_the_session() {
    for order in 0..1 << 7 {
        let world = World::new();
        let (service, _, successors) = forked(&world, 2);
        world.wait(11);
        let outcomes = race(&world, [&successors[0], &successors[1]], order);
        assert_eq!(outcomes.iter().filter(|it| it.is_ok()).count(), 1, "{order:b}");
        assert_ends_session(&service, outcomes.into_iter().find(Result::is_err).unwrap());
    }
}

#[test]
fn a_late_retry_that_fails_at_any_step_loses_no_token() {
    for (calls, fate) in (0..3).flat_map(|it| [(it, Fate::Fails), (it, Fate::LosesReply)]) {
        let world = World::new();
        let (service, parent, successors) = forked(&world, 1);
        let store = ScriptedStore::over(&world.store);
        let faulty = world.builder().sessions(grace(UNTIL_USED)).store(store.clone());
        world.wait(61);
        store.fail_after(calls, fate);
        let own = refresh_as(&faulty.build().unwrap(), &phone(), &parent).or_else(|error| {
            assert_eq!(error.remedy(), Remedy::Retry);
            refresh(&service, &parent)
        });
        for pair in [&own.unwrap(), &successors[0]] {
            refresh(&service, pair).unwrap();
        }
    }
}

#[test]
fn with_rotation_turned_off_a_late_retry_does_not_bring_the_spent_token_back() {
    let world = World::new();
    let (_, parent, successors) = forked(&world, 1);
    let off = RefreshTokenConfig { rotate_on_refresh: false, ..Default::default() };
    let service = world.builder().sessions(grace(UNTIL_USED)).refresh_tokens(off).build().unwrap();
    world.wait(61);
    for pair in [&parent, &successors[0]] {
        assert_eq!(refresh(&service, pair).unwrap().refresh_token, successors[0].refresh_token);
    }
}
