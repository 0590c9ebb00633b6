//! A logout holds on a Redis that evicts, fills up, lags or fails over.

use std::time::Duration;

use test_servers::{Proxy, Redis, RedisCluster};
use tokenwheel::*;

use crate::site::Site;
use crate::support::*;

pub(crate) const FAST_SYNC: &str = "repl-diskless-sync-delay 0\n";

async fn service_at(url: &str) -> TokenService {
    service(RedisRefreshStorage::connect(url).await.unwrap(), 0)
}

/// What eviction does, to the keys of our choice.
fn evict(nodes: &[Redis], pattern: &str) {
    let mut evicted = 0;
    for node in nodes {
        for key in node.command(&["KEYS", pattern]).lines() {
            evicted += usize::from(node.command(&["DEL", key]) == "1");
        }
    }
    assert!(evicted > 0, "no key matches {pattern}");
}

pub(crate) async fn follow(replica: &Redis, port: u16) {
    replica.command(&["REPLICAOF", "127.0.0.1", &port.to_string()]);
    let is_linked = async || replica.command(&["INFO"]).contains("master_link_status:up");
    eventually("replication", is_linked).await;
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn eviction_saves_no_session_from_a_logout_everywhere_and_is_warned_of() {
    let server = Redis::start_with("maxmemory 4mb\nmaxmemory-policy volatile-lru\n");
    let (log, _guard) = logged();
    let service = uncached(RedisRefreshStorage::connect(&server.url()).await.unwrap(), 0);
    let mut pairs = Vec::new();
    for user in 0..20 {
        pairs.push(login(&service, &user.to_string()).await.unwrap());
    }
    let mut other = redis::Client::open(server.url()).unwrap().get_connection().unwrap();
    for burst in 0..30 {
        for key in 0..250 {
            let mut write = redis::cmd("SETEX");
            write.arg(format!("{burst}:{key}")).arg(3600).arg(&[0_u8; 1000][..]);
            write.exec(&mut other).unwrap();
        }
        for pair in &pairs {
            _ = service.verify_live(&pair.access_token).await;
        }
        // Redis tells recent from old by the second.
        tokio::time::sleep(Duration::from_millis(150)).await;
    }
    assert!(!server.command(&["INFO", "stats"]).contains("evicted_keys:0"));

    for (user, pair) in pairs.iter().enumerate() {
        service.logout_everywhere(&user.to_string(), None).await.unwrap();
        assert_ended(&service, pair).await;
    }
    assert!(log().contains("volatile-lru"), "{}", log());
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn a_session_whose_index_was_evicted_is_over_for_good() {
    let (server, cluster) = (Redis::start_volatile(), RedisCluster::start());
    for (url, nodes) in
        [(server.url(), std::slice::from_ref(&server)), (cluster.url(), cluster.nodes())]
    {
        let service = service_at(&url).await;
        let pair = session(&service, 1).await;
        // Between a refresh's read and its write.
        let racing = service.refresh(&pair.refresh_token, |_| async {
            evict(nodes, "*}:s:*");
            service.logout_everywhere("user:1", None).await?;
            ClaimsBuilder::new().user("1").build().map(Some)
        });
        assert_eq!(racing.await.unwrap_err().refusal(), Some(Refusal::SessionEnded));

        session(&service, 1).await;
        assert_ended(&service, &pair).await;
    }
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn a_token_that_a_revocation_cannot_find_is_over_for_good() {
    let (server, cluster) = (Redis::start_volatile(), RedisCluster::start());
    for (url, nodes) in
        [(server.url(), std::slice::from_ref(&server)), (cluster.url(), cluster.nodes())]
    {
        let store = RedisRefreshStorage::connect(&url).await.unwrap();
        for (round, lost) in ["*}:s:*", "*}:f:*", "*:1:f:*", "*:1:t:*"].into_iter().enumerate() {
            let (id, metadata) = (|name: &str| format!("{name}{round}"), Default::default());
            let (old, user, family) = (id("old"), id("user"), id("family"));
            store.store(&old, &user, &family, next_week(), &metadata).await.unwrap();
            evict(nodes, lost);
            match lost {
                "*}:s:*" => store.revoke_all_for_user(&user).await.map(drop),
                "*:1:t:*" => store.revoke(&old).await,
                _ => store.revoke_family(&family).await.map(drop),
            }
            .unwrap();

            // The second time, a new token has brought the lost key back.
            for sibling in ["first", "second"].map(id) {
                let found = store.get(&old).await.unwrap();
                assert!(found.is_none_or(|token| token.is_revoked), "{lost}");
                let new = id("new");
                let rotated = store.rotate(&old, &new, &user, &family, next_week(), &metadata);
                assert_eq!(rotated.await.unwrap_err().refusal(), Some(Refusal::NotLive), "{lost}");
                store.store(&sibling, &user, &family, next_week(), &metadata).await.unwrap();
            }
            assert!(!store.get(&id("first")).await.unwrap().unwrap().is_revoked, "{lost}");

            // Nor does an attempt to use its id again.
            store.store(&old, &user, &family, next_week(), &metadata).await.unwrap_err();
            assert!(store.get(&old).await.unwrap().is_none_or(|token| token.is_revoked), "{lost}");
        }
    }
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn every_revocation_succeeds_when_memory_is_full() {
    let server = Redis::start_volatile();
    let store = RedisRefreshStorage::connect(&server.url()).await.unwrap();
    let service = service(store.clone(), 0);
    let mut pairs = Vec::new();
    for user in ["0", "1", "2", "3"] {
        pairs.push(login(&service, user).await.unwrap());
    }
    let successor = refresh(&service, &pairs[2].refresh_token).await.unwrap();
    store.store("a", "4", "family", next_week(), &Default::default()).await.unwrap();
    server.command(&["CONFIG", "SET", "maxmemory", "1"]);
    assert_retry(login(&service, "5").await);

    assert!(service.logout(&pairs[0].refresh_token).await.unwrap());
    assert_eq!(service.logout_everywhere("user:1", None).await.unwrap(), 1);
    let replay = refresh(&service, &pairs[2].refresh_token).await;
    assert_eq!(replay.unwrap_err().refusal(), Some(Refusal::Reused));
    for pair in [&pairs[0], &pairs[1], &successor] {
        assert_ended(&service, pair).await;
    }
    let claims = service.verify_live(&pairs[3].access_token).await.unwrap();
    service.revoke_access_token(&claims).await.unwrap();
    let revoked = service.verify_live(&pairs[3].access_token).await;
    assert_eq!(revoked.unwrap_err().refusal(), Some(Refusal::Revoked));
    assert_eq!(store.revoke_family("family").await.unwrap(), 1);
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn a_replica_is_refused_under_any_acl_and_also_when_it_was_the_master_before() {
    let config = format!(
        "{FAST_SYNC}user app on >secret ~* &* +@all -@dangerous\nuser reader on >secret ~* +@read +@scripting\n"
    );
    let (master, replica) = (Redis::start_with(&config), Redis::start_with(&config));
    let url = format!("redis://app:secret@127.0.0.1:{}", replica.port());
    let connected_early = service_at(&url).await;
    let refresher = service_at(&url).await;
    let reader = RedisRefreshStorage::connect(&url.replace("app:", "reader:")).await.unwrap();
    let on_master = service_at(&master.url()).await;
    let pair = session(&on_master, 0).await;

    let link = Proxy::start(master.port());
    follow(&replica, link.port()).await;
    drop(link);
    on_master.logout(&pair.refresh_token).await.unwrap();

    let refused = RedisRefreshStorage::connect(&url).await.unwrap_err();
    assert!(refused.to_string().contains("replica"), "{refused}");
    let on_pool = service(RedisRefreshStorage::new(redis_pool(&url, 1)), 0);
    for service in [connected_early, on_pool] {
        assert_retry(service.verify_live(&pair.access_token).await);
    }
    assert_retry(refresh(&refresher, &pair.refresh_token).await);
    let id = on_master.verify(&pair.access_token).unwrap().sid.clone().unwrap().parse().unwrap();
    assert_retry(store::RecordStore::load(&reader, store::Call::at(chrono::Utc::now()), &id).await);
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn a_replica_that_lacks_a_record_is_not_believed() {
    let (master, demoted) = (Redis::start_volatile(), Redis::start_volatile());
    let on_master = RedisRefreshStorage::connect(&master.url()).await.unwrap();
    let mut stores = Vec::new();
    for _ in 0..7 {
        stores.push(RedisRefreshStorage::connect(&demoted.url()).await.unwrap());
    }
    // It follows nobody, so it has none of what comes next.
    demoted.command(&["REPLICAOF", "127.0.0.1", &Proxy::start(master.port()).port().to_string()]);
    on_master.store("a", "1", "family", next_week(), &Default::default()).await.unwrap();
    let on_master = service(on_master, 0);
    let pair = session(&on_master, 0).await;
    let alone = on_master.mint(&ClaimsBuilder::new().user("1").build().unwrap(), None).unwrap();
    on_master.revoke_access_token(&on_master.verify(&alone).unwrap()).await.unwrap();

    let at = |index: usize| service(stores[index].clone(), 0);
    let outcomes = [
        at(0).logout(&pair.refresh_token).await.map(drop),
        at(1).logout_everywhere("user:1", None).await.map(drop),
        refresh(&at(2), &pair.refresh_token).await.map(drop),
        at(3).verify_live(&alone).await.map(drop),
        stores[4].revoke("a").await,
        stores[5].revoke_family("family").await.map(drop),
        stores[6].get("a").await.map(drop),
    ];
    assert_eq!(outcomes.map(|it| it.map_err(|error| error.remedy())), [Err(Remedy::Retry); 7]);
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn the_acls_of_the_manual_are_enough() {
    let manual = include_str!("../../../docs/storage.md");
    let users = manual.lines().filter(|line| line.starts_with("user "));
    let server = Redis::start_with(&users.map(|line| format!("{line}\n")).collect::<String>());
    let url = |user| format!("redis://{user}:PASSWORD@127.0.0.1:{}", server.port());
    let store = RedisRefreshStorage::connect(&url("app")).await.unwrap();
    store_conformance::Suite::new(store.clone()).rounds(2).run().await.assert_passed();
    assert_eq!(server.command(&["ACL", "LOG"]), "");

    let (issuer, verifier) = (service(store, 0), service_at(&url("verifier")).await);
    let pair = session(&issuer, 1).await;
    verifier.verify_live(&pair.access_token).await.unwrap();
    evict(std::slice::from_ref(&server), "*}:s:user:1");
    let refused = verifier.verify_live(&pair.access_token).await.unwrap_err();
    assert_eq!(refused.refusal(), Some(Refusal::SessionEnded));

    // A user that only reads cannot tell a replica by a write that fails.
    let pair = session(&issuer, 0).await;
    server.command(&["REPLICAOF", "127.0.0.1", &Proxy::start(server.port()).port().to_string()]);
    assert_retry(verifier.verify_live(&pair.access_token).await);
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn with_wait_replicas_no_revocation_is_done_until_a_replica_has_it() {
    let (master, replica) = (Redis::start_with(FAST_SYNC), Redis::start_with(FAST_SYNC));
    let link = Proxy::start(master.port());
    follow(&replica, link.port()).await;
    let url = master.url() + "?wait_replicas=1";
    let store = RedisRefreshStorage::connect(&url).await.unwrap();
    let service = service(store.clone(), 0);
    let mut pairs = Vec::new();
    for user in ["0", "1", "2", "3"] {
        pairs.push(login(&service, user).await.unwrap());
    }
    let successor = refresh(&service, &pairs[2].refresh_token).await.unwrap();
    let claims = service.verify(&pairs[3].access_token).unwrap();
    store.store("a", "4", "family", next_week(), &Default::default()).await.unwrap();
    let replay = async || match refresh(&service, &pairs[2].refresh_token).await {
        Err(Error::Refused(Refusal::Reused)) => Ok(()),
        other => Err(other.unwrap_err()),
    };
    let revoke_all = async || {
        [
            service.logout(&pairs[0].refresh_token).await.map(drop),
            service.logout_everywhere("user:1", None).await.map(drop),
            replay().await,
            service.revoke_access_token(&claims).await,
            store.revoke_family("family").await.map(drop),
        ]
    };

    drop(link);
    for _ in 0..2 {
        revoke_all().await.into_iter().for_each(assert_retry);
    }
    // The master has them meanwhile, and other work goes on.
    assert_ended(&service, &pairs[0]).await;
    refresh(&service, &pairs[3].refresh_token).await.unwrap();

    follow(&replica, master.port()).await;
    eventually("confirmation", async || revoke_all().await.iter().all(Result::is_ok)).await;
    master.kill();
    replica.command(&["REPLICAOF", "NO", "ONE"]);
    let promoted = service_at(&replica.url()).await;
    for pair in [&pairs[0], &pairs[1], &successor] {
        assert_ended(&promoted, pair).await;
    }
    let revoked = promoted.verify_live(&pairs[3].access_token).await;
    assert_eq!(revoked.unwrap_err().refusal(), Some(Refusal::Revoked));
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn in_a_cluster_a_revocation_waits_for_its_own_masters_replica() {
    let mut cluster = RedisCluster::start();
    let service = service_at(&(cluster.url() + "?wait_replicas=1")).await;
    let (first, second) = (session(&service, 0).await, session(&service, 0).await);
    let master = holder_of(&cluster, "1");
    assert_retry(service.logout(&first.refresh_token).await);

    // The other two masters stay without one.
    cluster.add_replica(master);
    eventually("confirmation", async || service.logout(&first.refresh_token).await.is_ok()).await;

    // The two change places, so the connection for revocations has to follow the slot.
    eventually("the failover", async || {
        cluster.nodes()[3].command(&["CLUSTER", "FAILOVER", "TAKEOVER"]);
        cluster.nodes()[master].command(&["ROLE"]).starts_with("slave")
    })
    .await;
    eventually("confirmation", async || {
        let outcome = service.logout(&second.refresh_token).await;
        outcome.map_err(|error| assert_retry(Err::<(), _>(error))).is_ok()
    })
    .await;
    assert_ended(&service, &first).await;
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn a_browser_logs_in_again_and_a_spent_cookie_opens_a_page_while_the_replica_is_gone() {
    let server = Redis::start_volatile();
    let store = config(format!("{}?wait_replicas=1", server.url()), Duration::from_secs(2));
    let store = RedisRefreshStorage::connect_with(&store).await.unwrap();
    let site = Site::new(store, Default::default());
    let mut cookie = site.send(0, "POST /login", "").await.cookie;
    for _ in 0..2 {
        let again = site.send(0, "POST /login", &cookie).await;
        assert_eq!((again.status, site.send(0, "GET /me", &cookie).await.status), (200, 401));
        cookie = again.cookie;
    }

    let next = site.send(900, "GET /me", &cookie).await.cookie;
    let last = site.send(1800, "GET /me", &next).await.cookie;
    for _ in 0..2 {
        assert_eq!(site.send(1800, "GET /", &cookie).await.body, "public");
    }
    assert_eq!(site.send(1800, "GET /me", &last).await.status, 401);
    assert_eq!(site.send(1800, "POST /logout", &last).await.status, 503);
}
