//! With a plain URL, a revocation waits for the replicas that could take over.

use std::time::Duration;

use test_servers::{Proxy, Redis, RedisCluster, RedisSentinel};
use tokenwheel::store::Severity;
use tokenwheel::*;

use crate::redis_logouts::{FAST_SYNC, follow};
use crate::support::*;

async fn service_at(url: &str) -> TokenService {
    service(RedisRefreshStorage::connect(url).await.unwrap(), 0)
}

/// A master lists a replica as online a moment after the replica's link is up.
async fn wait_until_online(replica: &Redis, master: &Redis) {
    eventually("a replica", async || {
        master.command(&["ROLE"]).contains(&format!("\n{}\n", replica.port()))
    })
    .await;
}

async fn join(replica: &Redis, master: &Redis) {
    follow(replica, master.port()).await;
    wait_until_online(replica, master).await;
}

async fn logs_out(service: &TokenService, pair: &TokenPair) {
    eventually("confirmation", async || {
        let outcome = service.logout(&pair.refresh_token).await;
        outcome.map_err(|error| assert_retry(Err::<(), _>(error))).is_ok()
    })
    .await;
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn no_revocation_is_done_while_a_replica_has_stalled() {
    let manual = include_str!("../../../docs/storage.md");
    let user = manual.lines().find(|line| line.starts_with("user app")).unwrap();
    let master = Redis::start_with(&format!("{FAST_SYNC}{user}\n"));
    let url = master.url().replace("//", "//app:PASSWORD@");
    // It connects before there is a replica.
    let store = RedisRefreshStorage::connect(&url).await.unwrap();
    let (own, on_pool) =
        (service(store.clone(), 0), service(RedisRefreshStorage::new(redis_pool(&url, 1)), 0));
    let replica = Redis::start_volatile();
    join(&replica, &master).await;
    let pairs = [session(&own, 0).await, session(&own, 0).await];
    let claims = own.verify(&pairs[0].access_token).unwrap();

    replica.stall();
    assert_retry(own.logout(&pairs[0].refresh_token).await);
    assert_eq!(master.command(&["ACL", "LOG"]), "");
    assert_retry(on_pool.logout(&pairs[1].refresh_token).await);
    let impatient = store.with_timeout(Duration::from_secs(1));
    assert_retry(impatient.revoke_family("family").await);
    assert_retry(service(impatient.clone(), 0).revoke_access_token(&claims).await);
    assert_retry(service(impatient, 0).expire_claims("client:2").await);
    refresh(&own, &session(&own, 0).await.refresh_token).await.unwrap();
    let hasty = service_at(&format!("{url}?wait_replicas=0")).await;
    let hasty_pool = RedisRefreshStorage::new(redis_pool(&url, 1)).with_wait_replicas(0);
    for hasty in [hasty, service(hasty_pool, 0)] {
        assert!(hasty.logout(&session(&own, 0).await.refresh_token).await.unwrap());
    }

    replica.resume();
    logs_out(&own, &pairs[0]).await;
    logs_out(&on_pool, &pairs[1]).await;
    master.kill();
    replica.command(&["REPLICAOF", "NO", "ONE"]);
    let promoted = service_at(&replica.url()).await;
    for pair in &pairs {
        assert_ended(&promoted, pair).await;
    }
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn a_replica_that_is_never_promoted_does_not_answer_for_the_others() {
    let (master, heir) = (Redis::start_with(FAST_SYNC), Redis::start_volatile());
    let backup = Redis::start_with("replica-priority 0\n");
    for replica in [&heir, &backup] {
        join(replica, &master).await;
    }
    let service = service_at(&master.url()).await;
    logs_out(&service, &session(&service, 0).await).await;

    heir.stall();
    let pair = session(&service, 0).await;
    assert_retry(service.logout(&pair.refresh_token).await);
    heir.kill();
    logs_out(&service, &pair).await;
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn on_a_cluster_only_the_sessions_own_master_counts() {
    let mut cluster = RedisCluster::start();
    let service = service_at(&cluster.url()).await;
    let master = holder_of(&cluster, "1");
    let other = (2..).map(|it| it.to_string()).find(|it| holder_of(&cluster, it) != master);
    let (pair, elsewhere) =
        (session(&service, 0).await, login(&service, &other.unwrap()).await.unwrap());
    cluster.add_replica(master);
    wait_until_online(&cluster.nodes()[3], &cluster.nodes()[master]).await;
    logs_out(&service, &session(&service, 0).await).await;

    cluster.nodes()[3].stall();
    assert!(service.logout(&elsewhere.refresh_token).await.unwrap());
    assert_retry(service.logout(&pair.refresh_token).await);
    cluster.nodes()[3].resume();
    logs_out(&service, &pair).await;
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn a_planned_failover_by_sentinel_undoes_no_logout() {
    let watched = RedisSentinel::start();
    let url = watched.url();
    let service = uncached(RedisRefreshStorage::connect(&url).await.unwrap(), 0);
    let mut pairs = Vec::new();
    for _ in 0..200 {
        pairs.push(session(&service, 0).await);
    }
    logs_out(&service, &pairs.pop().unwrap()).await;

    let failover = std::thread::spawn(move || {
        watched.fail_over();
        watched
    });
    let mut ended = Vec::new();
    while let Some(pair) = pairs.pop().filter(|_| !failover.is_finished()) {
        logs_out(&service, &pair).await;
        ended.push(pair);
    }
    let watched = failover.join().unwrap();
    let promoted = service_at(&watched.master().url()).await;
    for pair in &ended {
        assert_ended(&promoted, pair).await;
    }
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn logouts_go_on_when_the_only_replica_has_become_the_master() {
    let watched = RedisSentinel::start();
    let service = service_at(&watched.url()).await;
    let (before, after) = (session(&service, 0).await, session(&service, 0).await);
    logs_out(&service, &before).await;
    watched.kill_master();
    assert!(service.logout(&after.refresh_token).await.unwrap());
    assert_ended(&service, &before).await;
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn without_replicas_a_revocation_is_one_round_trip_on_one_connection() {
    let server = Redis::start_volatile();
    let proxy = Proxy::start(server.port());
    let url = rerouted(&server.url(), server.port(), proxy.port());
    let store = RedisRefreshStorage::connect(&url).await.unwrap();
    let service = uncached(store.clone(), 0);
    let mut counts = Vec::new();
    // The first turn loads the scripts.
    for _ in 0..2 {
        let (pair, _) = (session(&service, 0).await, session(&service, 0).await);
        let claims = service.verify(&pair.access_token).unwrap();
        counts = vec![proxy.round_trips()];
        service.revoke_access_token(&claims).await.unwrap();
        counts.push(proxy.round_trips());
        assert!(service.logout(&pair.refresh_token).await.unwrap());
        counts.push(proxy.round_trips());
        assert_eq!(store.revoke_all_for_user("1").await.unwrap(), 1);
        counts.push(proxy.round_trips());
    }
    // A logout reads its session first, and each of a user's two aliases is listed after its revocation.
    assert_eq!(Vec::from_iter(counts.windows(2).map(|it| it[1] - it[0])), [1, 2, 4]);
    assert_eq!(proxy.connections(), 1);
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn where_nothing_can_wait_a_logout_succeeds_and_one_warning_says_so() {
    for (config, fix) in [
        ("rename-command WAIT \"\"", "+wait"),
        ("user default on nopass ~* &* +@all -wait", "+wait"),
        ("user default on nopass ~* &* +@all -info", "+info"),
    ] {
        let (master, replica) =
            (Redis::start_with(&format!("{FAST_SYNC}{config}\n")), Redis::start_volatile());
        join(&replica, &master).await;
        replica.stall();
        let (log, _guard) = logged();
        let service = service_at(&master.url()).await;
        for _ in 0..2 {
            assert!(service.logout(&session(&service, 0).await.refresh_token).await.unwrap());
        }
        assert_eq!(log().matches(fix).count(), 1, "{config}: {}", log());
        assert_eq!(finding(&service, "replicas").await.severity, Severity::Warning, "{config}");
    }
}
