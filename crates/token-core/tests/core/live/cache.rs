//! What a live check costs, and when it is answered from memory.

use std::pin::pin;
use std::time::Duration;

use test_store::Method::{Changes, Load};
use test_store::ScriptedStore;
use token_core::store::Severity;
use token_core::*;

use super::READS;
use crate::polling::{finish, step};
use crate::support::*;

#[test]
fn a_quiet_instance_takes_one_round_trip_for_each_check_and_starts_no_task() {
    let world = World::new();
    let (it, claims) = (world.instance(), world.signed_in("user:1"));
    for pause in [0, 25, 1000, 100_000] {
        world.wait_ms(pause);
        it.run(it.service.check_live(&claims)).unwrap();
        assert_eq!((it.calls(), it.tasks.count()), (vec![Load], 0));
    }
}

#[test]
fn a_busy_instance_reads_the_changes_about_once_a_lease_and_no_check_waits() {
    let world = World::new();
    let (it, claims) = (world.instance(), world.signed_in("user:1"));
    it.warm(&claims);
    for _ in 0..20_000 {
        world.wait_ms(1);
        ready(it.service.check_live(&claims)).unwrap();
        it.tasks.run(10);
    }
    let calls = it.calls();
    let count = |method| calls.iter().filter(|call| **call == method).count();
    // The token itself is asked about every six to eight seconds.
    assert!((800..=1000).contains(&count(Changes)) && (2..=3).contains(&count(Load)));
    assert_eq!((count(Changes) + count(Load), it.tasks.count()), (calls.len(), 0));
}

#[test]
fn without_a_runtime_checks_still_come_from_memory() {
    let world = World::new();
    let it = world
        .instance_with(|builder| builder.runtime(|_| false).max_staleness(Duration::from_secs(10)));
    it.warm(&world.signed_in("user:1"));
}

#[test]
fn checks_whose_lease_has_run_out_share_reads_and_pass_on_none_that_is_too_old() {
    let world = World::new();
    let (it, claims) = (world.instance(), world.signed_in("user:1"));
    it.warm(&claims);
    // This read is answered now, and its reply is slow.
    world.wait_ms(24);
    ready(it.service.check_live(&claims)).unwrap();
    it.tasks.run(1);
    world.wait_ms(25);
    let mut checks = [(); 8].map(|()| Box::pin(it.service.check_live(&claims)));
    assert!(step(checks[0].as_mut()).is_none());
    checks.into_iter().for_each(|check| finish(check).unwrap());
    assert_eq!(it.calls(), [Changes, Changes]);
}

#[test]
fn a_store_that_reports_no_changes_is_asked_each_time() {
    let world = World::new();
    let mut store = ScriptedStore::over(&world.store);
    (store.is_remote, store.reports_changes, store.has_load_many) = (true, false, true);
    let it = world.instance_with(|builder| builder.store(store.clone()));
    let claims = world.signed_in("user:1");
    (0..10).for_each(|_| it.check(&claims).unwrap());
    assert_eq!(store.count(Load), 10);
    world.bypass("user:1");
    assert_eq!(refusal(it.check(&claims)), Refusal::SessionEnded);
}

#[test]
fn a_store_that_is_away_gives_retry_once_the_lease_has_run_out() {
    let world = World::new();
    let (it, claims) = (world.instance(), world.signed_in("user:1"));
    it.warm(&claims);
    it.wire().fails = READS;
    world.wait_ms(25);
    (0..3).for_each(|_| assert_eq!(remedy(it.check(&claims)), Remedy::Retry));
}

#[test]
fn after_a_failed_read_the_instance_forgets_what_it_knew() {
    let world = World::new();
    let (it, users) = (world.instance(), ["1", "2"].map(|user| world.signed_in(user)));
    users.iter().for_each(|claims| it.warm(claims));
    it.wire().fails = &[Changes];
    world.wait_ms(25);
    (0..10).for_each(|_| it.check(&users[0]).unwrap());
    assert_eq!(it.count(Changes), 1);

    // It comes back as another server, which does not have the second session.
    world.bypass("2");
    it.wire().fails = &[];
    world.wait_ms(250);
    it.warm(&users[0]);
    assert_eq!(refusal(it.check(&users[1])), Refusal::SessionEnded);
    assert_eq!(it.service.cache_stats().flushes, 1);
}

