//! `expire_claims`.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use test_store::{Fate, ScriptedStore};
use token_core::store::{Record, RecordKind, RecordStore, Shard};
use token_core::*;

use crate::polling::{finish, step};
use crate::support::*;

fn expire(service: &TokenService) -> u64 {
    ready(service.expire_claims("user:1")).unwrap()
}

#[track_caller]
fn assert_stale(service: &TokenService, token: &str) {
    assert_eq!(refusal(ready(service.verify_live(token))), Refusal::StaleClaims);
}

#[test]
fn a_live_check_refuses_the_old_claims_and_a_refresh_in_the_same_second_passes() {
    let world = World::new();
    let service = world.service();
    let admin = ClaimsBuilder::new().user("1").role("admin").build().unwrap();
    let mut pair = ready(service.login(&admin, &Default::default())).unwrap();
    for _ in 0..3 {
        let (before, _) = (ready(service.sessions("1")).unwrap(), world.events());
        assert_eq!((expire(&service), world.events()), (1, vec![(EventKind::ClaimsExpired, 0)]));
        assert_eq!(ready(service.sessions("1")).unwrap(), before);

        assert_stale(&service, &pair.access_token);
        let claims = service.verify(&pair.access_token).unwrap();
        let recent = ready(service.require_recent_login(&claims, Duration::MAX));
        assert_eq!(refusal(recent), Refusal::StaleClaims);

        pair = refresh(&service, &pair).unwrap();
        let claims = ready(service.verify_live(&pair.access_token)).unwrap();
        assert!(claims.roles.is_empty() && claims.custom.is_empty(), "{claims:?}");
    }
    ready(service.verify_live(&login(&service).unwrap().access_token)).unwrap();
}

#[test]
fn it_takes_either_spelling_and_reaches_no_other_subject_realm_or_stored_token() {
    let (world, mut sessions) = (World::new(), SessionConfig::default());
    sessions.realm = Some("shop".into());
    let (plain, shop) = (world.service(), world.builder().sessions(sessions).build().unwrap());
    let log_in = |service: &TokenService, subject| {
        ready(service.login(&claims_of(subject), &Default::default())).unwrap().access_token
    };
    let far = DateTime::<Utc>::MAX_UTC;
    ready(world.store.store("token", "1", "family", far, &Default::default())).unwrap();

    for (ours, theirs, spelling) in [(&plain, &shop, "1"), (&shop, &plain, "user:1")] {
        let before = ready(ours.sessions("1")).unwrap().len() as u64;
        let reached = [log_in(ours, "1"), log_in(ours, "user:1")];
        let spared = [(ours, log_in(ours, "user:2")), (theirs, log_in(theirs, "user:1"))];
        assert_eq!(ready(ours.expire_claims(spelling)).unwrap(), before + 2);
        reached.iter().for_each(|token| assert_stale(ours, token));
        assert!(spared.iter().all(|(service, token)| ready(service.verify_live(token)).is_ok()));
    }
    assert!(!ready(world.store.get("token")).unwrap().unwrap().is_revoked);
    for nobody in ["", "3", &"x".repeat(255)] {
        assert_eq!(ready(shop.expire_claims(nobody)).unwrap(), 0);
    }
    for bad in ["a\0", "\u{1}realm:shop\u{1}user:1", &"x".repeat(256)] {
        assert_eq!(remedy(ready(plain.expire_claims(bad))), Remedy::FixInput);
    }
}

#[test]
fn claims_that_began_to_load_before_the_call_are_stale_and_their_refresh_token_works() {
    for rotate_on_refresh in [true, false] {
        let (world, defaults) = (World::new(), RefreshTokenConfig::default());
        let settings = RefreshTokenConfig { rotate_on_refresh, ..defaults };
        let service = world.builder().refresh_tokens(settings).build().unwrap();
        let first = login(&service).unwrap();
        world.wait(60);
        let overtaken = service.refresh(&first.refresh_token, |session| {
            expire(&service);
            same_claims(session)
        });
        let overtaken = ready(overtaken).unwrap();
        assert_stale(&service, &overtaken.access_token);
        assert_eq!(ready(service.sessions("1")).unwrap()[0].last_used_at, world.clock.now());
        ready(service.verify_live(&refresh(&service, &overtaken).unwrap().access_token)).unwrap();
    }
}

#[test]
fn a_changed_session_still_forgives_a_retry_catches_reuse_and_logs_out() {
    let world = World::new();
    let service = world.builder().sessions(grace(10)).build().unwrap();
    let first = login(&service).unwrap();
    let lost = refresh(&service, &first).unwrap();
    expire(&service);
    let again = refresh(&service, &first).unwrap();
    assert_eq!(again.refresh_token, lost.refresh_token);
    ready(service.verify_live(&again.access_token)).unwrap();
    world.wait(11);
    assert_eq!(refusal(refresh(&service, &first)), Refusal::Reused);
    assert_eq!(refusal(ready(service.verify_live(&lost.access_token))), Refusal::SessionEnded);

    let stale = login(&service).unwrap();
    assert_eq!(expire(&service), 1);
    assert!(ready(service.logout(&stale.access_token)).unwrap());
}

