//! What live checks cost a server, and what they do when it stalls or is demoted.

use std::time::{Duration, Instant};

use test_servers::{PgBouncer, Postgres, Proxy, Redis, Sqld};
use tokenwheel::store::RecordStore;
use tokenwheel::*;
use tokio::time::{sleep, timeout};

use crate::support::*;

const OVER_A_LEASE: Duration = Duration::from_millis(30);

/// `statements` counts on the wire, and `writes` changes with each write that the server takes.
async fn checks_cost_what_is_promised(
    store: impl RecordStore + 'static,
    statements: impl Fn() -> u64,
    writes: impl Fn() -> String,
) {
    let service = service(store, 0);
    let token = session(&service, 0).await.access_token;
    let (check, written) = (async || _ = service.verify_live(&token).await.unwrap(), writes());
    // The first prepares the statement.
    check().await;
    for _ in 0..5 {
        sleep(OVER_A_LEASE).await;
        let before = statements();
        check().await;
        assert_eq!(statements() - before, 1, "a quiet instance");
    }

    warm(&service, &[&token]).await;
    let (before, stats, start) = (statements(), service.cache_stats(), Instant::now());
    for _ in 0..300 {
        check().await;
        sleep(Duration::from_millis(1)).await;
    }
    // A read is sent ahead, but no sooner than half a lease after the last. A pause of this thread
    // makes the instance quiet, which costs a miss.
    let (spent, misses) = (statements() - before, service.cache_stats().misses - stats.misses);
    let reads = 2 + start.elapsed().as_millis() as u64 / 12;
    assert!(spent <= reads + misses && misses < 100, "{spent} statements, {misses} misses");

    eventually("an idle instance's silence", async || {
        let before = statements();
        sleep(Duration::from_millis(600)).await;
        statements() == before
    })
    .await;
    assert_eq!(writes(), written);
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn a_quiet_instance_asks_once_a_busy_one_seldom_and_an_idle_one_never_on_redis() {
    let server = Redis::start_volatile();
    let proxy = Proxy::start(server.port());
    let url = rerouted(&server.url(), server.port(), proxy.port());
    let writes = || {
        let info = server.command(&["INFO", "persistence"]);
        info.lines().find(|line| line.starts_with("rdb_changes_since")).unwrap().to_owned()
    };
    let store = RedisRefreshStorage::connect(&url).await.unwrap();
    checks_cost_what_is_promised(store, || proxy.round_trips(), writes).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and PgBouncer; run `cargo xtask test`"]
async fn a_quiet_instance_asks_once_a_busy_one_seldom_and_an_idle_one_never_on_postgres() {
    let server = Postgres::start_with(&["autovacuum=off"]);
    let bouncer = PgBouncer::start(&server);
    let writes = || server.sql("SELECT txid_current_snapshot()");
    // Behind PgBouncer, each statement takes four round trips.
    for (url, port, trips) in [
        (server.url() + "?pool_size=1", server.port(), 1),
        (bouncer.url() + "?pool_size=1&pgbouncer=true", bouncer.port(), 4),
    ] {
        let proxy = Proxy::start(port);
        let store = PgRefreshStorage::connect(&rerouted(&url, port, proxy.port())).await.unwrap();
        checks_cost_what_is_promised(store, || proxy.round_trips() / trips, writes).await;
    }
}

#[tokio::test]
#[ignore = "needs sqld; run `cargo xtask test`"]
async fn a_quiet_instance_asks_once_a_busy_one_seldom_and_an_idle_one_never_on_sqld() {
    let server = Sqld::start();
    let proxy = Proxy::start(server.port());
    let url = rerouted(&server.url(), server.port(), proxy.port());
    let store = TursoRefreshStorage::connect(&url).await.unwrap();
    // A token that may only read shows elsewhere that nothing is written.
    checks_cost_what_is_promised(store, || proxy.round_trips(), String::new).await;
}

/// After `fault`, the cache passes nothing, however busy the instance is.
async fn gives_retry(store: impl RecordStore + 'static, fault: impl FnOnce()) {
    let service = service(store, 0);
    let token = session(&service, 0).await.access_token;
    warm(&service, &[&token]).await;
    fault();
    sleep(OVER_A_LEASE).await;
    let checks = futures_util::future::join_all((0..4).map(|_| service.verify_live(&token)));
    checks.await.into_iter().for_each(assert_retry);
}

#[tokio::test]
#[ignore = "needs Redis and PostgreSQL; run `cargo xtask test`"]
async fn a_server_that_was_demoted_keeps_no_cache_going() {
    let server = Redis::start_volatile();
    let nobody = Proxy::start(server.port()).port().to_string();
    let demote = || _ = server.command(&["REPLICAOF", "127.0.0.1", &nobody]);
    gives_retry(RedisRefreshStorage::connect(&server.url()).await.unwrap(), demote).await;

    let server = Postgres::start();
    gives_retry(PgRefreshStorage::connect(&server.url()).await.unwrap(), || server.demote()).await;
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn a_stalled_store_gives_retry_and_then_a_stream_still_ends() {
    let server = Redis::start_volatile();
    let store = RedisRefreshStorage::connect(&server.url()).await.unwrap();
    let (issuer, brief) = (service(store.clone(), 0), store.with_timeout(Duration::from_secs(1)));
    let (watcher, pair) = (service(brief.clone(), 0), session(&issuer, 0).await);
    let end = wait_for_end(&watcher, &watcher.verify_live(&pair.access_token).await.unwrap());

    gives_retry(brief, || server.stall()).await;
    server.resume();
    issuer.logout(&pair.refresh_token).await.unwrap();
    let reason = timeout(Duration::from_secs(30), end).await.unwrap();
    assert_eq!(reason.refusal(), Some(Refusal::SessionEnded));
}
