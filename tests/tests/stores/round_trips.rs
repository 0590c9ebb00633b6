//! A refresh is one read and one write, and a live check without a cache one read, counted on the wire.

use test_servers::{Postgres, Proxy, Redis, RedisCluster, RedisSentinel, Sqld};
use tokenwheel::store::RecordStore;
use tokenwheel::*;

use crate::support::{refresh, rerouted, session, uncached};

const REFRESHES: u64 = 20;

/// By how much `count` grows over the refreshes, once connections and statements are in place.
async fn growth(
    store: impl RecordStore + 'static,
    live_check: u64,
    count: impl Fn() -> u64,
) -> u64 {
    let service = uncached(store, 0);
    let (claims, grant) =
        (ClaimsBuilder::new().user("1").build().unwrap(), Grant::new().scope("a"));
    let granted = service.login_with(&claims, &Caller::new().grant(grant)).await.unwrap();
    let mut pairs = [session(&service, 2).await, granted];
    let before = count();
    for turn in 0..REFRESHES as usize {
        pairs[turn % 2] = refresh(&service, &pairs[turn % 2].refresh_token).await.unwrap();
    }
    let refreshes = count() - before;

    let check = async |pair: &TokenPair| _ = service.verify_live(&pair.access_token).await.unwrap();
    // The first loads the script or prepares the statement.
    check(&pairs[0]).await;
    let before = count();
    check(&pairs[0]).await;
    assert_eq!(count() - before, live_check);

    // A session whose claims were changed may take a second read for a refresh, and nothing else.
    service.expire_claims("user:1").await.unwrap();
    let mut changed = refresh(&service, &pairs[0].refresh_token).await.unwrap();
    let before = count();
    changed = refresh(&service, &changed.refresh_token).await.unwrap();
    assert!(count() - before <= 3);
    check(&changed).await;
    let before = count();
    check(&changed).await;
    assert_eq!(count() - before, live_check);
    refreshes
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn two_on_postgres() {
    let server = Postgres::start();
    let proxy = Proxy::start(server.port());
    let url = rerouted(&server.url(), server.port(), proxy.port());
    let store = PgRefreshStorage::connect(&url).await.unwrap();
    assert_eq!(growth(store, 1, || proxy.round_trips()).await, 2 * REFRESHES);
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn two_on_redis() {
    let server = Redis::start_volatile();
    let proxy = Proxy::start(server.port());
    let url = rerouted(&server.url(), server.port(), proxy.port());
    let store = RedisRefreshStorage::connect(&url).await.unwrap();
    assert_eq!(growth(store, 1, || proxy.round_trips()).await, 2 * REFRESHES);
}

/// These clients learn their servers' addresses, so no proxy fits between. The slow log, told to
/// take everything, has the commands instead.
#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn two_on_a_redis_cluster_and_behind_sentinel() {
    let (cluster, watched) = (RedisCluster::start(), RedisSentinel::start());
    for (url, nodes) in
        [(cluster.url(), cluster.nodes()), (watched.url(), std::slice::from_ref(watched.master()))]
    {
        for node in nodes {
            node.command(&[
                "CONFIG",
                "SET",
                "slowlog-log-slower-than",
                "0",
                "slowlog-max-len",
                "9999",
            ]);
        }
        // An entry's lines are its id, time, duration, arguments, client and client's name.
        let sent = || {
            let logs: String =
                nodes.iter().map(|node| node.command(&["SLOWLOG", "GET", "-1"])).collect();
            let entries = logs.split_inclusive(":0\n").flat_map(|part| part.split("\n127.0.0.1:"));
            entries
                .filter(|entry| entry.contains("tokenwheel:1:") && !entry.ends_with(":0\n"))
                .count() as u64
        };
        let store = RedisRefreshStorage::connect(&url).await.unwrap();
        // A live check's commands travel together: two scripts on a cluster, or three plain reads.
        let live_check = if nodes.len() > 1 { 2 } else { 3 };
        assert_eq!(growth(store, live_check, sent).await, 2 * REFRESHES, "{url}");
    }
}

#[tokio::test]
#[ignore = "needs sqld; run `cargo xtask test`"]
async fn two_on_sqld() {
    let server = Sqld::start();
    let proxy = Proxy::start(server.port());
    let url = rerouted(&server.url(), server.port(), proxy.port());
    let store = TursoRefreshStorage::connect(&url).await.unwrap();
    assert_eq!(growth(store, 1, || proxy.round_trips()).await, 2 * REFRESHES);
}
