//! What a live check costs with `max_staleness_ms`, and what it answers when the log is in trouble.

use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use token_core::store::{RecordStore, Severity};
use token_core::*;

use super::log_id;
use crate::polling::{finish, step, within};
use crate::support::*;

const NO_CALL: [&str; 0] = [];

fn counts(service: &TokenService) -> (u64, u64, u64) {
    let stats = service.cache_stats();
    (stats.hits, stats.misses, stats.flushes)
}

#[test]
fn without_the_setting_each_check_is_one_read_and_no_log_is_made() {
    let world = World::new();
    let ((service, link), claims) = (world.instance(None), world.signed_in("user:1"));
    (0..3).for_each(|_| finish(service.check_live(&claims)).unwrap());
    assert_eq!(link.calls(), ["read token"; 3]);
    assert_eq!((world.log(), counts(&service)), (None, (0, 0, 0)));
}

#[test]
fn a_token_seen_before_costs_nothing_but_the_instances_one_read_in_the_interval() {
    let world = World::new();
    let (service, link) = world.instance(Some(500));
    let users = ["user:1", "user:2"].map(|it| world.signed_in(it));
    let check_both = || users.iter().for_each(|it| finish(service.check_live(it)).unwrap());
    check_both();
    assert_eq!(link.count("read token"), 2);

    for _ in 0..80 {
        world.wait_ms(499);
        check_both();
        assert_eq!(link.calls(), NO_CALL);
        world.wait_ms(1);
        check_both();
        assert_eq!(link.calls(), ["read log"]);
    }
    assert_eq!(counts(&service), (320, 2, 0));
}

#[test]
fn at_zero_concurrent_checks_share_a_read_that_was_sent_after_they_began() {
    let world = World::new();
    let ((service, link), claims) = (world.instance(Some(0)), world.signed_in("user:1"));
    let other = world.signed_in("user:2");
    [&claims, &other].iter().for_each(|it| finish(service.check_live(it)).unwrap());
    link.calls();

    let mut early = Box::pin(service.check_live(&claims));
    assert!(step(early.as_mut()).is_none());
    assert_eq!(link.calls(), ["read log"]);
    // The first of the later checks finishes that read, and sends the next. The rest share a third.
    ready(world.service().logout_everywhere("user:1", None)).unwrap();
    let mut late = Vec::from_iter([&other; 9].map(|it| Box::pin(service.check_live(it))));
    late.push(Box::pin(service.check_live(&claims)));
    link.wire().hangs = Some("log");
    late.iter_mut().for_each(|check| assert!(step(check.as_mut()).is_none()));
    link.wire().hangs = None;

    assert_eq!(refusal(finish(late.pop().unwrap())), Refusal::SessionEnded);
    late.into_iter().for_each(|check| finish(check).unwrap());
    assert_eq!(link.calls(), ["read log", "read log", "read token"]);

    // Now that it is busy, checks that arrive together share the first read too.
    let mut together = [&other; 9].map(|it| Box::pin(service.check_live(it)));
    together.iter_mut().for_each(|check| assert!(step(check.as_mut()).is_none()));
    together.into_iter().for_each(|check| finish(check).unwrap());
    assert_eq!(link.calls(), ["read log"]);
}

#[test]
fn checks_that_come_during_a_read_need_no_other() {
    let world = World::new();
    let ((service, link), claims) = (world.instance(Some(500)), world.signed_in("user:1"));
    finish(service.check_live(&claims)).unwrap();
    world.wait_ms(500);
    link.calls();
    link.wire().hangs = Some("log");
    let mut checks = [(); 3].map(|()| Box::pin(service.check_live(&claims)));
    checks.iter_mut().for_each(|check| assert!(step(check.as_mut()).is_none()));
    link.wire().hangs = None;
    checks.into_iter().for_each(|check| finish(check).unwrap());
    assert_eq!(link.calls(), ["read log"]);
}