#[test]
fn a_login_whose_reply_is_lost_succeeds_though_its_session_is_changed_before_the_read_back() {
    for fault in [Fate::LosesReply, Fate::Resends] {
        for grant in [Grant::new(), Grant::new().scope("read")] {
            let world = World::new();
            let store = ScriptedStore::over(&world.store);
            let service = world.builder().store(store.clone()).build().unwrap();
            let (claims, caller) = (claims_of("user:1"), Caller::new().grant(grant));
            store.fail_after(0, fault);
            let mut running = Box::pin(service.login_with(&claims, &caller));
            while store.writes().inserted == 0 {
                assert!(step(running.as_mut()).is_none());
            }
            let others = world.service();
            assert_eq!(expire(&others), 1);
            let pair = finish(running).unwrap();
            assert_stale(&others, &pair.access_token);
            ready(others.verify_live(&refresh(&others, &pair).unwrap().access_token)).unwrap();
        }
    }
}

#[test]
fn a_login_does_not_take_an_earlier_session_with_the_same_id_for_its_own() {
    let world = World::new();
    let service = world.builder().random(Zeros).build().unwrap();
    login(&service).unwrap();
    expire(&service);
    world.wait(1);
    assert!(login(&service).unwrap_err().to_string().contains("a session id that is in use"));
}

#[test]
fn a_minted_token_goes_stale_with_the_claims_that_it_came_from() {
    let service = World::new().service();
    let mint_from = |pair: &TokenPair| {
        service.mint(&service.verify(&pair.access_token).unwrap(), None).unwrap()
    };
    let mut pair = login(&service).unwrap();
    let of_no_session = service.mint(&claims_of("user:1"), None).unwrap();
    for _ in 0..2 {
        let minted = mint_from(&pair);
        assert!(ready(service.verify_live(&minted)).unwrap().custom.is_empty());
        expire(&service);
        assert_stale(&service, &minted);
        assert_stale(&service, &mint_from(&pair));
        pair = refresh(&service, &pair).unwrap();
    }
    ready(service.verify_live(&of_no_session)).unwrap();
}

#[test]
fn claims_that_are_copied_from_a_changed_session_bring_no_revision_into_another() {
    let world = World::new();
    let service = world.service();
    let first = login(&service).unwrap();
    expire(&service);
    let token = refresh(&service, &first).unwrap().access_token;
    let (verified, raw) = (service.verify(&token), world.format().validate_token(&token));
    for claims in [verified.unwrap().into_claims(), raw.unwrap()] {
        let mut grant = Grant::new();
        grant.claims = claims.custom.clone();
        let other = ready(service.login_with(&claims, &Caller::new().grant(grant))).unwrap();
        assert!(!other.access_token.contains("tokenwheel"), "{}", other.access_token);
        ready(service.verify_live(&other.access_token)).unwrap();
    }
}

#[test]
fn the_tokens_of_a_session_that_was_never_changed_have_no_revision() {
    let world = World::new();
    let service = world.service();
    let pair = login(&service).unwrap();
    let before = world.record_of("user:1");
    ready(service.expire_claims("user:2")).unwrap();
    assert!(world.record_of("user:1") == before);

    let pair = refresh(&service, &pair).unwrap();
    assert!(!pair.access_token.contains("tokenwheel"), "{}", pair.access_token);
}

#[test]
fn it_reaches_a_session_that_only_a_slower_clock_or_other_settings_take_for_live() {
    let mut strict = SessionConfig::default();
    strict.max_lifetime_secs = Some(3600);
    for (ahead, sessions) in [(60, SessionConfig::default()), (0, strict)] {
        let world = World::new();
        let service = world.service();
        let pair = login(&service).unwrap();
        world.wait(7 * 86_400 - 1);
        let clock = ManualClock::new(world.clock.now() + TimeDelta::seconds(ahead));
        let other = world.builder().clock(clock).sessions(sessions).build().unwrap();
        assert_eq!(expire(&other), 0);
        assert_stale(&service, &pair.access_token);
    }
}

