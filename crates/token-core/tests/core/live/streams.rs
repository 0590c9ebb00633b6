//! Waiting for the end of a session, on a runtime that the test steps by hand.

use std::pin::Pin;
use std::time::Duration;

use test_store::Method::{Changes, Load};
use test_store::ScriptedStore;
use token_core::store::RecordStore;
use token_core::*;

use super::{Instance, READS};
use crate::polling::step;
use crate::support::*;

/// One instance that has streams.
struct Host {
    world: World,
    it: Instance,
    /// How often a task is polled in a quarter of a second. It asks about 16 streams in two polls.
    speed: usize,
}

impl Host {
    fn new() -> Self {
        Self::with(|_, builder| builder)
    }

    fn with(adjust: impl FnOnce(&World, TokenServiceBuilder) -> TokenServiceBuilder) -> Self {
        let world = World::new();
        Self { it: world.instance_with(|builder| adjust(&world, builder)), world, speed: 400 }
    }

    fn open(&self, claims: &VerifiedClaims) -> SessionEnd {
        let (Instance { service, tasks, .. }, timers) = (&self.it, self.it.tasks.clone());
        service.wait_for_end_on(claims, |task| tasks.spawn(task), move |time| timers.sleep(time))
    }

    fn open_many(&self, count: usize) -> Vec<SessionEnd> {
        (0..count).map(|user| self.open(&self.world.signed_in(&user.to_string()))).collect()
    }

    fn run_ms(&self, millis: i64) {
        for _ in 0..millis / 250 {
            self.world.wait_ms(250);
            self.it.tasks.run(self.speed);
        }
    }
}

fn reason(stream: &mut SessionEnd) -> Option<Error> {
    step(Pin::new(stream))
}

fn ended(streams: &mut [SessionEnd]) -> usize {
    streams.iter_mut().filter_map(reason).count()
}

#[test]
fn it_says_why_within_a_second_whatever_the_setting() {
    for (seconds, bytes) in [(0, 0), (0, 1 << 20), (10, 1 << 20)] {
        let staleness = Duration::from_secs(seconds);
        let host = Host::with(|_, it| it.max_staleness(staleness).live_cache_bytes(bytes));
        let (world, elsewhere) = (&host.world, host.world.service());
        let users = ["0", "1", "2", "3"].map(|it| world.signed_in(it));
        let mut streams = users.each_ref().map(|it| host.open(it));
        host.run_ms(3000);
        assert_eq!(ended(&mut streams), 0);

        ready(elsewhere.logout_everywhere("0", None)).unwrap();
        ready(elsewhere.revoke_access_token(&users[1])).unwrap();
        ready(elsewhere.expire_claims("2")).unwrap();
        host.run_ms(750);
        let mut refusals =
            || streams.each_mut().map(|it| reason(it).map(|it| it.refusal().unwrap()));
        let expected = [Refusal::SessionEnded, Refusal::Revoked, Refusal::StaleClaims].map(Some);
        // A `select!` in a loop may ask again.
        for refusals in [refusals(), refusals()] {
            assert_eq!((&refusals[..3], refusals[3]), (&expected[..], None));
        }

        let mut late = host.open(&users[0]);
        host.run_ms(750);
        assert_eq!(reason(&mut late).unwrap().refusal(), Some(Refusal::SessionEnded));
    }
}

#[test]
fn it_outlives_its_token_but_keeps_no_idle_session_alive() {
    for is_forgotten in [false, true] {
        let host = Host::new();
        let (world, service) = (&host.world, host.world.service());
        let caller = Caller::new().grant(Grant::new().lifetime_secs(1000));
        let pair = ready(service.login_with(&claims_of("user:1"), &caller)).unwrap();
        let alone = service.mint(&claims_of("user:1"), None).unwrap();
        let [mut stream, mut alone] =
            [&pair.access_token, &alone].map(|it| host.open(&service.verify(it).unwrap()));
        let wait = |seconds: i64| {
            world.wait(seconds - 1);
            host.run_ms(1000);
        };
        wait(899);
        assert!(reason(&mut alone).is_none());
        refresh(&service, &pair).unwrap();
        wait(2);
        assert_eq!(reason(&mut alone).unwrap().refusal(), Some(Refusal::Expired));
        wait(997);
        assert!(reason(&mut stream).is_none());

        world.wait(1);
        if is_forgotten {
            ready(world.store.purge(world.call(), 9)).unwrap();
        }
        host.run_ms(750);
        assert_eq!(reason(&mut stream).unwrap().refusal(), Some(Refusal::SessionExpired));
    }
}

#[test]
fn it_sits_out_an_outage_for_a_minute() {
    for is_hanging in [false, true] {
        let host = Host::new();
        let mut streams = host.open_many(20);
        let outage = |millis| {
            let wire = &mut host.it.wire();
            (wire.hangs, wire.fails) = (if is_hanging { READS } else { &[] }, READS);
            millis
        };
        host.run_ms(1000);
        host.run_ms(outage(58_000));
        *host.it.wire() = Default::default();
        host.run_ms(5000);
        host.run_ms(outage(59_000));
        assert_eq!(ended(&mut streams), 0);
        host.run_ms(3000);
        for error in streams.iter_mut().map(|it| reason(it).unwrap()) {
            assert_eq!(error.remedy(), Remedy::Retry);
            assert!(is_hanging || error.to_string().contains("the store failed"), "{error}");
        }
    }
}

