//! A Redis replica is never believed, however it names its role, and a master is soon found again.

use std::time::Duration;

use test_servers::{Proxy, Redis};
use tokenwheel::store::Severity;
use tokenwheel::*;

use crate::redis_logouts::{FAST_SYNC, follow};
use crate::support::*;

async fn service_at(url: &str) -> TokenService {
    uncached(RedisRefreshStorage::connect(url).await.unwrap(), 0)
}

/// Makes `server` the replica of a master that never answers, so it keeps the data that it has.
fn demote(server: &Redis) {
    let nobody = Proxy::start(server.port()).port().to_string();
    assert_eq!(server.command(&["SLAVEOF", "127.0.0.1", &nobody]), "OK");
}

/// A server without these commands, and with the manual's users.
fn server_without(commands: &[&str]) -> Redis {
    let manual = include_str!("../../../docs/storage.md");
    let users = manual.lines().filter(|line| line.starts_with("user ")).map(|line| {
        let is_missing = |word: &str| commands.iter().any(|it| word == format!("+{it}"));
        Vec::from_iter(line.split(' ').filter(|word| !is_missing(word))).join(" ") + "\n"
    });
    let renames = commands.iter().map(|command| format!("rename-command {command} \"\"\n"));
    Redis::start_with(&String::from_iter(users.chain(renames)))
}

/// No call may take the word of `server`, once it is a replica.
async fn is_not_believed_once_demoted(server: &Redis) {
    let mut services = Vec::new();
    for _ in 0..5 {
        services.push(service_at(&server.url()).await);
    }
    let pair = session(&services[0], 0).await;
    let claims = services[0].verify_live(&pair.access_token).await.unwrap();
    let elsewhere = session(&service(MemoryRefreshStorage::new(), 0), 0).await;
    demote(server);

    let on_pool = uncached(RedisRefreshStorage::new(redis_pool(&server.url(), 1)), 0);
    for at in [[0, 1, 2, 3, 4].map(|index| &services[index]), [&on_pool; 5]] {
        assert_retry(at[0].verify_live(&pair.access_token).await);
        assert_retry(at[1].logout(&pair.refresh_token).await);
        assert_retry(at[2].logout_everywhere("user:2", None).await);
        assert_retry(at[3].revoke_access_token(&claims).await);
        assert_retry(at[4].logout(&elsewhere.refresh_token).await);
    }
    let refused = RedisRefreshStorage::connect(&server.url()).await.unwrap_err();
    assert!(refused.to_string().contains("replica"), "{refused}");
}