#[test]
fn a_proof_is_for_one_token_only() {
    let world = World::new();
    let (service, _) = world.instance(Some(500));
    let pair = login(&world.service()).unwrap();
    let stale = service.verify(&pair.access_token).unwrap();
    ready(world.service().expire_claims("1")).unwrap();
    let current = refresh(&world.service(), &pair).unwrap().access_token;
    let revoked = service.mint(&service.verify(&current).unwrap(), None).unwrap();
    ready(world.service().revoke_access_token(&service.verify(&revoked).unwrap())).unwrap();

    let claims: serde_json::Value = serde_json::from_str(&current).unwrap();
    let with = |name: &str, value: &str| {
        let mut claims = claims.clone();
        claims[name] = value.into();
        claims.to_string()
    };
    finish(service.verify_live(&current)).unwrap();
    for (token, expected) in [
        (with("tokenwheel:revision", ""), Refusal::StaleClaims),
        (with("sub", "user:2"), Refusal::UnknownSession),
        (with("sid", &format!("s_{:036}", 1)), Refusal::UnknownSession),
        (with("sid", log_id().as_str()), Refusal::UnknownSession),
        (revoked, Refusal::Revoked),
    ] {
        assert_eq!(refusal(finish(service.verify_live(&token))), expected);
    }
    assert_eq!(refusal(finish(service.check_live(&stale))), Refusal::StaleClaims);
}

#[test]
fn proofs_that_were_made_together_expire_apart_and_within_a_minute() {
    let world = World::new();
    let (service, link) = world.instance(Some(500));
    let users = Vec::from_iter((0..200).map(|user| world.signed_in(&user.to_string())));
    let asked = Vec::from_iter((0..=60).map(|_| {
        users.iter().for_each(|it| finish(service.check_live(it)).unwrap());
        world.wait(1);
        link.count("read token")
    }));
    assert_eq!((asked[0], asked[45..=55].iter().sum::<usize>()), (200, 200), "{asked:?}");
    assert!(
        asked.iter().sum::<usize>() == 400 && asked[1..].iter().all(|it| *it < 60),
        "{asked:?}"
    );
}

#[test]
fn a_store_that_has_been_away_for_the_interval_gives_retry() {
    let world = World::new();
    let ((service, link), claims) = (world.instance(Some(500)), world.signed_in("user:1"));
    finish(service.check_live(&claims)).unwrap();
    link.wire().fails = Some("");
    world.wait_ms(499);
    finish(service.check_live(&claims)).unwrap();
    world.wait_ms(1);
    assert_eq!(remedy(finish(service.check_live(&claims))), Remedy::Retry);
}

#[test]
fn while_only_the_log_is_away_checks_ask_the_store_and_one_a_second_tries_the_log() {
    let world = World::new();
    let ((service, link), claims) = (world.instance(Some(500)), world.signed_in("user:1"));
    let check = || finish(service.check_live(&claims)).unwrap();
    check();
    world.wait_ms(500);
    link.calls();
    link.wire().hangs = Some("log");
    let mut checks = [(); 3].map(|()| Box::pin(service.check_live(&claims)));
    checks.iter_mut().for_each(|check| assert!(step(check.as_mut()).is_none()));
    link.calls();
    *link.wire() = super::Wire { fails: Some("log"), ..Default::default() };
    checks.into_iter().for_each(|check| finish(check).unwrap());
    assert_eq!(link.calls(), ["read token"; 3]);

    for _ in 0..20 {
        world.wait_ms(100);
        check();
    }
    assert_eq!(link.count("read log"), 2);
    link.wire().fails = None;
    world.wait(1);
    (0..3).for_each(|_| check());
    assert_eq!(
        (link.calls(), counts(&service).2),
        (vec!["read log".into(), "read token".into()], 0)
    );
}

