//! `RecordStore::changes`, where a server's transactions, plans and history come in. The conformance
//! suite has the plain cases.

use chrono::Utc;
use test_servers::{PgBouncer, Postgres, Proxy, Redis};
use tokenwheel::sqlx::{self, Connection, PgConnection};
use tokenwheel::store::{Call, Changes, RecordStore, Shard};
use tokenwheel::*;

use crate::redis_logouts::{FAST_SYNC, follow};
use crate::support::*;

pub(crate) async fn changes(store: &impl RecordStore, since: Option<&Changes>) -> Changes {
    let cursor = since.map(|it| &*it.cursor);
    store.changes(Call::at(Utc::now()).for_write(false), cursor).await.unwrap().unwrap()
}

fn assert_lists(changes: &Changes, users: &[&str]) {
    let shards = Vec::from_iter(users.iter().map(|user| Shard::of(&format!("user:{user}"))));
    assert_eq!((changes.is_complete, &changes.shards), (true, &shards));
}

async fn log_in_and_out(store: &(impl RecordStore + Clone + 'static), user: &str) {
    let service = service(store.clone(), 0);
    service.logout(&login(&service, user).await.unwrap().refresh_token).await.unwrap();
}

/// Asserts that a read since `old` admits its gap, and that the read after it is whole again.
async fn assert_gap(store: &(impl RecordStore + Clone + 'static), old: &Changes) {
    let new = changes(store, Some(old)).await;
    assert!(!new.is_complete, "from {old:?} to {new:?}");
    log_in_and_out(store, "next").await;
    assert_lists(&changes(store, Some(&new)).await, &["next"]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn postgres_reports_a_change_that_commits_after_a_later_one() {
    let server = Postgres::start();
    let store = PgRefreshStorage::connect(&server.url()).await.unwrap();
    // The slow logout writes its row, and then waits for the gate.
    server.sql(
        "CREATE FUNCTION pass() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN PERFORM pg_advisory_xact_lock(1); RETURN NULL; END';
        CREATE TRIGGER gate AFTER UPDATE ON refresh_tokens FOR EACH ROW
            WHEN (NEW.user_id = 'user:slow') EXECUTE FUNCTION pass()",
    );
    let mut gate = PgConnection::connect(&server.url()).await.unwrap();
    sqlx::raw_sql("SELECT pg_advisory_lock(1)").execute(&mut gate).await.unwrap();

    let mut last = changes(&store, None).await;
    let overtake = async {
        let waiting = "SELECT count(*) FROM pg_locks WHERE NOT granted";
        eventually("the slow logout", async || server.sql(waiting) == "1").await;
        for user in ["fast", "faster"] {
            log_in_and_out(&store, user).await;
            last = changes(&store, Some(&last)).await;
            assert_lists(&last, &[user]);
        }
        gate.close().await.unwrap();
    };
    tokio::join!(log_in_and_out(&store, "slow"), overtake);

    let next = changes(&store, Some(&last)).await;
    assert_lists(&next, &["slow"]);
    assert_lists(&changes(&store, Some(&next)).await, &[]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn postgres_reads_only_the_index_of_changes_whatever_its_statistics_and_plan() {
    let server = Postgres::start_with(&["shared_preload_libraries=auto_explain", "autovacuum=off"]);
    PgRefreshStorage::connect(&server.url()).await.unwrap();
    let fill = "INSERT INTO refresh_tokens (id, expires_at, secret_hash, state, changed_in)
        SELECT 's_0000' || n, now() + '1 day', '', '', CASE WHEN n % 3 = 0 THEN n % 300 END
        FROM generate_series(1, 30000) n";
    // Analysed while empty, then when large, and then when every row has been changed.
    let all_changed = "UPDATE refresh_tokens SET changed_in = lock_order % 300; ANALYZE";
    for step in [&format!("ANALYZE; {fill}"), "ANALYZE", all_changed] {
        server.sql(step);
        for plan in ["force_custom_plan", "force_generic_plan"] {
            let options = format!("-c auto_explain.log_min_duration=0 -c plan_cache_mode={plan}");
            let url = format!("{}?options={options}", server.url());
            let store = PgRefreshStorage::connect(&url).await.unwrap();
            let before = server.log().len();
            changes(&store, Some(&changes(&store, None).await)).await;

            let log = &server.log()[before..];
            let by_index = log.matches("Index Cond: ((changed_in >=").count();
            assert!(by_index == 2 && !log.contains("Seq Scan"), "{step}, {plan}: {log}");
        }
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn postgres_admits_a_gap_after_more_changes_than_it_lists() {
    let server = Postgres::start();
    let store = PgRefreshStorage::connect(&server.url()).await.unwrap();
    let old = changes(&store, None).await;
    server.sql(
        "INSERT INTO refresh_tokens (id, expires_at, secret_hash, state, changed_in)
        SELECT 's_0000' || n, now() + '1 day', '', '', txid_current() FROM generate_series(0, 20000) n",
    );
    assert_gap(&store, &old).await;
}

/// A pooler hides the crash from its clients, and the server keeps its start time.
#[tokio::test]
#[ignore = "needs PostgreSQL and PgBouncer; run `cargo xtask test`"]
async fn postgres_admits_a_gap_after_a_crash_but_not_for_another_connection() {
    let server = Postgres::start();
    let bouncer = PgBouncer::start_with(&server, "server_login_retry = 0.1\n");
    let store = PgRefreshStorage::connect(&(bouncer.url() + "?pgbouncer=true")).await.unwrap();
    let old = changes(&store, None).await;
    assert_lists(
        &changes(&PgRefreshStorage::connect(&server.url()).await.unwrap(), Some(&old)).await,
        &[],
    );

    server.crash_a_process();
    eventually("the pooler", async || store.get("a").await.is_ok()).await;
    log_in_and_out(&store, "1").await;
    assert_gap(&store, &old).await;
}

/// The standby gives out transaction ids again that the cursor has passed.
#[tokio::test]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn postgres_admits_a_gap_after_a_failover_to_a_lagging_standby() {
    let primary = Postgres::start();
    let store = PgRefreshStorage::connect(&primary.url()).await.unwrap();
    let link = Proxy::start(primary.port());
    let standby = Postgres::start_standby(link.port());
    drop(link);
    log_in_and_out(&store, "lost").await;
    let old = changes(&store, None).await;

    standby.promote();
    let store = PgRefreshStorage::connect(&standby.url()).await.unwrap();
    for user in ["hidden", "seen"] {
        log_in_and_out(&store, user).await;
    }
    assert_gap(&store, &old).await;
}

/// The replica gives out scores again that the cursor has passed. A pool does not tell of its new
/// connections, so only the server can show it.
#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn redis_admits_a_gap_after_a_failover_to_a_lagging_replica_and_with_a_new_set() {
    let (master, replica) = (Redis::start_with(FAST_SYNC), Redis::start_with(FAST_SYNC));
    let store = RedisRefreshStorage::new(redis_pool(&master.url(), 1));
    log_in_and_out(&store, "copied").await;
    follow(&replica, master.port()).await;
    replica.command(&["REPLICAOF", "NO", "ONE"]);
    log_in_and_out(&store, "lost").await;
    let old = changes(&store, None).await;

    let store = RedisRefreshStorage::new(redis_pool(&replica.url(), 1));
    for user in ["hidden", "seen"] {
        log_in_and_out(&store, user).await;
    }
    assert_gap(&store, &old).await;

    // A new set starts at a random score, above the old one's or below.
    for _ in 0..8 {
        let old = changes(&store, None).await;
        assert_eq!(replica.command(&["DEL", CHANGES_KEY]), "1");
        log_in_and_out(&store, "1").await;
        assert_gap(&store, &old).await;
    }
}

/// Streams go by the shards that are listed, and only then ask about all the others.
#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn redis_lists_the_change_that_made_its_set() {
    let server = Redis::start();
    let store = RedisRefreshStorage::connect(&server.url()).await.unwrap();
    assert_eq!(store.changes(Call::at(Utc::now()), None).await.unwrap(), None);
    store.revoke_all_for_user("client:1").await.unwrap();
    assert_eq!(changes(&store, None).await.shards, [Shard::of("client:1")]);
}
