//! One-time tokens, one call after another. `model/secrets.rs` has their races.

use std::time::Duration;

use serde_json::json;
use test_store::{Fate, Method, ScriptedStore};
use token_core::store::RecordStore;
use token_core::*;

use crate::polling::{finish, step};
use crate::support::*;

fn redeem(service: &TokenService, link: &str) -> Result<OneTimeToken, Error> {
    finish(service.redeem_one_time_token("reset", link))
}

fn tries(service: &TokenService, link: &str, count: usize) -> usize {
    (0..count).filter(|_| ready(service.try_one_time_token("reset", link)).is_ok()).count()
}

#[test]
fn looking_spends_nothing_and_redeeming_works_once_for_its_purpose() {
    let world = World::new();
    let (service, data) = (world.service(), json!({ "email": "a\0\t@example.com" }));
    let new = NewOneTimeToken::new("reset").data(data.clone());
    let link = ready(service.issue_one_time_token(&signed_in(&service), &new)).unwrap();
    assert!(link.starts_with("two_"));
    assert!(link.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte)));
    for _ in 0..10 {
        assert_eq!(peek(&service, &link).unwrap().data, data);
        for outcome in [
            ready(service.peek_one_time_token("login", &link)),
            ready(service.try_one_time_token("Reset", &link)),
            ready(service.redeem_one_time_token("", &link)),
        ] {
            assert_eq!(refusal(outcome), Refusal::WrongKind);
        }
    }
    let won = redeem(&service, &link).unwrap();
    assert_eq!((won.user_id(), &won.data, won.tries_left), (Some("1"), &data, 5));
    assert_eq!(refusal(redeem(&service, &link)), Refusal::Spent);
    assert_eq!(refusal(peek(&service, &link)), Refusal::Spent);
    let events = [(EventKind::OneTimeTokenIssued, 0), (EventKind::OneTimeTokenRedeemed, 0)];
    assert_eq!(world.events()[1..], events);
}

#[test]
fn it_lasts_15_minutes_unless_given_a_lifetime() {
    let world = World::new();
    let service = world.service();
    let week = NewOneTimeToken::new("reset").lifetime(Duration::from_secs(7 * 86_400));
    let invitation = ready(service.issue_one_time_token_for("new@example.com", &week)).unwrap();
    let link = link_of(&service, "user:1");
    world.wait(899);
    peek(&service, &link).unwrap();
    world.wait(1);
    assert_eq!(refusal(redeem(&service, &link)), Refusal::Spent);
    assert_eq!(redeem(&service, &invitation).unwrap().subject, "new@example.com");
}

#[test]
fn a_new_token_voids_those_of_its_subject_and_purpose_even_if_its_clock_is_behind() {
    let world = World::new();
    let service = world.service();
    let other_purpose =
        ready(service.issue_one_time_token_for("1", &NewOneTimeToken::new("login")));
    let (mut earlier, other_subject) = (link_of(&service, "1"), link_of(&service, "user:2"));
    for subject in ["user:1", "user:1", "1"].repeat(5) {
        world.wait(-1);
        let later = link_of(&service, subject);
        assert_eq!(refusal(peek(&service, &earlier)), Refusal::Spent);
        assert_eq!(peek(&service, &later).unwrap().subject, subject);
        earlier = later;
    }
    peek(&service, &other_subject).unwrap();
    ready(service.peek_one_time_token("login", &other_purpose.unwrap())).unwrap();
}

#[test]
fn five_tries_are_all_until_the_token_is_redeemed_or_expires() {
    let world = World::new();
    let service = world.service();
    assert_eq!(tries(&service, &link_of(&service, "user:1"), 2), 2);
    world.wait(899);
    let link = link_of(&service, "1");
    world.wait(899);
    assert_eq!(ready(service.try_one_time_token("reset", &link)).unwrap().tries_left, 2);
    assert_eq!(tries(&service, &link, 9), 2);
    assert_eq!(refusal(ready(service.try_one_time_token("reset", &link))), Refusal::TooManyTries);
    assert_eq!(tries(&service, &link_of(&service, "user:1"), 9), 0);

    world.wait(900);
    let link = link_of(&service, "user:1");
    assert_eq!(tries(&service, &link, 5), 5);
    redeem(&service, &link).expect("the fifth guess may be the right one");
    assert_eq!(tries(&service, &link_of(&service, "user:1"), 9), 5);
}

