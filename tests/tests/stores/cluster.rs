//! A Redis Cluster that changes its shape.

use std::time::Duration;

use test_servers::{Redis, RedisCluster};
use tokenwheel::*;

use crate::support::*;

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn a_slot_that_is_half_moved_loses_no_revocation() {
    for (moves_first, moves_last) in [("*:s:*", "*:r:*"), ("*:r:*", "*:s:*")] {
        let cluster = RedisCluster::start();
        let service = service(RedisRefreshStorage::connect(&cluster.url()).await.unwrap(), 0);
        let pair = session(&service, 0).await;

        let at = holder_of(&cluster, "1");
        let (from, to) = (&cluster.nodes()[at], &cluster.nodes()[(at + 1) % 3]);
        let slot = from.command(&["CLUSTER", "KEYSLOT", &key_beside("1")]);
        let set_slot = |node: &Redis, state, other: &Redis| {
            let id = other.command(&["CLUSTER", "MYID"]);
            assert_eq!(node.command(&["CLUSTER", "SETSLOT", &slot, state, &id]), "OK");
        };
        let migrate = |pattern| {
            let (port, key) = (to.port().to_string(), from.command(&["KEYS", pattern]));
            assert_eq!(from.command(&["MIGRATE", "127.0.0.1", &port, &key, "0", "9000"]), "OK");
        };
        set_slot(to, "IMPORTING", from);
        set_slot(from, "MIGRATING", to);
        migrate(moves_first);

        for outcome in [
            service.logout_everywhere("user:1", None).await.map(drop),
            service.sessions("user:1").await.map(drop),
            login(&service, "1").await.map(drop),
            refresh(&service, &pair.refresh_token).await.map(drop),
        ] {
            assert_retry(outcome);
        }

        migrate(moves_last);
        set_slot(to, "NODE", to);
        set_slot(from, "NODE", to);
        refresh(&service, &pair.refresh_token).await.unwrap();
        assert_eq!(service.logout_everywhere("user:1", None).await.unwrap(), 1);
    }
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn a_master_that_falls_silent_is_left_for_its_replica() {
    let mut cluster = RedisCluster::start();
    let config = config(cluster.url(), Duration::from_secs(2));
    let service = service(RedisRefreshStorage::connect_with(&config).await.unwrap(), 0);
    let pair = session(&service, 0).await;
    let master = holder_of(&cluster, "1");
    cluster.add_replica(master);

    cluster.nodes()[master].stall();
    assert_eq!(cluster.nodes()[3].command(&["CLUSTER", "FAILOVER", "TAKEOVER"]), "OK");
    eventually("an answer", async || service.verify_live(&pair.access_token).await.is_ok()).await;
    refresh(&service, &pair.refresh_token).await.unwrap();
}
