//! Logouts do not get in each other's way, nor in the way of caches and streams.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use futures_util::future::{join_all, try_join_all};
use futures_util::{FutureExt, join};
use test_servers::{Postgres, Proxy, Redis};
use tokenwheel::store::RecordStore;
use tokenwheel::*;
use tokio::time::{sleep, timeout};

use crate::changes::changes;
use crate::support::*;

/// On a busy machine, the default timeout would make these tests about speed.
const PATIENCE: Duration = Duration::from_secs(60);

async fn log_in_and_out(service: &TokenService, user: &str) {
    let pair = login(service, user).await.unwrap();
    assert!(service.logout(&pair.refresh_token).await.unwrap());
}

/// Runs `work`, and beside it `chore` over and over.
async fn beside<T>(chore: impl AsyncFn(), work: impl Future<Output = T>) -> T {
    let is_done = AtomicBool::new(false);
    let chores = async {
        while !is_done.load(SeqCst) {
            chore().await;
        }
    };
    join!(work.inspect(|_| is_done.store(true, SeqCst)), chores).0
}

async fn a_distant_logout_takes_no_more_round_trips_beside_others<
    S: RecordStore + Clone + 'static,
>(
    port: u16,
    connect: &impl AsyncFn(u16) -> S,
) {
    let far = Proxy::start(port);
    let (near, distant) = (service(connect(port).await, 0), service(connect(far.port()).await, 0));
    log_in_and_out(&distant, "prepares its statements").await;
    far.delay(Duration::from_millis(50));
    let round_trips = async || {
        let (pair, before) = (login(&near, "far").await.unwrap(), far.round_trips());
        assert!(distant.logout(&pair.refresh_token).await.unwrap());
        far.round_trips() - before
    };
    assert_eq!(round_trips().await, 2);
    let others =
        async || _ = join_all(["1", "2", "3", "4"].map(|it| log_in_and_out(&near, it))).await;
    for _ in 0..3 {
        assert_eq!(beside(others, round_trips()).await, 2);
    }
}

async fn made_up_ids_record_no_change(store: impl RecordStore + Clone + 'static) {
    let (ours, elsewhere) = (service(store.clone(), 0), service(MemoryRefreshStorage::new(), 0));
    session(&ours, 0).await;
    let before = changes(&store, None).await;
    join_all((0..100).map(async |_| {
        let pair = session(&elsewhere, 0).await;
        let id = elsewhere.verify(&pair.access_token).unwrap().sid.clone().unwrap();
        assert!(!ours.revoke_session("user:1", &id).await.unwrap());
        assert!(!ours.logout(&pair.refresh_token).await.unwrap());
    }))
    .await;
    let after = changes(&store, Some(&before)).await;
    assert_eq!((after.is_complete, after.shards), (true, Vec::new()));
}

async fn ten_instances_log_out_and_none_forgets_its_cache<S: RecordStore + Clone + 'static>(
    port: u16,
    connect: &impl AsyncFn(u16) -> S,
) {
    let link = Proxy::start(port);
    let mut instances = Vec::new();
    for _ in 0..10 {
        let service = service(connect(link.port()).await, 0);
        let token = login(&service, "stays").await.unwrap().access_token;
        warm(&service, &[&token]).await;
        instances.push((service, token));
    }
    link.delay(Duration::from_millis(2));
    join_all(instances.iter().enumerate().map(async |(instance, (service, token))| {
        let check = async || {
            try_join_all([(); 2].map(|()| service.verify_live(token))).await.unwrap();
            sleep(Duration::from_millis(5)).await;
        };
        let client = async |client| {
            for turn in 0..15 {
                log_in_and_out(service, &format!("{instance}.{client}.{turn}")).await;
            }
        };
        beside(check, join_all([client(0), client(1)])).await;
        // To be warm, it must have read all the changes.
        warm(service, &[token]).await;
        assert_eq!(service.cache_stats().flushes, 0);
    }))
    .await;
}

/// `connect` opens a store through a loopback port.
async fn logouts_disturb_nobody<S: RecordStore + Clone + 'static>(
    port: u16,
    connect: impl AsyncFn(u16) -> S,
) {
    a_distant_logout_takes_no_more_round_trips_beside_others(port, &connect).await;
    made_up_ids_record_no_change(connect(port).await).await;
    ten_instances_log_out_and_none_forgets_its_cache(port, &connect).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn logouts_disturb_nobody_on_redis() {
    let server = Redis::start_volatile();
    let url = |port| rerouted(&server.url(), server.port(), port);
    let connect =
        async |port| RedisRefreshStorage::connect_with(&config(url(port), PATIENCE)).await.unwrap();
    logouts_disturb_nobody(server.port(), connect).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn logouts_disturb_nobody_on_postgres() {
    let server = Postgres::start();
    let url = |port| rerouted(&server.url(), server.port(), port) + "?pool_size=4";
    let connect =
        async |port| PgRefreshStorage::connect_with(&config(url(port), PATIENCE)).await.unwrap();
    logouts_disturb_nobody(server.port(), connect).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn of_5000_streams_the_300_that_log_out_end_also_after_redis_was_full() {
    let server = Redis::start_volatile();
    let connect = async || service(RedisRefreshStorage::connect(&server.url()).await.unwrap(), 0);
    let (issuer, watcher, mut pairs) = (connect().await, connect().await, Vec::new());
    for users in Vec::from_iter((0..5000).map(|user| user.to_string())).chunks(100) {
        pairs.extend(try_join_all(users.iter().map(|user| login(&issuer, user))).await.unwrap());
    }
    // HELLO goes along with each check of a stream, and with no login.
    let asked = || {
        let stats = server.command(&["INFO", "commandstats"]);
        let calls = stats.lines().find_map(|line| line.strip_prefix("cmdstat_hello:calls="));
        calls.map_or(0, |rest| rest.split(',').next().unwrap().parse::<u32>().unwrap())
    };
    let watch =
        |pair: &TokenPair| wait_for_end(&watcher, &watcher.verify(&pair.access_token).unwrap());
    let mut streams = Vec::from_iter(pairs.iter().map(watch));
    eventually("a check of each stream", async || asked() >= 5000).await;

    let mut log_out = async |count: usize| {
        let (leaving, ends) =
            (pairs.split_off(pairs.len() - count), streams.split_off(streams.len() - count));
        try_join_all(leaving.iter().map(|pair| issuer.logout(&pair.refresh_token))).await.unwrap();
        // Without a report of the changes, they would end over half a minute.
        for reason in timeout(Duration::from_secs(5), join_all(ends)).await.unwrap() {
            assert_eq!(reason.refusal(), Some(Refusal::SessionEnded));
        }
    };
    log_out(300).await;
    server.command(&["CONFIG", "SET", "maxmemory", "1"]);
    log_out(1).await;
    server.command(&["CONFIG", "SET", "maxmemory", "0"]);
    log_out(300).await;

    assert_eq!(watcher.cache_stats().flushes, 0);
    assert!(streams.into_iter().all(|stream| stream.now_or_never().is_none()));
}
