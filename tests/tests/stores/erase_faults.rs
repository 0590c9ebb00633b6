//! An erasure takes all that it should, or says that it could not.

use std::sync::Once;
use std::time::{Duration, Instant};

use chrono::Utc;
use test_servers::{Postgres, Proxy, Redis, RedisCluster};
use tokenwheel::store::{Call, IsExpected, RecordStore};
use tokenwheel::*;

use crate::support::*;

async fn erase_if(store: &impl RecordStore, is_expected: IsExpected<'_>) -> Result<u64, Error> {
    store.erase(Call::at(Utc::now()).for_write(true), "user:1", is_expected).await
}

async fn erase(store: &impl RecordStore) -> Result<u64, Error> {
    erase_if(store, &|_| true).await
}

async fn add_tokens(store: &impl RecordStore, count: usize) {
    for id in (0..count).map(|it| it.to_string()) {
        store.store(&id, "user:1", &id, next_week(), &Default::default()).await.unwrap();
    }
}

fn add_other_keys(server: &Redis, count: usize) {
    let script = format!("for i = 1, {count} do redis.call('SET', 'other:' .. i, '') end");
    assert_eq!(server.command(&["EVAL", &script, "0"]), "");
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn redis_takes_the_prefix_as_text() {
    let server = Redis::start_volatile();
    let store = RedisRefreshStorage::connect(&server.url()).await.unwrap();
    let stores =
        ["a*", "a?", "[a]b", r"a\b", "ab"].map(|it| store.clone().with_prefix(it).unwrap());
    for store in &stores {
        add_tokens(store, 1).await;
    }
    for store in &stores {
        assert_eq!(erase(store).await.unwrap(), 1);
    }
    assert_eq!(server.command(&["KEYS", "*"]), "");
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn redis_keeps_no_entry_of_a_record_that_expired_or_is_damaged() {
    let server = Redis::start_volatile();
    let store = RedisRefreshStorage::connect(&server.url()).await.unwrap();
    let record = || server.command(&["KEYS", "*:r:*"]);
    store.store("old", "user:1", "family", next_week(), &Default::default()).await.unwrap();
    for key in [record(), server.command(&["KEYS", "*:t:*"])] {
        assert_eq!(server.command(&["PEXPIRE", &key, "0"]), "1");
    }
    session(&service(store.clone(), 0), 0).await;
    assert_eq!(server.command(&["SET", &record(), "junk"]), "OK");
    store.store("new", "user:1", "family", next_week(), &Default::default()).await.unwrap();

    assert_eq!(erase_if(&store, &|record| record.family == "family").await.unwrap(), 2);
    assert_eq!(server.command(&["KEYS", "*"]), CHANGES_KEY);
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn redis_names_a_command_that_the_acl_lacks_and_goes_on_once_it_has_it() {
    let server = Redis::start_volatile();
    let [url, _] = with_the_manuals_users(&server.url(), std::slice::from_ref(&server));
    let store = RedisRefreshStorage::connect(&url).await.unwrap();
    add_tokens(&store, 1).await;
    for (command, name) in [("scan", "SCAN"), ("srem", "srem")] {
        server.command(&["ACL", "SETUSER", "app", &format!("-{command}")]);
        assert_misconfigured(erase(&store).await, name);
        server.command(&["ACL", "SETUSER", "app", &format!("+{command}")]);
    }
    assert_eq!(erase(&store).await.unwrap(), 1);
    assert_eq!(server.command(&["KEYS", "*"]), "");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn redis_finishes_a_scan_that_takes_longer_than_the_timeout() {
    const TIMEOUT: Duration = Duration::from_secs(3);
    let server = Redis::start_volatile();
    let proxy = Proxy::start(server.port());
    let url = rerouted(&server.url(), server.port(), proxy.port());
    let store = RedisRefreshStorage::connect_with(&config(url, TIMEOUT)).await.unwrap();
    add_tokens(&store, 1).await;
    add_other_keys(&server, 70_000);

    proxy.delay(TIMEOUT / 30);
    let started = Instant::now();
    assert_eq!(erase(&store).await.unwrap(), 1);
    assert!(started.elapsed() > TIMEOUT, "the scan was too short to show that");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn redis_does_not_go_on_with_the_cursor_of_another_server() {
    let server = Redis::start();
    let store = RedisRefreshStorage::connect(&server.url()).await.unwrap();
    add_tokens(&store, 50).await;
    add_other_keys(&server, 10_000);

    let once = Once::new();
    let restarts = |_: &_| {
        once.call_once(|| server.restart());
        true
    };
    assert_retry(erase_if(&store, &restarts).await);
    assert_eq!(erase(&store).await.unwrap(), 50);
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn redis_does_not_scan_half_of_a_slot_that_is_moving() {
    let cluster = RedisCluster::start();
    let store = RedisRefreshStorage::connect(&cluster.url()).await.unwrap();
    let service = service(store.clone(), 0);
    service.logout(&session(&service, 0).await.refresh_token).await.unwrap();
    let holder = holder_of(&cluster, "1");
    let (from, to) = (&cluster.nodes()[holder], &cluster.nodes()[(holder + 1) % 3]);
    let slot = from.command(&["CLUSTER", "KEYSLOT", &key_beside("1")]);
    for (node, state, other) in [(to, "IMPORTING", from), (from, "MIGRATING", to)] {
        let id = other.command(&["CLUSTER", "MYID"]);
        assert_eq!(node.command(&["CLUSTER", "SETSLOT", &slot, state, &id]), "OK");
    }
    assert_retry(erase(&store).await);

    for node in [to, from] {
        assert_eq!(node.command(&["CLUSTER", "SETSLOT", &slot, "STABLE"]), "OK");
    }
    assert_eq!(erase(&store).await.unwrap(), 1);
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn postgres_fails_for_a_role_that_may_not_delete_or_see_the_rows() {
    let server = Postgres::start();
    add_tokens(&PgRefreshStorage::connect(&server.url()).await.unwrap(), 1).await;
    server.sql(
        "CREATE ROLE app LOGIN PASSWORD 'app';
        GRANT SELECT, INSERT, UPDATE ON tokenwheel_migrations, refresh_tokens TO app",
    );
    let url = format!("postgres://app:app@127.0.0.1:{}/postgres", server.port());
    let store = PgRefreshStorage::connect(&url).await.unwrap();
    assert_misconfigured(erase(&store).await, "permission denied");

    server.sql("GRANT DELETE ON refresh_tokens TO app; ALTER TABLE refresh_tokens ENABLE ROW LEVEL SECURITY");
    for command in ["SELECT", "UPDATE", "DELETE"] {
        assert_misconfigured(erase(&store).await, "CREATE POLICY");
        server.sql(&format!(
            "CREATE POLICY may_{command} ON refresh_tokens FOR {command} USING (true)"
        ));
    }
    assert_eq!(erase(&store).await.unwrap(), 1);
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn postgres_deletes_damaged_rows_behind_a_batch_that_stays() {
    let server = Postgres::start();
    let store = PgRefreshStorage::connect(&server.url()).await.unwrap();
    server.sql(
        "INSERT INTO refresh_tokens (id, user_id, expires_at, secret_hash, state)
        SELECT 's_' || lpad(n::text, 36, '0'), 'user:1', now(), '', '' FROM generate_series(1, 5001) n;
        INSERT INTO refresh_tokens (id, user_id, expires_at, secret_hash, state)
        VALUES ('junk', 'user:1', now(), '', ''), ('s_' || repeat('f', 36), 'user:1', 'infinity', '', '')",
    );
    let store = store.with_timeout(Duration::from_secs(60));
    assert_eq!(erase_if(&store, &|_| false).await.unwrap(), 2);
    assert_eq!(erase(&store).await.unwrap(), 5001);
}

#[tokio::test]
async fn turso_deletes_damaged_rows() {
    let (file, _folder) = new_file();
    let store = TursoRefreshStorage::connect(&file).await.unwrap();
    session(&service(store.clone(), 0), 0).await;
    let damage = "UPDATE tokenwheel_records SET metadata = 'junk';
        INSERT INTO tokenwheel_records VALUES ('junk', 'user:1', '', 1, 9e18, 0, '', '', '')";
    on_file(&file).await.execute_batch(damage).await.unwrap();
    add_tokens(&store, 1).await;
    assert_eq!(erase_if(&store, &|_| false).await.unwrap(), 2);
    assert_eq!(erase(&store).await.unwrap(), 1);
}

#[tokio::test]
async fn turso_overwrites_what_it_deletes_from_a_file() {
    let (file, _folder) = new_file();
    let store = TursoRefreshStorage::connect(&file).await.unwrap();
    add_tokens(&store, 3).await;
    assert_eq!(erase(&store).await.unwrap(), 3);
    eventually("a file without the subject", async || {
        let read = |end| std::fs::read(format!("{file}{end}")).unwrap();
        !["", "-wal"].map(read).concat().windows(6).any(|bytes| bytes == b"user:1")
    })
    .await;
}
