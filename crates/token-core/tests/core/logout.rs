//! What each way of ending a session reaches, and what it tells.

use std::time::Duration;

use test_store::ScriptedStore;
use token_core::store::RecordStore;
use token_core::*;

use crate::polling::{finish, within};
use crate::support::*;

#[test]
fn a_token_of_no_session_is_logged_out_by_its_jti() {
    let world = World::new();
    let service = world.service();
    let [token, other] = [(); 2].map(|()| service.mint(&claims_of("user:1"), None).unwrap());

    assert!(ready(service.logout(&token)).unwrap());
    assert_eq!(refusal(ready(service.verify_live(&token))), Refusal::Revoked);
    assert_eq!(world.events(), [(EventKind::AccessTokenRevoked, 0)]);
    assert!(!ready(service.logout(&token)).unwrap());

    ready(service.logout_everywhere("user:1", None)).unwrap();
    ready(service.verify_live(&other)).unwrap();
}

#[test]
fn a_token_that_a_leeway_may_still_pass_is_not_reported_as_dead() {
    let (world, token) = (World::new(), r#"{"sub": "user:1", "exp": 1800000000}"#);
    let is_dead = || ready(world.service().ensure_revoked(token, &Caller::new())).unwrap();
    world.wait(299);
    assert!(!is_dead());
    world.wait(1);
    assert!(is_dead());
}

#[test]
fn a_logout_takes_a_token_of_any_time_but_of_no_other_issuer() {
    let decoder = format::ClaimsDecoder::new(format::TimeFormat::UnixSeconds).with_issuer("us");
    let decode =
        |claims: &str| decoder.for_logout().decode(format!(r#"{{"sub":"a",{claims}}}"#).as_bytes());
    decode(r#""iss":"us","exp":1"#).unwrap();
    decode(r#""iss":"us","exp":9000000000,"iat":8000000000"#).unwrap();
    assert_eq!(refusal(decode(r#""iss":"them","exp":1"#)), Refusal::WrongIssuer);
}

#[test]
fn a_token_with_neither_sid_nor_jti_is_not_reported_as_ended() {
    let (service, token) = (World::new().service(), r#"{"sub": "user:1", "exp": 1900000000}"#);
    assert!(!ready(service.logout(token)).unwrap());
    ready(service.verify_live(token)).unwrap();
}

#[test]
fn a_token_minted_from_verified_claims_ends_with_their_session() {
    let world = World::new();
    let service = world.service();
    let caller = Caller::new().grant(Grant::new().max_lifetime_secs(60));
    let pair = ready(service.login_with(&claims_of("user:1"), &caller)).unwrap();
    let verified = service.verify(&pair.access_token).unwrap();
    let long = service.mint(&verified, Some(Duration::from_secs(365 * 86_400))).unwrap();
    assert_eq!(ready(service.verify_live(&long)).unwrap().sid, verified.sid);

    world.wait(60);
    assert_eq!(refusal(ready(service.verify_live(&long))), Refusal::SessionExpired);
    service.verify(&long).unwrap();
}

#[test]
fn a_replay_that_ends_its_session_is_reported_wherever_it_is_dropped() {
    let mut dropped_after_ending = 0;
    for polls in 1..10 {
        let world = World::new();
        let (store, healthy) = (ScriptedStore::over(&world.store), world.service());
        let spent = login(&healthy).unwrap();
        refresh(&healthy, &spent).unwrap();
        world.events();

        let service = world.builder().store(store.clone()).build().unwrap();
        let outcome = within(polls, service.refresh(&spent.refresh_token, same_claims));
        if store.writes().ended > 0 {
            assert_eq!(world.events(), [(EventKind::ReuseDetected, 1)], "after {polls} polls");
            dropped_after_ending += u32::from(outcome.is_none());
        }
    }
    assert!(dropped_after_ending > 0);
}

#[test]
fn an_instance_does_not_write_again_an_end_that_it_has_confirmed() {
    let world = World::new();
    let store = ScriptedStore::over(&world.store);
    let [one, other] = [(); 2].map(|()| world.builder().store(store.clone()).build().unwrap());
    let spent = login(&world.service()).unwrap();
    refresh(&world.service(), &spent).unwrap();

    for service in [&one, &other] {
        for _ in 0..50 {
            let replay = finish(service.refresh(&spent.refresh_token, same_claims));
            assert_eq!(refusal(replay), Refusal::Reused);
            assert!(!finish(service.logout(&spent.refresh_token)).unwrap());
        }
        assert_eq!(store.writes().revocations, 1);
    }
}

#[test]
fn a_confirmed_end_that_a_failover_undid_is_written_again() {
    let world = World::new();
    let service = world.service();
    let pair = login(&service).unwrap();
    let live = ready(world.store.list(world.call(), "user:1")).unwrap().remove(0);
    assert!(ready(service.logout(&pair.refresh_token)).unwrap());

    ready(world.store.purge(store::Call::at(live.expires_at), 1)).unwrap();
    assert!(ready(world.store.insert(world.call(), &live)).unwrap());
    assert!(ready(service.logout(&pair.refresh_token)).unwrap());
    assert_eq!(refusal(refresh(&service, &pair)), Refusal::SessionEnded);
}

#[test]
fn listing_and_ending_take_either_spelling_of_a_user() {
    for (stored, asked) in [("user:1", "1"), ("1", "user:1")] {
        let service = World::new().service();
        for subject in [stored, stored, "client:1", "user:user:1"] {
            ready(service.login(&claims_of(subject), &Default::default())).unwrap();
        }
        let listed = ready(service.sessions(asked)).unwrap();
        assert_eq!(Vec::from_iter(listed.iter().map(|it| &*it.subject)), [stored; 2]);
        for stranger in ["client:1", "user:user:1", "2"] {
            assert!(!ready(service.revoke_session(stranger, &listed[0].id)).unwrap());
        }
        assert!(ready(service.revoke_session(asked, &listed[0].id)).unwrap());
        assert_eq!(ready(service.logout_everywhere(asked, None)).unwrap(), 1);
    }
}

#[test]
fn a_session_of_a_later_release_can_be_logged_out_of() {
    let world = World::new();
    let (service, call) = (world.service(), world.call());
    let pair = login(&service).unwrap();
    let mut record = ready(world.store.list(call, "user:1")).unwrap().remove(0);
    record.state = "9.of.a.later.release".into();
    assert!(ready(world.store.swap(call, &record.id, &record.secret_hash, &record)).unwrap());

    assert!(ready(service.logout(&pair.refresh_token)).unwrap());
    assert_eq!(ready(world.store.list(call, "user:1")).unwrap(), []);
}
