//! Live checks from memory, where a server's roles, limits and replicas come in. The conformance suite
//! has the plain cases, on every set-up.

use std::time::Duration;

use chrono::{TimeDelta, Utc};
use test_servers::{PgBouncer, Postgres, Proxy, Redis, RedisCluster, Sqld};
use tokenwheel::store::{RecordStore, Severity};
use tokenwheel::*;

use crate::redis_logouts::{FAST_SYNC, follow};
use crate::support::*;

const INTERVAL: TimeDelta = TimeDelta::milliseconds(500);

/// A service that only verifies, with `max_staleness_ms = 500`.
fn verifier(store: impl RecordStore + 'static, clock: &ManualClock) -> TokenService {
    let generator = PasetoGenerator::with_symmetric_key([7; 32], Default::default());
    let builder = TokenService::builder().validator(generator.validator().unwrap());
    let builder = builder.store(store).clock(clock.clone());
    builder.max_staleness(Duration::from_millis(500)).build().unwrap()
}

async fn redis_at(url: &str) -> RedisRefreshStorage {
    RedisRefreshStorage::connect(url).await.unwrap()
}

/// Checks the token three times, and returns how many of those were answered from memory.
async fn hits(cache: &TokenService, pair: &TokenPair) -> u64 {
    let before = cache.cache_stats().hits;
    for _ in 0..3 {
        cache.verify_live(&pair.access_token).await.unwrap();
    }
    cache.cache_stats().hits - before
}

async fn assert_logout_is_seen(
    (issuer, cache): (&TokenService, &TokenService),
    pair: &TokenPair,
    clock: &ManualClock,
) {
    assert!(issuer.logout(&pair.refresh_token).await.unwrap());
    clock.advance(INTERVAL);
    let refused = cache.verify_live(&pair.access_token).await.unwrap_err();
    assert_eq!(refused.refusal(), Some(Refusal::SessionEnded));
}