#[test]
fn a_revision_that_a_failover_lost_is_not_used_again() {
    let world = World::new();
    let service = world.service();
    // Two random steps are equal once in 65,536 times.
    let is_revived = |round: usize| {
        let subject = round.to_string();
        let pair = ready(service.login(&claims_of(&subject), &Default::default())).unwrap();
        let replicated = world.record_of(&subject);
        ready(service.expire_claims(&subject)).unwrap();
        let token = refresh(&service, &pair).unwrap().access_token;
        world.restore(&replicated);
        assert_stale(&service, &token);
        ready(service.expire_claims(&subject)).unwrap();
        ready(service.verify_live(&token)).is_ok()
    };
    assert!((0..20).filter(|round| is_revived(*round)).count() <= 1);
}

/// One call stops at each of its awaits in turn, while the other runs whole.
#[test]
fn a_late_retry_restarts_the_idle_timeout_though_it_races_a_change() {
    let orders = [(true, true), (true, false), (false, true), (false, false)];
    for (polls, (is_retry_first, is_first_change)) in
        (0..15).flat_map(|polls| orders.map(|order| (polls, order)))
    {
        let (world, sessions) = (World::new(), grace(Grant::UNTIL_SUCCESSOR_USED));
        let service = world.builder().sessions(sessions.clone()).build().unwrap();
        let slow = world.builder().sessions(sessions).store(ScriptedStore::over(&world.store));
        let (slow, first) = (slow.build().unwrap(), login(&service).unwrap());
        refresh(&service, &first).unwrap();
        if !is_first_change {
            expire(&service);
        }
        world.wait(6 * 86_400);

        if is_retry_first {
            let mut retry = Box::pin(slow.refresh(&first.refresh_token, same_claims));
            let early = (0..polls).find_map(|_| step(retry.as_mut()));
            expire(&service);
            early.unwrap_or_else(|| finish(retry)).unwrap();
        } else {
            let mut change = Box::pin(slow.expire_claims("user:1"));
            let early = (0..polls).find_map(|_| step(change.as_mut()));
            refresh(&service, &first).unwrap();
            early.unwrap_or_else(|| finish(change)).unwrap();
        }
        let session = ready(service.sessions("1")).unwrap().remove(0);
        assert_eq!(session.expires_at, world.clock.now() + TimeDelta::days(7), "{polls}");
        assert_eq!(session.last_used_at, world.clock.now(), "{polls}");
    }
}

#[test]
fn after_a_failure_at_any_call_it_says_retry_or_has_done_it_all_and_can_be_called_again() {
    for fault in [Fate::Fails, Fate::LosesReply, Fate::Outage] {
        let mut retries = 0;
        for calls in 0..50 {
            let world = World::new();
            let (store, observer) = (ScriptedStore::over(&world.store), world.service());
            let service = world.builder().store(store.clone()).build().unwrap();
            let pairs = Vec::from_iter((0..20).map(|_| login(&observer).unwrap()));
            world.events();
            store.fail_after(calls, fault);
            let mut outcome = finish(service.expire_claims("1"));
            if outcome.is_err() {
                assert_eq!((remedy(outcome), world.events()), (Remedy::Retry, vec![]));
                store.heal();
                (outcome, retries) = (finish(service.expire_claims("1")), retries + 1);
            }
            assert_eq!(outcome.unwrap(), 20);
            for pair in &pairs {
                assert_stale(&observer, &pair.access_token);
                refresh(&observer, pair).unwrap();
            }
        }
        assert!(retries >= 6, "{fault:?}: {retries}");
    }
}

/// The world's store. `on_swap` and `on_insert` run before those calls.
fn watched(
    world: &World,
    on_swap: impl Fn(store::Call, &Record) + Send + 'static,
    on_insert: impl Fn(&Record) -> Result<(), Error> + Send + 'static,
) -> TokenServiceBuilder {
    let (mut mock, [a, b, c, d]) = (MockStore::new(), [(); 4].map(|()| world.store.clone()));
    mock.expect_purge().returning(|_, _| Ok(0));
    mock.expect_list().returning(move |call, subject| ready(a.list(call, subject)));
    mock.expect_load().returning(move |call, id| ready(b.load(call, id)));
    mock.expect_swap().returning(move |call, id, hash, next| {
        on_swap(call, next);
        ready(c.swap(call, id, hash, next))
    });
    mock.expect_insert().returning(move |call, record| {
        on_insert(record)?;
        ready(d.insert(call, record))
    });
    world.builder().store(mock)
}