#[test]
fn while_only_the_changes_hang_no_further_check_waits_for_them() {
    let world = World::new();
    let (it, claims) = (world.instance(), world.signed_in("user:1"));
    it.wire().hangs = &[Changes];
    (0..10).for_each(|_| assert_eq!(it.timed(it.service.check_live(&claims)).1, 0));
    assert_eq!(it.tasks.count(), 1);
}

#[test]
fn a_change_that_bypasses_the_store_is_seen_within_ten_seconds() {
    let world = World::new();
    let it = world.instance_with(|builder| builder.max_staleness(Duration::from_secs(10)));
    let users = Vec::from_iter((0..200).map(|user| world.signed_in(&user.to_string())));
    users.iter().for_each(|claims| it.warm(claims));
    (0..200).for_each(|user| world.bypass(&user.to_string()));
    // Its tasks do not run, so nothing is renewed.
    let passes =
        || users.iter().filter(|claims| it.run(it.service.check_live(claims)).is_ok()).count();
    world.wait(9);
    assert!((50..150).contains(&passes()), "proofs that were made together expire together");
    assert!(it.tasks.count() <= 9, "too many renewals at once");
    world.wait(1);
    assert_eq!(passes(), 0);
}

#[test]
fn a_lease_runs_out_though_the_services_clock_stands_still() {
    let world = World::new();
    let mut store = ScriptedStore::over(&world.store);
    store.is_remote = true;
    let builder = || TokenService::builder().validator(world.format()).clock(world.clock.clone());
    let [busy, other] = [(); 2].map(|()| builder().store(store.clone()).build().unwrap());
    let token = login(&world.service()).unwrap().access_token;
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    runtime.block_on(async {
        while busy.cache_stats().hits == 0 {
            busy.verify_live(&token).await.unwrap();
        }
        other.logout(&token).await.unwrap();
        assert_eq!(refusal(busy.verify_live(&token).await), Refusal::SessionEnded);
    });
}

#[test]
fn no_proof_is_used_when_a_faster_clock_may_purge_its_session() {
    let world = World::new();
    let (it, claims) = (world.instance(), world.signed_in("user:1"));
    world.wait(604_800 - 61);
    it.warm(&claims);
    world.wait(1);
    (0..5).for_each(|_| it.check(&claims).unwrap());
    assert_eq!(it.count(Load), 5);
}

#[test]
fn a_proof_is_for_one_token_only() {
    let world = World::new();
    let (it, service) = (world.instance(), world.service());
    let pair = login(&service).unwrap();
    let stale = service.verify(&pair.access_token).unwrap();
    ready(service.expire_claims("1")).unwrap();
    let current = refresh(&service, &pair).unwrap().access_token;
    let revoked = service.mint(&service.verify(&current).unwrap(), None).unwrap();
    ready(service.revoke_access_token(&service.verify(&revoked).unwrap())).unwrap();

    let claims: serde_json::Value = serde_json::from_str(&current).unwrap();
    let with = |name: &str, value: &str| {
        let mut claims = claims.clone();
        claims[name] = value.into();
        claims.to_string()
    };
    it.warm(&service.verify(&current).unwrap());
    for (token, expected) in [
        (with("tokenwheel:revision", ""), Refusal::StaleClaims),
        (with("sub", "user:2"), Refusal::UnknownSession),
        (with("sid", &format!("s_{:036}", 1)), Refusal::UnknownSession),
        (revoked, Refusal::Revoked),
    ] {
        assert_eq!(refusal(finish(it.service.verify_live(&token))), expected);
    }
    assert_eq!(refusal(it.check(&stale)), Refusal::StaleClaims);
}

