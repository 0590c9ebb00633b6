//! A change of claims on servers that lag or fail over, and for very many sessions.

use std::time::Duration;

use futures_util::future::try_join_all;
use test_servers::{Postgres, Proxy, Redis, RedisCluster};
use tokenwheel::store::RecordStore;
use tokenwheel::*;

use crate::postgres_logouts::lose_the_standby;
use crate::redis_logouts::{FAST_SYNC, follow};
use crate::support::*;

async fn on_redis(url: &str) -> TokenService {
    let store = RedisRefreshStorage::connect(url).await.unwrap();
    service(store, Grant::UNTIL_SUCCESSOR_USED)
}

async fn is_stale(service: &TokenService, pair: &TokenPair) -> bool {
    let refused = service.verify_live(&pair.access_token).await.err();
    refused.and_then(|error| error.refusal()) == Some(Refusal::StaleClaims)
}

/// With a fresh token, as a client does that got `Retry`.
async fn switch(service: &TokenService, pair: &TokenPair) -> Result<(), Error> {
    let token = refresh(service, &pair.refresh_token).await?.access_token;
    service.set_granted_claims(&service.verify(&token)?, [("tenant", "acme")]).await
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn with_wait_replicas_a_change_that_returned_ok_survives_a_failover() {
    let (master, replica) = (Redis::start_with(FAST_SYNC), Redis::start_with(FAST_SYNC));
    let service = on_redis(&(master.url() + "?wait_replicas=1")).await;
    let (demoted, moved) = (session(&service, 0).await, login(&service, "2").await.unwrap());
    assert_retry(service.expire_claims("user:1").await);
    assert_retry(switch(&service, &moved).await);

    follow(&replica, master.port()).await;
    eventually("confirmation", async || service.expire_claims("user:1").await.is_ok()).await;
    eventually("confirmation", async || switch(&service, &moved).await.is_ok()).await;
    master.kill();
    replica.command(&["REPLICAOF", "NO", "ONE"]);
    let promoted = on_redis(&replica.url()).await;
    assert!(is_stale(&promoted, &demoted).await && is_stale(&promoted, &moved).await);
    let token = refresh(&promoted, &moved.refresh_token).await.unwrap().access_token;
    assert_eq!(promoted.verify_live(&token).await.unwrap().custom["tenant"], "acme");
}

/// The name moves to a new master while the old one stays up. Only the connection that waits for
/// replicas is opened after that.
#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn a_change_on_a_former_master_is_not_confirmed_by_the_new_ones_replica() {
    let [old, new, replica] = [(); 3].map(|()| Redis::start_with(FAST_SYNC));
    follow(&replica, new.port()).await;
    let name = Proxy::start(old.port());
    let url = format!("redis://127.0.0.1:{}?wait_replicas=1", name.port());
    let store = RedisRefreshStorage::connect(&url).await.unwrap();
    let service = service(store.clone(), 0);
    let (pair, other) = (session(&service, 0).await, login(&service, "2").await.unwrap());
    assert_retry(service.logout(&other.refresh_token).await);

    name.redirect(new.port());
    let waiter = old.command(&["CLIENT", "LIST"]);
    let waiter = waiter.lines().find(|client| client.contains("cmd=wait")).unwrap();
    old.command(&["CLIENT", "KILL", "ID", &waiter.split(' ').next().unwrap()["id=".len()..]]);
    // A revocation runs on both, so it holds.
    eventually("confirmation", async || store.revoke_family("family").await.is_ok()).await;
    service.verify_live(&pair.access_token).await.unwrap();
    assert_retry(service.expire_claims("user:1").await);
    // The new master never had the session.
    eventually("the move", async || service.expire_claims("user:1").await.ok() == Some(0)).await;
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn in_a_cluster_a_change_waits_for_the_replica_of_the_sessions_master() {
    let mut cluster = RedisCluster::start();
    let service = on_redis(&(cluster.url() + "?wait_replicas=1")).await;
    let client = ClaimsBuilder::new().client("1").build().unwrap();
    let pair = service.login(&client, &Default::default()).await.unwrap();
    let master = cluster.first_holder(&format!("{{{}}}", store::Shard::of("client:1")));
    assert_retry(service.expire_claims("client:1").await);

    // The other two masters stay without one.
    cluster.add_replica(master);
    eventually("confirmation", async || service.expire_claims("client:1").await.is_ok()).await;
    for _ in 0..10 {
        assert_eq!(service.expire_claims("client:1").await.unwrap(), 1);
        switch(&service, &pair).await.unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn on_postgres_a_change_is_not_done_while_the_standby_is_gone() {
    let server = Postgres::start();
    let store = PgRefreshStorage::connect(&server.url()).await.unwrap();
    let service = service(store.with_timeout(Duration::from_secs(2)), 0);
    let (demoted, moved) = (session(&service, 0).await, login(&service, "2").await.unwrap());
    let token = service.verify(&moved.access_token).unwrap();
    lose_the_standby(&server).await;
    assert_retry(service.expire_claims("user:1").await);
    assert_retry(service.set_granted_claims(&token, [("tenant", "acme")]).await);

    server.set("synchronous_standby_names", "");
    eventually("confirmation", async || service.expire_claims("user:1").await.is_ok()).await;
    assert!(is_stale(&service, &demoted).await);
    refresh(&service, &moved.refresh_token).await.unwrap();
}

/// `fail` makes the store unavailable, and `heal` brings it back.
async fn a_crowd_is_expired_in_a_second_call(
    store: impl RecordStore + 'static,
    fail: impl FnOnce(),
    heal: impl FnOnce(),
) {
    let (service, mut pairs) = (service(store, 0), Vec::new());
    for _ in 0..if crate::LONG { 100 } else { 25 } {
        pairs.extend(try_join_all((0..100).map(|_| login(&service, "1"))).await.unwrap());
    }
    let sample = Vec::from_iter(pairs.iter().step_by(100));
    let count_stale = async || {
        let stale = futures_util::future::join_all(sample.iter().map(|it| is_stale(&service, it)));
        stale.await.into_iter().filter(|is_stale| *is_stale).count()
    };
    let interrupt = async {
        eventually("a first batch", async || count_stale().await > 0).await;
        fail();
    };
    assert_retry(tokio::join!(service.expire_claims("1"), interrupt).0);
    heal();
    eventually("the store's return", async || service.ready().await.is_ok()).await;
    assert!(count_stale().await < sample.len());

    assert_eq!(service.expire_claims("1").await.unwrap(), pairs.len() as u64);
    assert_eq!(count_stale().await, sample.len());
    for pair in sample {
        let renewed = refresh(&service, &pair.refresh_token).await.unwrap();
        service.verify_live(&renewed.access_token).await.unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis and PostgreSQL; run `cargo xtask test`"]
async fn a_call_for_thousands_of_sessions_that_fails_half_way_says_retry_and_is_repeated() {
    let redis = Redis::start_volatile();
    let store = RedisRefreshStorage::connect(&redis.url()).await.unwrap();
    a_crowd_is_expired_in_a_second_call(store, || redis.stall(), || redis.resume()).await;

    let postgres = Postgres::start();
    let store = PgRefreshStorage::connect(&postgres.url()).await.unwrap();
    a_crowd_is_expired_in_a_second_call(store, || postgres.stall(), || postgres.resume()).await;
}