#[test]
fn both_operations_say_retry_unless_the_store_confirms_the_shard_and_still_has_the_change() {
    for (is_switch, is_lost) in [(false, false), (false, true), (true, false), (true, true)] {
        let (world, mut sessions) = (World::new(), SessionConfig::default());
        sessions.realm = Some("shop".into());
        let service = world.builder().sessions(sessions.clone()).build().unwrap();
        let pair = ready(service.login(&claims_of("client:1"), &Default::default())).unwrap();
        let token = service.verify(&pair.access_token).unwrap();
        let (failover, before) = (world.clone(), world.record_of("\u{1}realm:shop\u{1}client:1"));
        let on_insert = move |entry: &Record| {
            assert!(failover.record_of(&before.subject) != before, "it came before the swap");
            assert_eq!(entry.id.kind(), RecordKind::RevokedJti);
            assert_eq!(entry.id.shard(), Some(Shard::of(&before.subject)));
            assert_eq!(entry.expires_at, failover.clock.now() + TimeDelta::minutes(2));
            match is_lost {
                true => failover.restore(&before),
                false => return Err(Error::unavailable("no replica has it")),
            }
            Ok(())
        };
        let service = watched(&world, |_, _| (), on_insert).sessions(sessions).build().unwrap();
        world.events();
        let outcome = match is_switch {
            true => ready(service.set_granted_claims(&token, [("tenant", 7)])),
            false => ready(service.expire_claims("client:1")).map(drop),
        };
        assert_eq!((remedy(outcome), world.events()), (Remedy::Retry, vec![]));
    }
}

#[test]
fn a_store_that_confirms_nothing_still_gets_the_change_under_both_spellings() {
    let world = World::new();
    let service = watched(&world, |_, _| (), |_| Err(Error::unavailable("no replica has it")));
    let service = service.build().unwrap();
    for (stored, given) in [("user:1", "1"), ("2", "user:2")] {
        let pair = ready(world.service().login(&claims_of(stored), &Default::default())).unwrap();
        assert_eq!(remedy(ready(service.expire_claims(given))), Remedy::Retry);
        assert_stale(&service, &pair.access_token);
    }
}

/// The session's logout was never confirmed. The new master lacks it.
#[test]
fn it_reaches_a_session_that_a_failover_revives_during_the_call_and_spares_a_later_login() {
    let (world, old_master) = (World::new(), World::new());
    let revived = login(&old_master.service()).unwrap();
    let (record, later) = (old_master.record_of("user:1"), Arc::new(Mutex::new(Vec::new())));
    world.wait(1);
    let (failover, logins) = (world.clone(), later.clone());
    let on_insert = move |entry: &Record| {
        if entry.id.shard() == record.id.shard() {
            ready(failover.store.insert(failover.call(), &record))?;
            logins.lock().unwrap().push(login(&failover.service())?);
        }
        Ok(())
    };
    let service = watched(&world, |_, _| (), on_insert).build().unwrap();
    assert_eq!(expire(&service), 1);
    assert_stale(&service, &revived.access_token);
    ready(service.verify_live(&later.lock().unwrap()[0].access_token)).unwrap();
}

#[test]
fn a_logout_or_another_change_that_gets_in_first_leaves_nothing_to_do() {
    for is_logout in [true, false] {
        let world = World::new();
        let (other, pair) = (world.service(), login(&world.service()).unwrap());
        let on_swap = move |_, _: &Record| match is_logout {
            true => _ = ready(other.logout(&pair.refresh_token)).unwrap(),
            false => _ = expire(&other),
        };
        let service = watched(&world, on_swap, |_| Ok(())).build().unwrap();
        assert_eq!(expire(&service), u64::from(!is_logout));
    }
}

#[test]
fn a_slow_store_may_take_many_timeouts_in_all() {
    let (world, timeout) = (World::new(), Duration::from_secs(5));
    (0..100).for_each(|_| _ = login(&world.service()).unwrap());
    let (clock, began) = (world.clock.clone(), world.clock.now());
    let on_swap = move |call: store::Call, _: &Record| {
        assert!(call.time_left(timeout) >= Duration::from_secs(1));
        clock.advance(TimeDelta::seconds(1));
    };
    assert_eq!(expire(&watched(&world, on_swap, |_| Ok(())).build().unwrap()), 100);
    assert_eq!(world.clock.now() - began, TimeDelta::seconds(100));
}

#[test]
fn a_session_that_never_stops_refreshing_or_cannot_be_read_shields_no_other() {
    for expected in [Remedy::Retry, Remedy::FixConfiguration] {
        let world = World::new();
        let (service, busy) = (world.service(), login(&world.service()).unwrap());
        let (record, busy) = (world.record_of("user:1"), Arc::new(Mutex::new(busy)));
        if expected == Remedy::FixConfiguration {
            world.restore(&Record { state: "9".to_owned(), ..record.clone() });
        }
        let others = Vec::from_iter((0..200).map(|_| login(&service).unwrap()));
        let on_swap = move |_, next: &Record| {
            if next.id == record.id {
                let mut pair = busy.lock().unwrap();
                *pair = refresh(&service, &pair).unwrap();
            }
        };
        let service = watched(&world, on_swap, |_| Ok(())).build().unwrap();
        assert_eq!(remedy(ready(service.expire_claims("1"))), expected);
        others.iter().for_each(|pair| assert_stale(&service, &pair.access_token));
    }
}
