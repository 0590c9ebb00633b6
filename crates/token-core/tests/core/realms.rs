//! Several applications on one store. They share a key here, so only the realm keeps them apart.

use std::sync::{Arc, Mutex};

use token_core::store::{RecordStore, Shard};
use token_core::*;

use crate::support::*;

const REALMS: [Option<&str>; 4] = [None, Some("a"), Some("a:user"), Some("Café {7}")];

fn builder(world: &World, realm: Option<&str>) -> TokenServiceBuilder {
    let mut sessions = grace(0);
    (sessions.realm, sessions.max_per_user) = (realm.map(str::to_owned), Some(1));
    world.builder().sessions(sessions)
}

fn service(world: &World, realm: Option<&str>) -> TokenService {
    builder(world, realm).build().unwrap()
}

#[test]
fn no_call_in_another_realm_finds_or_harms_a_session() {
    for (home, away) in REALMS.into_iter().flat_map(|it| REALMS.map(|other| (it, other))) {
        if home == away {
            continue;
        }
        let world = World::new();
        let (home, away) = (service(&world, home), service(&world, away));
        let spent = login(&home).unwrap();
        let pair = refresh(&home, &spent).unwrap();
        let claims = away.verify(&pair.access_token).unwrap();

        for pair in [&pair, &spent] {
            assert_eq!(refusal(refresh(&away, pair)), Refusal::UnknownSession);
            assert_eq!(
                refusal(ready(away.verify_live(&pair.access_token))),
                Refusal::UnknownSession
            );
            assert!(!ready(away.logout(&pair.refresh_token)).unwrap());
            assert!(!ready(away.logout(&pair.access_token)).unwrap());
        }
        for subject in ["user:1", "1"] {
            assert_eq!(ready(away.sessions(subject)).unwrap(), []);
            assert!(!ready(away.revoke_session(subject, claims.sid.as_ref().unwrap())).unwrap());
            assert_eq!(ready(away.logout_everywhere(subject, None)).unwrap(), 0);
        }
        ready(away.login_with(&claims_of("user:1"), &Caller::new().replaces(&claims))).unwrap();

        refresh(&home, &pair).unwrap();
        assert_eq!(ready(home.logout_everywhere("1", None)).unwrap(), 1);
        assert_eq!(ready(away.sessions("1")).unwrap().len(), 1);
    }
}

#[test]
fn the_application_sees_its_subjects_as_it_gave_them() {
    let (world, subjects) = (World::new(), Arc::new(Mutex::new(Vec::new())));
    let log = subjects.clone();
    let hook = move |event: &Event| log.lock().unwrap().push(event.subject.to_owned());
    let service = builder(&world, Some("a")).on_event(hook).build().unwrap();
    login(&service).unwrap();
    let pair = refresh(&service, &login(&service).unwrap()).unwrap();

    assert_eq!(ready(service.verify_live(&pair.access_token)).unwrap().sub, "user:1");
    assert_eq!(ready(service.sessions("user:1")).unwrap()[0].subject, "user:1");
    assert!(ready(service.logout(&pair.access_token)).unwrap());
    assert_eq!(*subjects.lock().unwrap(), ["user:1"; 5]);
}

#[test]
fn a_session_lies_in_the_shard_of_its_stored_subject() {
    let (world, stored) = (World::new(), "\u{1}realm:shop\u{1}user:1");
    login(&service(&world, Some("shop"))).unwrap();
    let record = ready(world.store.list(world.call(), stored)).unwrap().remove(0);
    assert_eq!(record.id.shard(), Some(Shard::of(stored)));
}

#[test]
fn a_revoked_access_token_is_revoked_in_every_realm() {
    let world = World::new();
    let token = world.service().mint(&claims_of("client:cron"), None).unwrap();
    let revoker = service(&world, Some("a"));
    ready(revoker.revoke_access_token(&revoker.verify(&token).unwrap())).unwrap();
    for realm in REALMS {
        assert_eq!(refusal(ready(service(&world, realm).verify_live(&token))), Refusal::Revoked);
    }
}

#[test]
fn no_subject_outside_a_realm_passes_for_one_inside() {
    let world = World::new();
    let (inside, outside, store) = (service(&world, Some("a")), world.service(), &world.store);
    let pair = login(&inside).unwrap();
    let mut forged = inside.verify(&pair.access_token).unwrap().into_claims();
    forged.sub = "\u{1}realm:a\u{1}user:1".to_owned();
    let (subject, expiry) = (&*forged.sub, world.clock.now() + chrono::TimeDelta::days(9999));

    for outcome in [
        ClaimsBuilder::new().subject(subject).build().map(drop),
        outside.mint(&forged, None).map(drop),
        ready(outside.login(&forged, &Default::default())).map(drop),
        ready(outside.sessions(subject)).map(drop),
        ready(outside.revoke_session(subject, forged.sid.as_ref().unwrap())).map(drop),
        ready(outside.logout_everywhere(subject, None)).map(drop),
        ready(store.revoke_all_for_user(subject)).map(drop),
        ready(store.store("token", subject, "family", expiry, &Default::default())),
    ] {
        let error = outcome.unwrap_err();
        assert!(
            error.remedy() == Remedy::FixInput && error.to_string().contains("realm"),
            "{error}"
        );
    }
    let token = serde_json::to_string(&forged).unwrap();
    assert_eq!(refusal(ready(outside.verify_live(&token))), Refusal::UnknownSession);

    // A user who chose this id would have it as their other spelling.
    let mimic = format!("user:{subject}");
    assert_eq!(ready(outside.sessions(&mimic)).unwrap(), []);
    assert_eq!(ready(outside.logout_everywhere(&mimic, None)).unwrap(), 0);
    assert_eq!(ready(store.revoke_all_for_user("user:1")).unwrap(), 0);
    refresh(&inside, &pair).unwrap();
}

#[test]
fn the_realm_counts_towards_a_subjects_255_bytes() {
    let service = service(&World::new(), Some("shop"));
    let (longest, too_long) = ("x".repeat(243), "x".repeat(244));
    ready(service.login(&claims_of(&longest), &Default::default())).unwrap();
    assert_eq!(ready(service.logout_everywhere(&longest, None)).unwrap(), 1);

    let error = ready(service.login(&claims_of(&too_long), &Default::default())).unwrap_err();
    assert!(error.remedy() == Remedy::FixInput && error.to_string().contains("243"), "{error}");
    assert_eq!(ready(service.sessions(&too_long)).unwrap(), []);
    ready(service.verify_live(&service.mint(&claims_of(&too_long), None).unwrap())).unwrap();
}

#[test]
fn a_realm_that_is_empty_or_too_long_or_has_a_control_character_is_an_error() {
    for bad in ["", &"x".repeat(65), "a\u{1}b", "a\0"] {
        let error = builder(&World::new(), Some(bad)).build().unwrap_err();
        assert!(error.to_string().contains("`realm`"), "{error}");
    }
    service(&World::new(), Some(&"x".repeat(64)));
}
