//! The one suite, on every set-up.

use std::time::Duration;

use store_conformance::Suite;
use test_servers::{PgBouncer, Postgres, Redis, RedisCluster, RedisSentinel, Version};
use tokenwheel::store::RecordStore;
use tokenwheel::*;

use crate::support::{config, on_pg_pool, redis_pool};

/// The suite is about results. On a busy machine, the default timeout would make it about speed.
const PATIENCE: Duration = Duration::from_secs(60);

/// The suite makes twenty sessions a round, which is more than a batch on Redis or Turso.
/// PostgreSQL's batches are larger, and `crowds` covers them.
const ROUNDS: usize = 60;

async fn passes(store: impl RecordStore + 'static) {
    let suite = Suite::new(store);
    let suite = match std::env::var_os(Version::DEFAULT_VARIABLE) {
        _ if crate::LONG => suite,
        // Another version of a server runs the same statements.
        Some(_) => suite.rounds(ROUNDS / 6),
        None => suite.rounds(ROUNDS),
    };
    let report = suite.run().await;
    report.assert_passed();
    assert_eq!(report.skipped().count(), 0, "{report}");
}

async fn redis_at(url: String) -> RedisRefreshStorage {
    RedisRefreshStorage::connect_with(&config(url, PATIENCE)).await.unwrap()
}

async fn postgres_at(url: String) -> PgRefreshStorage {
    PgRefreshStorage::connect_with(&config(url, PATIENCE)).await.unwrap()
}

async fn turso_at(url: String) -> TursoRefreshStorage {
    TursoRefreshStorage::connect_with(&config(url, PATIENCE)).await.unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn turso_in_a_file() {
    let folder = tempfile::tempdir().unwrap();
    passes(turso_at(folder.path().join("a.db").display().to_string()).await).await;
}

#[tokio::test]
async fn turso_on_the_applications_connection() {
    let database = libsql::Builder::new_local(":memory:").build().await.unwrap();
    let store = TursoRefreshStorage::new(std::sync::Arc::new(database.connect().unwrap()));
    store.migrate().await.unwrap();
    passes(store.with_timeout(PATIENCE)).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs sqld; run `cargo xtask test`"]
async fn turso_on_sqld() {
    let server = test_servers::Sqld::start();
    passes(turso_at(server.url()).await).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn postgres() {
    let server = Postgres::start();
    passes(postgres_at(server.url()).await).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn postgres_on_the_applications_pool_at_repeatable_read() {
    let server = Postgres::start();
    server.sql("ALTER DATABASE postgres SET default_transaction_isolation = 'repeatable read'");
    let store = on_pg_pool(&server.url(), 8).await;
    store.migrate().await.unwrap();
    passes(store.with_timeout(PATIENCE)).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL and PgBouncer; run `cargo xtask test`"]
async fn postgres_behind_pgbouncer() {
    let server = Postgres::start();
    let bouncer = PgBouncer::start(&server);
    passes(postgres_at(format!("{}?pgbouncer=true&pool_size=8", bouncer.url())).await).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn redis() {
    let server = Redis::start_volatile();
    passes(redis_at(server.url()).await).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn redis_on_the_applications_pool() {
    let server = Redis::start_volatile();
    passes(RedisRefreshStorage::new(redis_pool(&server.url(), 8)).with_timeout(PATIENCE)).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn redis_cluster() {
    let cluster = RedisCluster::start();
    passes(redis_at(cluster.url()).await).await;
    for node in cluster.nodes() {
        assert_ne!(node.command(&["DBSIZE"]).trim(), "0");
        assert!(!node.command(&["INFO", "errorstats"]).contains("CROSSSLOT"));
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn redis_sentinel() {
    let servers = RedisSentinel::start();
    passes(redis_at(servers.url()).await).await;
}