#[test]
fn no_logout_gives_more_tries() {
    let service = World::new().service();
    let user = signed_in(&service);
    let guess = || tries(&service, &link_of(&service, "user:1"), 2);
    assert_eq!(guess(), 2);
    ready(service.logout_devices("1", user.sid.as_deref())).unwrap();
    assert_eq!(guess(), 2);
    ready(service.logout_everywhere("1", None)).unwrap();
    assert_eq!([guess(), guess()], [1, 0]);
}

#[test]
fn each_subject_purpose_and_application_has_its_own_tries() {
    let world = World::new();
    let [shop, blog] = ["shop", "blog"].map(|it| world.builder().application(it).build().unwrap());
    for (service, subject) in [(&shop, "1"), (&shop, "2"), (&blog, "1")] {
        assert_eq!(tries(service, &link_of(service, subject), 9), 5);
    }
    let link = ready(shop.issue_one_time_token_for("1", &NewOneTimeToken::new("login"))).unwrap();
    assert_eq!(ready(shop.redeem_one_time_token("login", &link)).unwrap().tries_left, 5);
    redeem(&blog, &link_of(&blog, "1")).unwrap();
    assert_eq!(tries(&shop, &link_of(&shop, "1"), 1), 0);
}

#[test]
fn a_token_keeps_its_count_at_a_service_that_has_gained_a_name() {
    let world = World::new();
    let names = Application { issuer: Some("shop".into()), audience: Some("api".into()) };
    let [old, new] =
        ["shop".into(), names].map(|it| world.builder().application(it).build().unwrap());
    let link = link_of(&old, "1");
    assert_eq!([tries(&old, &link, 9), tries(&new, &link, 9)], [5, 0]);
}

#[test]
fn a_count_outlasts_the_purge_of_an_instance_whose_clock_is_ahead() {
    let world = World::new();
    let (service, link) = (world.service(), link_of(&world.service(), "1"));
    let token = world.record_of("1");
    assert_eq!(tries(&service, &link, 5), 5);
    // Redis expires each record by the clock of its writer, and so may drop the count first.
    let ahead = store::Call::at(token.expires_at + chrono::TimeDelta::seconds(59));
    ready(world.store.purge(ahead, 10)).unwrap();
    assert!(ready(world.store.insert(world.call(), &token)).unwrap());
    assert_eq!(tries(&service, &link, 5), 0);
}

#[test]
fn a_count_that_the_store_shows_as_revoked_is_used_up_and_holds_up_no_new_token() {
    let world = World::new();
    let store = ScriptedStore::over(&world.store);
    let service = world.builder().store(store.clone()).build().unwrap();
    finish(service.try_one_time_token("reset", &link_of(&world.service(), "1"))).unwrap();
    let counter = store.calls().pop().and_then(|insert| insert.id).unwrap();
    assert_eq!(
        ready(world.store.revoke_scope(world.call(), store::Scope::Record(&counter))).unwrap(),
        1
    );

    world.wait(1);
    let link = link_of(&world.service(), "1");
    assert_eq!(refusal(finish(service.try_one_time_token("reset", &link))), Refusal::TooManyTries);
    redeem(&service, &link).unwrap();
}

#[test]
fn a_try_that_is_held_up_until_its_token_expires_is_refused() {
    for polls in 1..4 {
        let world = World::new();
        let link = link_of(&world.service(), "1");
        assert_eq!(tries(&world.service(), &link, 5), 5);
        let service = world.builder().store(ScriptedStore::over(&world.store)).build().unwrap();
        let mut late = Box::pin(service.try_one_time_token("reset", &link));
        assert!((0..polls).all(|_| step(late.as_mut()).is_none()));
        world.wait(900);
        assert_eq!(refusal(finish(late)), Refusal::Spent);
    }
}

#[test]
fn an_issuer_whose_clock_is_ahead_voids_a_token_that_others_still_accept() {
    let world = World::new();
    let (service, link) = (world.service(), link_of(&world.service(), "1"));
    world.wait(905);
    link_of(&service, "1");
    world.wait(-15);
    assert_eq!(refusal(redeem(&service, &link)), Refusal::Spent);
}