/// Without a log it asks the store each time, and with another instance's log it caches.
async fn a_reader_works(
    writer: impl RecordStore + Clone + 'static,
    reader: impl RecordStore + 'static,
) {
    let clock = ManualClock::new(Utc::now());
    let (issuer, reader) = (service(writer.clone(), 0), verifier(reader, &clock));
    let verdict = async || {
        reader.diagnose().await.into_iter().find(|it| it.check == "cache").unwrap().severity
    };
    let pair = session(&issuer, 0).await;
    assert_eq!((hits(&reader, &pair).await, verdict().await), (0, Severity::Warning));
    assert_logout_is_seen((&issuer, &reader), &pair, &clock).await;

    let pair = session(&issuer, 0).await;
    assert_eq!(hits(&verifier(writer, &clock), &pair).await, 2);
    clock.advance(TimeDelta::seconds(1));
    assert_eq!((hits(&reader, &pair).await, verdict().await), (2, Severity::Ok));
    assert_logout_is_seen((&issuer, &reader), &pair, &clock).await;
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn the_manuals_read_only_user_on_redis_and_on_a_cluster() {
    let manual = include_str!("../../../docs/storage.md");
    let user = manual.lines().find_map(|line| line.strip_prefix("user verifier ")).unwrap();
    let acl = ["ACL", "SETUSER", "verifier", "+cluster|slots", "+asking"];
    let acl = Vec::from_iter(acl.into_iter().chain(user.split(' ')));
    let (server, cluster) = (Redis::start_volatile(), RedisCluster::start());
    for node in cluster.nodes().iter().chain([&server]) {
        assert_eq!(node.command(&acl), "OK");
    }
    for url in [server.url(), cluster.url()] {
        let reader = redis_at(&url.replacen("://", "://verifier:PASSWORD@", 1)).await;
        a_reader_works(redis_at(&url).await, reader).await;
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn a_read_only_role_on_postgres() {
    for limit in [
        "GRANT SELECT ON ALL TABLES IN SCHEMA public TO reader",
        "GRANT ALL ON ALL TABLES IN SCHEMA public TO reader;
        ALTER ROLE reader SET default_transaction_read_only = on",
    ] {
        let server = Postgres::start();
        let writer = PgRefreshStorage::connect(&server.url()).await.unwrap();
        server.sql(&format!("CREATE ROLE reader LOGIN PASSWORD 'reader'; {limit}"));
        let url = format!("postgres://reader:reader@127.0.0.1:{}/postgres", server.port());
        a_reader_works(writer, PgRefreshStorage::connect(&url).await.unwrap()).await;
    }
}

#[tokio::test]
async fn a_read_only_connection_to_a_turso_file() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("a.db").display().to_string();
    let writer = TursoRefreshStorage::connect(&file).await.unwrap();
    let database = libsql::Builder::new_local(file).flags(libsql::OpenFlags::SQLITE_OPEN_READ_ONLY);
    let reader = TursoRefreshStorage::new(database.build().await.unwrap().connect().unwrap());
    a_reader_works(writer, reader).await;
}

/// `round_trips` counts on the wire.
async fn only_the_log_is_read(
    store: impl RecordStore + Clone + 'static,
    round_trips: impl Fn() -> u64,
) -> u64 {
    let clock = ManualClock::new(Utc::now());
    let (issuer, cache) = (service(store.clone(), 0), verifier(store, &clock));
    let pairs = [session(&issuer, 0).await, session(&issuer, 0).await];
    for pair in &pairs {
        assert_eq!(hits(&cache, pair).await, 2);
    }
    let before = round_trips();
    for _ in 0..10 {
        clock.advance(INTERVAL);
        assert_eq!(hits(&cache, &pairs[0]).await + hits(&cache, &pairs[1]).await, 6);
    }
    let spent = round_trips() - before;
    assert_logout_is_seen((&issuer, &cache), &pairs[0], &clock).await;
    spent
}

#[tokio::test]
#[ignore = "needs Redis, PostgreSQL and PgBouncer; run `cargo xtask test`"]
async fn sixty_checks_in_ten_intervals_are_ten_reads_on_redis_and_postgres() {
    let (redis, postgres) = (Redis::start_volatile(), Postgres::start());
    let proxy = Proxy::start(redis.port());
    let store = redis_at(&rerouted(&redis.url(), redis.port(), proxy.port())).await;
    assert_eq!(only_the_log_is_read(store, || proxy.round_trips()).await, 10);

    // Behind PgBouncer, each statement takes four round trips.
    let bouncer = PgBouncer::start(&postgres);
    for (url, port, expected) in [
        (postgres.url(), postgres.port(), 10),
        (bouncer.url() + "?pgbouncer=true", bouncer.port(), 40),
    ] {
        let proxy = Proxy::start(port);
        let store = PgRefreshStorage::connect(&rerouted(&url, port, proxy.port())).await.unwrap();
        assert_eq!(only_the_log_is_read(store, || proxy.round_trips()).await, expected);
    }
}

#[tokio::test]
#[ignore = "needs sqld; run `cargo xtask test`"]
async fn sixty_checks_in_ten_intervals_are_ten_reads_on_a_turso_server() {
    let server = Sqld::start();
    let proxy = Proxy::start(server.port());
    let url = rerouted(&server.url(), server.port(), proxy.port());
    let store = TursoRefreshStorage::connect(&url).await.unwrap();
    assert_eq!(only_the_log_is_read(store, || proxy.round_trips()).await, 10);
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn a_logout_reaches_the_caches_when_redis_is_full_or_has_evicted_the_log() {
    for is_full in [true, false] {
        let (server, clock) = (Redis::start_volatile(), ManualClock::new(Utc::now()));
        let store = redis_at(&server.url()).await;
        let (issuer, cache) = (service(store.clone(), 0), verifier(store, &clock));
        let pair = session(&issuer, 0).await;
        assert_eq!(hits(&cache, &pair).await, 2);
        match is_full {
            true => assert_eq!(server.command(&["CONFIG", "SET", "maxmemory", "1"]), "OK"),
            false => {
                let log = format!("tokenwheel:1:{{0000}}:r:s_{:036}", 0);
                assert_eq!(server.command(&["DEL", &log]), "1");
            }
        }
        assert_logout_is_seen((&issuer, &cache), &pair, &clock).await;
        assert_eq!(cache.cache_stats().flushes, 1);
    }
}

#[tokio::test]
#[ignore = "needs Redis and PostgreSQL; run `cargo xtask test`"]
async fn a_log_from_a_replica_is_no_read() {
    let clock = ManualClock::new(Utc::now());
    let (master, demoted) = (Redis::start_with(FAST_SYNC), Redis::start_with(FAST_SYNC));
    let cache = verifier(redis_at(&demoted.url()).await, &clock);
    let issuer = service(redis_at(&master.url()).await, 0);
    follow(&master, demoted.port()).await;
    let pair = session(&service(redis_at(&demoted.url()).await, 0), 0).await;
    assert_eq!(hits(&cache, &pair).await, 2);
    eventually("replication", async || master.command(&["DBSIZE"]) == "3").await;
    master.command(&["REPLICAOF", "NO", "ONE"]);
    demoted.command(&["REPLICAOF", "127.0.0.1", &Proxy::start(master.port()).port().to_string()]);
    assert!(issuer.logout(&pair.refresh_token).await.unwrap());
    clock.advance(INTERVAL);
    assert_retry(cache.verify_live(&pair.access_token).await);

    let server = Postgres::start();
    let store = PgRefreshStorage::connect(&server.url()).await.unwrap();
    let (pair, cache) = (session(&service(store.clone(), 0), 0).await, verifier(store, &clock));
    assert_eq!(hits(&cache, &pair).await, 2);
    server.demote();
    clock.advance(INTERVAL);
    assert_retry(cache.verify_live(&pair.access_token).await);
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn a_stalled_store_gives_retry_and_then_a_stream_still_ends() {
    let (server, clock) = (Redis::start_volatile(), ManualClock::new(Utc::now()));
    let brief = config(server.url(), Duration::from_secs(1));
    let cache = verifier(RedisRefreshStorage::connect_with(&brief).await.unwrap(), &clock);
    let issuer = service(redis_at(&server.url()).await, 0);
    let pair = session(&issuer, 0).await;
    let end = wait_for_end(&cache, &cache.verify_live(&pair.access_token).await.unwrap());

    server.stall();
    clock.advance(INTERVAL);
    assert_retry(cache.verify_live(&pair.access_token).await);
    server.resume();
    issuer.logout(&pair.refresh_token).await.unwrap();
    let reason = tokio::time::timeout(Duration::from_secs(60), end).await.unwrap();
    assert_eq!(reason.refusal(), Some(Refusal::SessionEnded));
}