#[tokio::test]
#[ignore = "needs other server versions; run `cargo xtask test`"]
async fn a_kvrocks_replica_is_not_believed() {
    is_not_believed_once_demoted(&Redis::start_kvrocks()).await;
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn a_replica_that_takes_writes_is_not_believed() {
    is_not_believed_once_demoted(&Redis::start_with("replica-read-only no\n")).await;
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn without_hello_the_role_is_learned_another_way_at_no_round_trip() {
    for missing in [&["hello"][..], &["hello", "role"], &["hello", "role", "info"]] {
        let server = server_without(missing);
        let proxy = Proxy::start(server.port());
        let service = service_at(&rerouted(&server.url(), server.port(), proxy.port())).await;
        let pair = session(&service, 0).await;
        let before = proxy.round_trips();
        for _ in 0..5 {
            service.verify_live(&pair.access_token).await.unwrap();
        }
        assert_eq!(proxy.round_trips() - before, 5, "{missing:?}");
        is_not_believed_once_demoted(&server).await;
    }
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn without_hello_the_manuals_verifier_still_knows_a_replica() {
    let server = server_without(&["hello"]);
    let url = format!("redis://verifier:PASSWORD@127.0.0.1:{}", server.port());
    let (verifier, pair) =
        (service_at(&url).await, session(&service_at(&server.url()).await, 0).await);
    verifier.verify_live(&pair.access_token).await.unwrap();
    demote(&server);
    assert_retry(verifier.verify_live(&pair.access_token).await);
    assert_retry(RedisRefreshStorage::connect(&url).await);
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn where_the_role_cannot_be_learned_the_start_and_the_doctor_say_so() {
    let server = server_without(&["hello", "role", "info"]);
    let issuer = service_at(&server.url()).await;
    assert_eq!(finding(&issuer, "role").await.severity, Severity::Ok);

    let (log, _guard) = logged();
    let verifier =
        service_at(&format!("redis://verifier:PASSWORD@127.0.0.1:{}", server.port())).await;
    assert_eq!(log().matches("+role").count(), 1, "{}", log());
    verifier.verify_live(&session(&issuer, 0).await.access_token).await.unwrap();
    assert_eq!(finding(&verifier, "role").await.severity, Severity::Warning);
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn a_user_who_loses_the_command_that_told_the_role_goes_on_with_another() {
    let server = server_without(&["hello"]);
    let own = service_at(&server.url()).await;
    let on_pool = uncached(RedisRefreshStorage::new(redis_pool(&server.url(), 1)), 0);
    let pair = session(&own, 0).await;
    for change in ["+role", "-role"] {
        assert_eq!(server.command(&["ACL", "SETUSER", "default", change]), "OK");
        for service in [&own, &on_pool] {
            service.verify_live(&pair.access_token).await.unwrap();
        }
    }
    demote(&server);
    for service in [&own, &on_pool] {
        assert_retry(service.verify_live(&pair.access_token).await);
    }
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn after_a_failover_the_next_call_reaches_the_new_master() {
    for serves_stale_data in ["yes", "no"] {
        let (old, new) = (Redis::start_with(FAST_SYNC), Redis::start_with(FAST_SYNC));
        follow(&new, old.port()).await;
        let address = Proxy::start(old.port());
        let url = rerouted(&old.url(), old.port(), address.port());
        let services = [service_at(&url).await, service_at(&url).await, service_at(&url).await];
        let (ended, kept) = (session(&services[0], 0).await, session(&services[0], 0).await);

        assert_eq!(old.command(&["FAILOVER"]), "OK");
        let is_done = async || old.command(&["INFO"]).contains("master_failover_state:no-failover");
        eventually("the failover", is_done).await;
        old.command(&["CONFIG", "SET", "replica-serve-stale-data", serves_stale_data]);
        demote(&old);
        address.redirect(new.port());
        assert!(services[0].logout(&ended.refresh_token).await.unwrap());
        services[1].ready().await.unwrap();
        services[2].verify_live(&kept.access_token).await.unwrap();
        assert_ended(&service_at(&new.url()).await, &ended).await;
    }
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn a_pool_that_holds_the_old_and_the_new_master_loses_no_revocation() {
    for by_family in [false, true] {
        let (old, new) = (Redis::start_volatile(), Redis::start_volatile());
        let address = Proxy::start(old.port());
        let pool = redis_pool(&rerouted(&old.url(), old.port(), address.port()), 2);
        let first = pool.get().await.unwrap();
        address.redirect(new.port());
        let second = pool.get().await.unwrap();
        // The pool lends them in turns, in this order.
        drop((first, second));
        demote(&old);

        let on_new = RedisRefreshStorage::connect(&new.url()).await.unwrap();
        on_new.revoke_all_for_user("loads the script").await.unwrap();
        on_new.store("a", "1", "family", next_week(), &Default::default()).await.unwrap();
        let store = RedisRefreshStorage::new(pool);
        match by_family {
            true => assert_eq!(store.revoke_family("family").await.unwrap(), 1),
            false => store.revoke("a").await.unwrap(),
        }
        assert!(on_new.get("a").await.unwrap().unwrap().is_revoked);
    }
}

/// It has lost its replicas, and one of them may be the master by now.
#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn a_master_that_refuses_writes_confirms_no_logout_and_signs_nobody_out() {
    let (cut_off, successor) = (Redis::start_volatile(), Redis::start_volatile());
    let address = Proxy::start(cut_off.port());
    let service = service_at(&rerouted(&cut_off.url(), cut_off.port(), address.port())).await;
    let known = session(&service, 0).await;
    cut_off.command(&["CONFIG", "SET", "min-replicas-to-write", "1"]);
    let pair = session(&service_at(&successor.url()).await, 0).await;

    assert_retry(service.logout(&pair.refresh_token).await);
    assert_retry(service.logout_everywhere("user:2", None).await);
    assert_retry(refresh(&service, &pair.refresh_token).await);
    service.verify_live(&known.access_token).await.unwrap();

    address.redirect(successor.port());
    let_minutes_pass(1).await;
    _ = service.logout_everywhere("user:2", None).await;
    assert!(service.logout(&pair.refresh_token).await.unwrap());
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn a_connection_that_was_dropped_silently_while_idle_fails_no_call() {
    let server = Redis::start_volatile();
    let balancer = Proxy::start(server.port());
    let url = rerouted(&server.url(), server.port(), balancer.port());
    let store = RedisRefreshStorage::connect_with(&config(url, Duration::from_secs(2))).await;
    let service = uncached(store.unwrap(), 0);
    let pair = session(&service, 0).await;
    for _ in 0..5 {
        let_minutes_pass(1).await;
        service.verify_live(&pair.access_token).await.unwrap();
    }
    assert_eq!(balancer.connections(), 1, "a connection in use was replaced");

    balancer.forget_connections();
    let_minutes_pass(4).await;
    service.verify_live(&pair.access_token).await.unwrap();
}

/// A busy cluster connection may leave one node idle, so only keep-alives help there.
#[cfg(target_os = "linux")]
#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn every_socket_sends_keep_alives_within_a_minute() {
    let cluster = test_servers::RedisCluster::start();
    let _service = service_at(&cluster.url()).await;
    for node in cluster.nodes() {
        // The columns are the entry's number, both ends, the state, the queues and the timer.
        let has_keep_alive = |line: &str| {
            let columns = Vec::from_iter(line.split_whitespace());
            let hundredths = columns[5].strip_prefix("02:").map(|it| u32::from_str_radix(it, 16));
            columns[2].ends_with(&format!(":{:04X}", node.port()))
                && hundredths.is_some_and(|it| it.unwrap() <= 6000)
        };
        let sockets = || std::fs::read_to_string("/proc/net/tcp").unwrap();
        eventually("a keep-alive timer", async || sockets().lines().any(has_keep_alive)).await;
    }
}