#[test]
fn another_issuers_session_is_left_to_the_denylist_and_no_proof_makes_it_live() {
    let world = World::new();
    let (it, token) =
        (world.instance(), r#"{"sub": "1", "exp": 1900000000, "sid": "x", "jti": "y"}"#);
    while it.service.cache_stats().hits == 0 {
        finish(it.service.authenticate(token)).unwrap();
        it.tasks.run(10);
    }
    assert_eq!(refusal(finish(it.service.verify_live(token))), Refusal::UnknownSession);
    assert!(it.run(it.service.logout(token)).unwrap());
    assert_eq!(refusal(finish(it.service.authenticate(token))), Refusal::Revoked);
}

#[test]
fn a_switch_of_tenant_is_never_allowed_from_memory_and_its_refusal_is_not_forgotten() {
    let world = World::new();
    let (it, claims) = (world.instance(), world.signed_in("user:1"));
    it.warm(&claims);
    world.bypass("user:1");
    it.check(&claims).unwrap();
    let switch = finish(it.service.set_granted_claims(&claims, [("tenant", 1)]));
    assert_eq!(refusal(switch), Refusal::SessionEnded);
    assert_eq!(refusal(it.check(&claims)), Refusal::SessionEnded);
}

#[test]
fn a_recent_login_is_told_from_memory_too() {
    let world = World::new();
    let (it, claims) = (world.instance(), world.signed_in("user:1"));
    let recent = || step(pin!(it.service.require_recent_login(&claims, Duration::from_secs(10))));
    world.wait(10);
    it.warm(&claims);
    recent().unwrap().unwrap();
    world.wait_ms(1);
    assert!(matches!(refusal(recent().unwrap()), Refusal::LoginTooOld { .. }));
}

#[test]
fn a_check_of_claims_goes_by_the_session_and_not_by_the_tokens_expiry() {
    for bytes in [0, 1 << 20] {
        let world = World::new();
        let it = world.instance_with(|builder| builder.live_cache_bytes(bytes));
        let (service, claims) = (world.service(), world.signed_in("user:1"));
        let alone = service.verify(&service.mint(&claims_of("user:1"), None).unwrap()).unwrap();
        let check = |claims| (0..4).map(|_| it.check(claims)).reduce(|_, last| last).unwrap();
        ready(service.revoke_access_token(&claims)).unwrap();
        world.wait(899);
        check(&alone).unwrap();
        world.wait(1);
        assert_eq!(refusal(check(&alone)), Refusal::Expired);
        world.wait(359);
        assert_eq!(refusal(check(&claims)), Refusal::Revoked);
        world.wait(1);
        check(&claims).unwrap();
        world.wait(604_800 - 1261);
        check(&claims).unwrap();
        world.wait(1);
        assert_eq!(refusal(check(&claims)), Refusal::SessionExpired);
    }
}

#[test]
fn it_holds_no_more_tokens_than_its_bytes_allow() {
    let world = World::new();
    let users = Vec::from_iter((0..1000).map(|user| world.signed_in(&user.to_string())));
    for (bytes, expected) in [(0, 0..=0), (1 << 16, 64..=256), (1 << 20, 998..=1000)] {
        let it = world.instance_with(|builder| builder.live_cache_bytes(bytes));
        users.iter().chain(users.iter().rev()).for_each(|claims| it.check(claims).unwrap());
        let hits = it.service.cache_stats().hits;
        assert!(expected.contains(&hits), "{bytes} bytes: {hits}");
    }
}

#[test]
fn the_setting_is_at_most_ten_seconds() {
    let build =
        |millis| World::new().builder().max_staleness(Duration::from_millis(millis)).build();
    build(10_000).unwrap();
    let mut config = VerifyConfig::default();
    config.max_staleness_ms = Some(10_001);
    for error in [build(10_001).unwrap_err(), config.validate().unwrap_err()] {
        assert_eq!(error.to_string(), "`max_staleness_ms` is 10001; it must be from 0 to 10000");
    }
}

#[test]
fn the_doctor_says_whether_checks_come_from_memory() {
    let world = World::new();
    let finding = |it: &super::Instance| {
        let found = it.run(it.service.diagnose()).into_iter().find(|it| it.check == "cache");
        found.map(|it| (it.severity, it.detail)).unwrap()
    };
    let it = world.instance();
    assert!(matches!(finding(&it), (Severity::Ok, text) if text.contains("from memory")));
    it.wire().fails = &[Changes];
    assert!(matches!(finding(&it), (Severity::Warning, text) if text.contains("the store failed")));

    let mut custom = ScriptedStore::over(&world.store);
    custom.reports_changes = false;
    let it = world.instance_with(|builder| builder.store(custom));
    assert!(
        matches!(finding(&it), (Severity::Warning, text) if text.contains("reports no changes"))
    );
}