#[test]
fn a_burst_of_issues_costs_each_a_bounded_number_of_calls_and_leaves_one_token() {
    let world = World::new();
    let store = ScriptedStore::over(&world.store);
    let (service, new) =
        (world.builder().store(store.clone()).build().unwrap(), NewOneTimeToken::new("reset"));
    let burst = futures_util::future::join_all(
        (0..200).map(|_| service.issue_one_time_token_for("1", &new)),
    );
    assert!(finish(burst).iter().all(Result::is_ok));
    assert!(store.calls().len() < 200 * 30);
    world.record_of("1");
}

#[test]
fn bad_input_names_its_cause_and_voids_nothing() {
    let world = World::new();
    let service = world.service();
    let (link, new) = (link_of(&service, "1"), || NewOneTimeToken::new("reset"));
    let deep = (0..33).fold(json!(1), |inner, _| json!([inner]));
    for (subject, token, cause) in [
        ("", new(), "subject is empty"),
        ("1", NewOneTimeToken::new(""), "purpose is empty"),
        ("1", new().data("d".repeat(2047)), "2049 bytes"),
        ("1", new().data(deep), "nested"),
        ("1", new().data(json!([{ "$serde_json::private::RawValue": "x" }])), "cannot be stored"),
        ("\u{1}tries:a", new(), "reserved"),
        ("1", new().lifetime(Duration::ZERO), "lifetime"),
    ] {
        let error = ready(service.issue_one_time_token_for(subject, &token)).unwrap_err();
        assert!(error.remedy() == Remedy::FixInput && error.to_string().contains(cause), "{error}");
    }
    peek(&service, &link).unwrap();

    let longest = "\u{1}".repeat(255);
    let largest = NewOneTimeToken::new(&longest).data("d".repeat(2046));
    ready(service.issue_one_time_token_for("2", &largest)).unwrap();
    let key = NewApiKey::new(longest).grant(Grant::new().scope("s".repeat(2048)));
    ready(service.create_api_key_for("3", &key)).unwrap();
    assert!(["2", "3"].iter().all(|it| world.record_of(it).state.len() <= 4096 - 128));
}

#[test]
fn a_store_that_is_away_is_no_refusal_and_a_lost_reply_still_wins() {
    let world = World::new();
    let store = ScriptedStore::over(&world.store);
    let service = world.builder().store(store.clone()).build().unwrap();
    let with =
        |method, fate| store.script(move |it| if it.method == method { fate } else { Fate::Works });

    let link = link_of(&world.service(), "user:1");
    for method in [Method::Load, Method::Swap] {
        with(method, Fate::Fails);
        assert_eq!(remedy(redeem(&service, &link)), Remedy::Retry);
    }
    with(Method::Insert, Fate::Fails);
    assert_eq!(remedy(finish(service.try_one_time_token("reset", &link))), Remedy::Retry);
    assert_eq!(peek(&world.service(), &link).unwrap().tries_left, 5);
    for fate in [Fate::LosesReply, Fate::Resends] {
        with(Method::Swap, fate);
        redeem(&service, &link_of(&world.service(), "user:1")).unwrap();
    }
    with(Method::Revoke, Fate::LosesReply);
    let link = link_of(&world.service(), "user:1");
    assert_eq!(remedy(redeem(&service, &link)), Remedy::Retry, "it was not confirmed as durable");
}

#[test]
fn a_failover_that_loses_the_swap_gives_no_second_winner() {
    let world = World::new();
    let (store, link) = (ScriptedStore::over(&world.store), link_of(&world.service(), "user:1"));
    let (service, unspent) =
        (world.builder().store(store.clone()).build().unwrap(), world.record_of("user:1"));
    store.script(|it| if it.method == Method::Revoke { Fate::Hangs } else { Fate::Works });
    let mut first = Box::pin(service.redeem_one_time_token("reset", &link));
    assert!((0..100).all(|_| step(first.as_mut()).is_none()));

    world.restore(&unspent);
    redeem(&world.service(), &link).unwrap();
    store.heal();
    assert_eq!(refusal(finish(first)), Refusal::Spent);
    assert_eq!(ready(world.store.list(world.call(), "user:1")).unwrap(), []);
}