#[test]
fn a_role_that_only_reads_uses_anothers_log_and_seldom_tries_to_make_one() {
    let world = World::new();
    let ((reader, link), claims) = (world.instance(Some(500)), world.signed_in("user:1"));
    link.wire().fails = Some("write");
    for _ in 0..600 {
        finish(reader.check_live(&claims)).unwrap();
        world.wait(1);
    }
    // After 0, 1, 5, 21, 85, 341 and 597 seconds.
    assert_eq!((link.count("write log"), counts(&reader)), (7, (0, 600, 0)));

    finish(world.instance(Some(500)).0.check_live(&claims)).unwrap();
    (0..3).for_each(|_| finish(reader.check_live(&claims)).unwrap());
    assert_eq!(counts(&reader), (2, 601, 0));
}

#[test]
fn the_log_is_renewed_in_time_and_only_one_check_waits_for_that() {
    let world = World::new();
    let ((service, link), claims) = (world.instance(Some(500)), world.signed_in("user:1"));
    for _ in 0..360 {
        finish(service.check_live(&claims)).unwrap();
        world.wait(10);
    }
    assert_eq!((link.count("write log"), counts(&service).2), (8, 0));

    world.wait(600);
    link.wire().hangs = Some("write");
    assert!(within(100, service.check_live(&claims)).is_none());
    finish(service.check_live(&claims)).unwrap();
}

#[test]
fn a_renewal_that_loses_to_other_writers_is_tried_again_at_once() {
    let world = World::new();
    let ((service, _), claims) = (world.instance(Some(500)), world.signed_in("user:1"));
    finish(service.check_live(&claims)).unwrap();
    world.wait(600);
    let mut check = Box::pin(service.check_live(&claims));
    let outcome = (0..6).find_map(|_| {
        ready(world.service().logout_everywhere("user:2", None)).unwrap();
        step(check.as_mut())
    });
    outcome.unwrap_or_else(|| finish(check)).unwrap();
    assert_eq!(world.log().unwrap().expires_at, world.clock.now() + TimeDelta::minutes(20));
}

#[test]
fn a_log_that_a_fast_writer_skipped_is_not_believed_after_its_renewal() {
    let world = World::new();
    let ((reader, link), claims) = (world.instance(Some(500)), world.signed_in("user:1"));
    finish(reader.check_live(&claims)).unwrap();
    link.wire().fails = Some("log");
    world.wait(15 * 60);
    finish(reader.check_live(&claims)).unwrap();

    let ahead = ManualClock::new(world.clock.now() + TimeDelta::minutes(5));
    let (writer, before) = (world.builder().clock(ahead).build().unwrap(), world.log());
    ready(writer.logout_everywhere("user:1", None)).unwrap();
    assert_eq!(world.log(), before);
    finish(world.instance(Some(0)).0.check_live(&world.signed_in("user:2"))).unwrap();

    link.wire().fails = None;
    world.wait(1);
    finish(reader.check_live(&world.signed_in("user:3"))).unwrap();
    assert_eq!(refusal(finish(reader.check_live(&claims))), Refusal::SessionEnded);
    assert_eq!(counts(&reader).2, 1);
}

#[test]
fn time_passes_for_a_cache_if_either_clock_says_so() {
    struct Split(ManualClock, ManualClock);
    impl Clock for Split {
        fn now(&self) -> DateTime<Utc> {
            self.0.now()
        }
        fn monotonic_time(&self) -> Duration {
            self.1.monotonic_time()
        }
    }
    // A machine that was suspended, and a wall clock that was set back.
    for (by_wall, by_monotonic) in [(1, 0), (-10, 1)] {
        let world = World::new();
        let [wall, monotonic] = [(); 2].map(|()| ManualClock::new(world.clock.now()));
        let builder = world.builder().clock(Split(wall.clone(), monotonic.clone()));
        let service = builder.max_staleness(Duration::from_secs(1)).build().unwrap();
        let claims = world.signed_in("user:1");
        ready(service.check_live(&claims)).unwrap();
        ready(world.service().logout_everywhere("user:1", None)).unwrap();
        ready(service.check_live(&claims)).unwrap();
        wall.advance(TimeDelta::seconds(by_wall));
        monotonic.advance(TimeDelta::seconds(by_monotonic));
        assert_eq!(refusal(ready(service.check_live(&claims))), Refusal::SessionEnded);
    }
}

