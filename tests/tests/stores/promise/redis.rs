//! The promise on Redis.

use std::time::Duration;

use test_servers::{Redis, RedisCluster, RedisSentinel};
use tokenwheel::Refusal;
use tokio::time::{sleep, timeout};

use super::Instances;
use super::endings::Ending::{BareRevokeUser, Logout};
use super::reader::FROM_STORE;
use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn on_the_applications_pool() {
    let server = Redis::start_volatile();
    Instances::on(&format!("own {}", server.url())).await.keep_the_promise().await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn under_the_manuals_acls_and_for_a_user_that_cannot_read_the_changes() {
    let (server, cluster) = (Redis::start_volatile(), RedisCluster::start());
    for (url, nodes) in
        [(server.url(), std::slice::from_ref(&server)), (cluster.url(), cluster.nodes())]
    {
        let [app, verifier] = with_the_manuals_users(&url, nodes);
        Instances::apart(&app, &verifier).await.keep_the_promise().await;

        for node in nodes {
            node.command(&["ACL", "SETUSER", "verifier", "-zrange", "-zrangebyscore", "-info"]);
        }
        let mut instances = Instances::apart(&app, &verifier).await;
        instances.keep_the_promise_without_a_cache("cannot be read").await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn after_the_set_of_changes_or_a_session_was_evicted() {
    let server = Redis::start_volatile();
    let mut instances = Instances::on(&server.url()).await;
    let cached = instances.cached(Logout, "1").await;
    assert_eq!(server.command(&["DEL", CHANGES_KEY]), "1");
    eventually("a miss", async || instances.reader.check(&cached.token) == FROM_STORE).await;
    instances.assert_warned_of("reports no changes");
    instances.recover(&cached).await;

    let evict = async |id: &str| {
        assert_eq!(server.command(&["DEL", &server.command(&["KEYS", &format!("*:r:{id}")])]), "1");
    };
    instances.log_out_after(evict, Refusal::UnknownSession).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn through_a_sentinels_failover() {
    let servers = RedisSentinel::start();
    let mut instances = Instances::on(&servers.url()).await;
    let cached = instances.cached(Logout, "1").await;
    eventually("replication", async || servers.replica().command(&["DBSIZE"]) == "3").await;
    servers.kill_master();
    instances.recover(&cached).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn through_a_move_of_the_sets_slot_and_of_a_sessions() {
    let cluster = RedisCluster::start();
    let mut instances = Instances::on(&cluster.url()).await;
    for key in [CHANGES_KEY, &key_beside("1")] {
        let at = cluster.first_holder(key);
        let (from, to) = (&cluster.nodes()[at], &cluster.nodes()[(at + 1) % 3]);
        let slot = from.command(&["CLUSTER", "KEYSLOT", key]);
        let set_slot = |node: &Redis, state, other: &Redis| {
            let id = other.command(&["CLUSTER", "MYID"]);
            assert_eq!(node.command(&["CLUSTER", "SETSLOT", &slot, state, &id]), "OK");
        };
        let cached = instances.cached(Logout, "1").await;
        // A session's own slot answers `Retry` while it moves. The set's slot delays no logout.
        let mut log_out_meanwhile = async || {
            if key == CHANGES_KEY {
                let target = instances.writer.prepare(Logout, "2").await.unwrap();
                (0..5).for_each(|_| {
                    assert!(instances.reader.check(&target.token).starts_with("passed"))
                });
                instances.end(&target).await;
            }
        };

        set_slot(to, "IMPORTING", from);
        set_slot(from, "MIGRATING", to);
        log_out_meanwhile().await;
        let (port, keys) =
            (to.port().to_string(), from.command(&["CLUSTER", "GETKEYSINSLOT", &slot, "99"]));
        let migrate = ["MIGRATE", "127.0.0.1", &port, "", "0", "9000", "KEYS"];
        assert_eq!(from.command(&Vec::from_iter(migrate.into_iter().chain(keys.lines()))), "OK");
        log_out_meanwhile().await;

        set_slot(to, "NODE", to);
        set_slot(from, "NODE", to);
        instances.reader.warm(&cached.token);
        instances.recover(&cached).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn while_the_sets_node_is_down_checks_ask_and_a_logout_says_retry() {
    let mut cluster = RedisCluster::start();
    cluster.add_master_for(CHANGES_KEY);
    let (mut instances, node) = (Instances::on(&cluster.url()).await, &cluster.nodes()[3]);
    let [ended, cached] =
        [instances.cached(Logout, "1").await, instances.cached(Logout, "1").await];

    node.kill();
    eventually("a miss", async || instances.reader.check(&cached.token) == FROM_STORE).await;
    assert_retry(instances.writer.end(&ended).await);
    assert_eq!(instances.reader.check(&ended.token), "SessionEnded");

    node.restart();
    cluster.wait_until_healthy();
    instances.reader.warm(&cached.token);
    instances.recover(&cached).await;
}

/// The node holds the write back, and goes on answering the reader, whose user runs no scripts.
#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn when_a_cluster_applies_a_bare_stores_write_after_its_caller_was_dropped() {
    let cluster = RedisCluster::start();
    let [app, verifier] = with_the_manuals_users(&cluster.url(), cluster.nodes());
    let mut instances = Instances::apart(&app, &verifier).await;
    let set = cluster.first_holder(CHANGES_KEY);
    let user = ('a'..).map(String::from).find(|user| holder_of(&cluster, user) != set).unwrap();
    // The node learns the script.
    let target = instances.cached(BareRevokeUser, &user).await;
    instances.end(&target).await;

    let (target, node) = (
        instances.cached(BareRevokeUser, &user).await,
        &cluster.nodes()[holder_of(&cluster, &user)],
    );
    assert_eq!(node.command(&["CLIENT", "PAUSE", "1000", "WRITE"]), "OK");
    timeout(Duration::from_millis(100), instances.writer.end(&target)).await.unwrap_err();
    // A cache that is told nothing renews its answer only after 6 s.
    let refusal = async {
        while instances.reader.check(&target.token) != "SessionEnded" {
            sleep(Duration::from_millis(20)).await;
        }
    };
    timeout(Duration::from_secs(5), refusal).await.expect("the cache has missed the write");
}
