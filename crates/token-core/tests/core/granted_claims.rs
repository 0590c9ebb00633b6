//! `set_granted_claims`: switching tenant.

use std::time::Duration;

use serde_json::{Value, json};
use test_store::{Fate, ScriptedStore};
use token_core::*;

use crate::polling::{finish, step};
use crate::support::*;

fn switch(service: &TokenService, pair: &TokenPair, tenant: &str) -> Result<(), Error> {
    let token = service.verify(&pair.access_token).unwrap();
    finish(service.set_granted_claims(&token, [("tenant", tenant)]))
}

fn only_session(service: &TokenService) -> Session {
    let [session] = finish(service.sessions("1")).unwrap().try_into().unwrap();
    session
}

#[test]
fn a_switch_keeps_the_login_time_the_timeouts_the_impersonator_the_scope_and_the_client() {
    let world = World::new();
    let service = world.service();
    let grant = Grant::new().claim("tenant", "old").claim("impersonator", "admin").scope("read");
    let grant = grant.lifetime_secs(3000).max_lifetime_secs(1000).reuse_grace_secs(5);
    let client = Caller::new().client_id("web");
    let first =
        ready(service.login_with(&claims_of("user:1"), &client.clone().grant(grant.clone())));
    let (first, mut expected) = (first.unwrap(), only_session(&service));
    world.wait(600);
    world.events();

    switch(&service, &first, "acme").unwrap();
    expected.grant = Some(grant.claim("tenant", "acme"));
    assert_eq!(only_session(&service), expected);
    assert_eq!(world.events(), [(EventKind::GrantChanged, 0)]);
    assert_eq!(refusal(ready(service.verify_live(&first.access_token))), Refusal::StaleClaims);

    let load = |session: Session| async move {
        let role = format!("member of {}", session.grant.unwrap().claims["tenant"]);
        ClaimsBuilder::new().user("1").role(role).build().map(Some)
    };
    let second = ready(service.refresh_with(&first.refresh_token, &client, load)).unwrap();
    let claims = ready(service.verify_live(&second.access_token)).unwrap();
    assert_eq!(claims.roles, [r#"member of "acme""#]);
    let custom = json!({ "tenant": "acme", "impersonator": "admin", "scope": "read" });
    assert_eq!((json!(claims.custom), second.expires_in), (custom, 400));
    let recent = ready(service.require_recent_login(&claims, Duration::from_secs(599)));
    assert!(matches!(refusal(recent), Refusal::LoginTooOld { .. }));
    world.wait(400);
    let late = ready(service.refresh_with(&second.refresh_token, &client, load));
    assert_eq!(refusal(late), Refusal::SessionExpired);
}

#[test]
fn a_switch_leaves_the_users_other_sessions_alone() {
    let service = World::new().service();
    let (here, elsewhere) = (login(&service).unwrap(), login(&service).unwrap());
    switch(&service, &here, "acme").unwrap();
    ready(service.verify_live(&elsewhere.access_token)).unwrap();
    let tenants = [here, elsewhere].map(|pair| {
        let token = refresh(&service, &pair).unwrap().access_token;
        ready(service.verify_live(&token)).unwrap().custom_claim_as::<String>("tenant")
    });
    assert_eq!(tenants, [Some("acme".to_owned()), None]);
}

#[test]
fn only_a_token_that_is_unexpired_and_passes_a_live_check_switches() {
    use Refusal::*;
    for expected in [SessionEnded, Revoked, StaleClaims, Expired, UnknownSession] {
        let world = World::new();
        let service = world.service();
        let mut pair = login(&service).unwrap();
        let token = ready(service.verify_live(&pair.access_token)).unwrap();
        match expected {
            SessionEnded => _ = ready(service.logout_everywhere("1", None)).unwrap(),
            Revoked => ready(service.revoke_access_token(&token)).unwrap(),
            StaleClaims => _ = ready(service.expire_claims("1")).unwrap(),
            Expired => world.wait(900),
            _ => pair.access_token = service.mint(&claims_of("user:1"), None).unwrap(),
        }
        let (before, _) = (ready(service.sessions("1")).unwrap(), world.events());
        assert_eq!(refusal(switch(&service, &pair, "acme")), expected);
        assert_eq!((ready(service.sessions("1")).unwrap(), world.events()), (before, vec![]));
    }
}

#[test]
fn a_switch_that_loses_to_another_is_stale_even_if_both_drew_the_same_revision() {
    let world = World::new();
    let builder = world.builder().random(Zeros).store(ScriptedStore::over(&world.store));
    let (service, pair) = (builder.build().unwrap(), login(&world.service()).unwrap());
    let token = service.verify(&pair.access_token).unwrap();
    let mut loser = Box::pin(service.set_granted_claims(&token, [("tenant", "loser")]));
    assert!((0..4).all(|_| step(loser.as_mut()).is_none()));
    switch(&service, &pair, "winner").unwrap();
    assert_eq!(refusal(finish(loser)), Refusal::StaleClaims);
}

#[test]
fn a_switch_finds_out_that_a_swap_without_a_reply_took_effect() {
    let world = World::new();
    let (store, pair) = (ScriptedStore::over(&world.store), login(&world.service()).unwrap());
    let service = world.builder().store(store.clone()).build().unwrap();
    // The live check takes two reads.
    store.fail_after(2, Fate::LosesReply);
    switch(&service, &pair, "acme").unwrap();
    assert_eq!(store.writes().swapped, 1);
}

#[test]
fn a_switch_that_was_made_is_not_refused_though_its_swap_is_resent_after_another_change() {
    let world = World::new();
    let (store, pair) = (ScriptedStore::over(&world.store), login(&world.service()).unwrap());
    let service = world.builder().store(store.clone()).build().unwrap();
    let token = service.verify(&pair.access_token).unwrap();
    store.fail_after(2, Fate::Resends);
    let mut running = Box::pin(service.set_granted_claims(&token, [("tenant", "acme")]));
    while store.writes().swapped == 0 {
        assert!(step(running.as_mut()).is_none());
    }
    ready(world.service().expire_claims("1")).unwrap();
    assert_eq!(remedy(finish(running)), Remedy::Retry);
    assert_eq!(only_session(&service).grant.unwrap().claims["tenant"], "acme");
}

#[test]
fn a_switch_to_the_same_tenant_that_loses_to_another_change_is_stale() {
    let world = World::new();
    let builder = world.builder().random(Zeros).store(ScriptedStore::over(&world.store));
    let service = builder.build().unwrap();
    let caller = Caller::new().grant(Grant::new().claim("tenant", "home"));
    let pair = finish(service.login_with(&claims_of("user:1"), &caller)).unwrap();
    let token = service.verify(&pair.access_token).unwrap();
    let mut loser = Box::pin(service.set_granted_claims(&token, [("tenant", "home")]));
    assert!((0..4).all(|_| step(loser.as_mut()).is_none()));
    (0..2).for_each(|_| _ = finish(service.expire_claims("1")).unwrap());
    assert_eq!(refusal(finish(loser)), Refusal::StaleClaims);
}

/// After the failover, either the grant or the revision is as the switch wanted it.
#[test]
fn a_switch_that_a_failover_loses_says_retry() {
    for (tenant, later_changes) in [("home", 0), ("acme", 2)] {
        let world = World::new();
        let (store, others) = (ScriptedStore::over(&world.store), world.service());
        let service = world.builder().random(Zeros).store(store.clone()).build().unwrap();
        let caller = Caller::new().grant(Grant::new().claim("tenant", "home"));
        let pair = ready(others.login_with(&claims_of("user:1"), &caller)).unwrap();
        let (token, before) =
            (others.verify(&pair.access_token).unwrap(), world.record_of("user:1"));
        let mut running = Box::pin(service.set_granted_claims(&token, [("tenant", tenant)]));
        while store.writes().swapped == 0 {
            assert!(step(running.as_mut()).is_none());
        }
        world.restore(&before);
        (0..later_changes).for_each(|_| _ = ready(others.expire_claims("1")).unwrap());
        assert_eq!(remedy(finish(running)), Remedy::Retry);
    }
}

#[test]
fn bad_claims_are_named_and_change_nothing() {
    let world = World::new();
    let service = world.service();
    let caller = Caller::new().grant(Grant::new().claim("kept", "k".repeat(1500)));
    let pair = ready(service.login_with(&claims_of("user:1"), &caller)).unwrap();
    let (token, before) = (service.verify(&pair.access_token).unwrap(), world.record_of("user:1"));
    let deep = (0..40).fold(Value::Null, |inner, _| json!([inner]));
    for (name, value, cause) in [
        ("roles", json!(["admin"]), "`roles` is a reserved claim"),
        ("sub", json!("user:2"), "`sub` is a reserved claim"),
        ("scope", json!("write"), "`scope`"),
        ("", json!(1), "without a name"),
        ("more", json!("m".repeat(600)), "the limit is 2048"),
        ("deep", deep, "nested"),
    ] {
        let error = ready(service.set_granted_claims(&token, [(name, value)])).unwrap_err();
        assert!(error.remedy() == Remedy::FixInput && error.to_string().contains(cause), "{error}");
        assert!(world.record_of("user:1") == before);
    }
}

#[test]
fn whichever_reply_is_lost_the_client_refreshes_and_asks_again_and_stays_signed_in() {
    let mut retries = 0;
    for fault in [Fate::Fails, Fate::LosesReply, Fate::Outage] {
        for calls in 0..7 {
            let world = World::new();
            let (store, pair) =
                (ScriptedStore::over(&world.store), login(&world.service()).unwrap());
            let service = world.builder().store(store.clone()).build().unwrap();
            store.fail_after(calls, fault);
            let outcome = switch(&service, &pair, "acme");
            store.heal();
            retries += usize::from(outcome.is_err());
            match outcome {
                Ok(()) => assert!(only_session(&service).grant.is_some()),
                outcome => assert_eq!(remedy(outcome), Remedy::Retry),
            }

            // The client never heard, even of an `Ok`.
            let service = world.service();
            let mut pair = pair;
            if let Err(error) = switch(&service, &pair, "acme") {
                assert_eq!(error.refusal(), Some(Refusal::StaleClaims));
                pair = refresh(&service, &pair).unwrap();
                switch(&service, &pair, "acme").unwrap();
            }
            let token = refresh(&service, &pair).unwrap().access_token;
            assert_eq!(ready(service.verify_live(&token)).unwrap().custom["tenant"], "acme");
        }
    }
    assert!(retries >= 12, "{retries}");
}