#[test]
fn a_switch_of_tenant_is_never_allowed_from_memory_and_its_refusal_is_not_forgotten() {
    let world = World::new();
    let ((service, _), claims) = (world.instance(Some(500)), world.signed_in("user:1"));
    finish(service.check_live(&claims)).unwrap();
    world.bypass("user:1");
    finish(service.check_live(&claims)).unwrap();
    let switch = finish(service.set_granted_claims(&claims, [("tenant", 1)]));
    assert_eq!(refusal(switch), Refusal::SessionEnded);
    assert_eq!(refusal(finish(service.check_live(&claims))), Refusal::SessionEnded);
}

#[test]
fn a_recent_login_is_told_from_memory_too() {
    let world = World::new();
    let ((service, link), claims) = (world.instance(Some(500)), world.signed_in("user:1"));
    let recent = || finish(service.require_recent_login(&claims, Duration::from_secs(10)));
    recent().unwrap();
    link.calls();
    world.wait(10);
    recent().unwrap();
    world.wait_ms(1);
    assert!(matches!(refusal(recent()), Refusal::LoginTooOld { .. }));
    assert_eq!(link.calls(), ["read log"]);
}

#[test]
fn a_check_of_claims_goes_by_the_session_and_not_by_the_tokens_expiry() {
    for setting in [None, Some(0), Some(500)] {
        let world = World::new();
        let ((service, _), claims) = (world.instance(setting), world.signed_in("user:1"));
        let alone = service.verify(&service.mint(&claims_of("user:1"), None).unwrap()).unwrap();
        let check = |claims| finish(service.check_live(claims));
        finish(service.revoke_access_token(&claims)).unwrap();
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
    for (bytes, hits) in [(0, 0..=0), (1 << 16, 64..=256), (1 << 20, 1000..=1000)] {
        let builder = world.builder().max_staleness(Duration::from_secs(1));
        let service = builder.live_cache_bytes(bytes).build().unwrap();
        let twice = users.iter().chain(users.iter().rev());
        twice.for_each(|it| ready(service.check_live(it)).unwrap());
        assert!(hits.contains(&counts(&service).0), "{bytes} bytes: {:?}", counts(&service));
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
fn the_doctor_says_whether_a_cache_can_work() {
    let world = World::new();
    let says = |service: &TokenService, severity, words: &str| {
        let found = finish(service.diagnose()).into_iter().find(|it| it.check == "cache").unwrap();
        assert!(found.severity == severity && found.detail.contains(words), "{found:?}");
    };
    let [(unset, link), (writer, _)] = [None, Some(500)].map(|setting| world.instance(setting));
    let read_only = world.instance(None).1;
    read_only.wire().fails = Some("write");
    let verifier = || {
        let builder = TokenService::builder().validator(world.format());
        builder.store(read_only.0.clone()).clock(world.clock.clone())
    };
    let unset_reader = verifier().build().unwrap();
    let reader = verifier().max_staleness(Duration::from_millis(500)).build().unwrap();
    says(&unset, Severity::Ok, "`max_staleness_ms` would work");
    assert_eq!(link.count("write log"), 0);
    says(&unset_reader, Severity::Ok, "would not work");
    says(&reader, Severity::Warning, "this role cannot");
    says(&writer, Severity::Ok, "it works; a logout elsewhere is seen within 500 ms");
    says(&reader, Severity::Ok, "while another instance keeps the change log");

    ready(world.store.revoke_scope(world.call(), store::Scope::Record(&log_id()))).unwrap();
    says(&writer, Severity::Warning, "revoked");
    let cramped = world.builder().max_staleness(Duration::ZERO).live_cache_bytes(0);
    says(&cramped.build().unwrap(), Severity::Warning, "`cache_bytes`");
}