#[test]
fn streams_that_were_opened_together_are_checked_apart_and_within_a_minute() {
    let host = Host::new();
    let mut streams = host.open_many(1100);
    host.run_ms(4000);
    host.it.calls();
    for _ in 0..11 {
        host.run_ms(5000);
        let calls = host.it.calls();
        let of_changes = calls.iter().filter(|it| **it == Changes).count();
        assert!(of_changes == 20 && (105..=135).contains(&calls.len()), "{}", calls.len());
    }
    (0..1100).for_each(|user| host.world.bypass(&user.to_string()));
    host.run_ms(57_000);
    assert_eq!(ended(&mut streams), 1100);
}

#[test]
fn after_a_flush_streams_are_checked_some_at_a_time_and_a_known_change_goes_first() {
    let host = Host::new();
    let (world, mut streams) = (&host.world, host.open_many(1000));
    host.run_ms(4000);
    host.it.wire().fails = &[Changes];
    host.it.calls();
    host.run_ms(500);
    assert!((250..300).contains(&host.it.count(Load)));

    ready(world.service().logout_everywhere("999", None)).unwrap();
    *host.it.wire() = super::Wire { hangs: &[Load], fails: &[] };
    host.run_ms(500);
    assert_eq!(host.it.count(Load), 16);
    host.it.wire().hangs = &[];
    host.run_ms(250);
    assert!(reason(&mut streams[999]).is_some());

    host.run_ms(3000);
    host.it.calls();
    host.run_ms(500);
    assert!(host.it.count(Load) < 20);
    assert_eq!((ended(&mut streams), host.it.service.cache_stats().flushes), (1, 1));
}

#[test]
fn a_store_that_reports_no_changes_is_polled_at_a_bounded_rate() {
    let mut custom = None;
    let host = Host::with(|world, builder| {
        let store = custom.insert(ScriptedStore::over(&world.store));
        (store.is_remote, store.reports_changes, store.has_load_many) = (true, false, true);
        builder.store(store.clone())
    });
    let (custom, mut streams) = (custom.unwrap(), host.open_many(1000));
    host.run_ms(2000);
    custom.calls();
    ready(host.world.service().logout_everywhere("1", None)).unwrap();
    host.run_ms(3000);
    assert!((1500..1600).contains(&custom.count(Load)), "{}", custom.count(Load));
    assert!(reason(&mut streams[1]).is_some() && ended(&mut streams) == 1);
}

#[test]
fn thousands_of_logouts_at_once_end_their_streams_within_a_second() {
    let host = Host::new();
    let (elsewhere, mut streams) = (host.world.service(), host.open_many(5000));
    host.run_ms(1000);
    (0..3000)
        .for_each(|user| _ = ready(elsewhere.logout_everywhere(&user.to_string(), None)).unwrap());
    host.run_ms(1000);
    assert_eq!((ended(&mut streams), host.it.service.cache_stats().flushes), (3000, 0));
}

#[test]
fn one_task_serves_all_streams_and_only_while_there_are_any() {
    let host = Host::new();
    for _ in 0..2 {
        let mut streams = host.open_many(3);
        host.run_ms(1000);
        assert_eq!(host.it.tasks.count(), 1);
        streams.truncate(1);
        ready(host.world.service().logout_everywhere("0", None)).unwrap();
        host.run_ms(1500);
        assert_eq!(host.it.tasks.count(), 0);
    }
}

#[test]
fn streams_end_if_their_task_is_dropped_and_later_ones_get_another() {
    let host = Host::new();
    let mut first = host.open_many(1);
    host.it.tasks.take();
    assert_eq!(reason(&mut first[0]).unwrap().remedy(), Remedy::Retry);
    let mut second = host.open_many(1);
    host.run_ms(1000);
    assert_eq!((ended(&mut second), host.it.tasks.count()), (0, 1));
}

#[test]
fn it_ends_at_once_without_a_store_or_for_another_issuers_session() {
    let host = Host::new();
    let foreign = host.it.service.verify(r#"{"sub": "1", "exp": 1900000000, "sid": "x"}"#).unwrap();
    assert_eq!(reason(&mut host.open(&foreign)).unwrap().refusal(), Some(Refusal::UnknownSession));

    let service = TokenService::builder().validator(host.world.format()).build().unwrap();
    let (claims, host) =
        (host.world.signed_in("user:1"), Host { it: Instance { service, ..host.it }, ..host });
    assert_eq!(reason(&mut host.open(&claims)).unwrap().remedy(), Remedy::FixConfiguration);
    assert_eq!(host.it.tasks.count(), 0);
}

#[test]
fn one_users_many_streams_and_logouts_hold_up_nobody_else() {
    let host = Host { speed: 12, ..Host::new() };
    let (greedy, elsewhere) = (host.world.signed_in("greedy"), host.world.service());
    let _streams = Vec::from_iter((0..600).map(|_| host.open(&greedy)));
    let mut others = host.open_many(4);
    host.run_ms(10_000);
    for half_second in 0..260 {
        ready(elsewhere.logout_everywhere("greedy", greedy.sid.as_deref())).unwrap();
        if half_second == 10 {
            ready(elsewhere.logout_everywhere("0", None)).unwrap();
        }
        host.run_ms(500);
        assert!(half_second == 10 || ended(&mut others) == usize::from(half_second > 10));
    }
}

#[test]
fn when_the_store_is_back_in_time_no_stream_ends() {
    let host = Host::new();
    let mut streams = host.open_many(3000);
    host.run_ms(3000);
    host.it.wire().fails = READS;
    host.run_ms(58_000);
    host.it.wire().fails = &[];
    host.run_ms(8000);
    assert_eq!(ended(&mut streams), 0);
}
