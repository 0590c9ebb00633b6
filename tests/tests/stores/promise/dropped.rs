//! What the store has applied reaches every cache, though its caller was dropped.

use std::time::{Duration, Instant};

use futures_util::FutureExt;
use test_servers::{Postgres, Redis, RedisCluster};
use tokenwheel::TokenService;
use tokio::time::{sleep, timeout};

use super::endings::{ENDINGS, Ending, Target, Writer};
use super::open;
use crate::support::*;

const LEASE: Duration = Duration::from_millis(25);

/// For a cluster, which records a change in a second step. A cache that is told nothing renews its
/// answer only after 6 s.
const SECOND_STEP: Duration = Duration::from_secs(3);

/// Keeps `cache` busy with the token, which must not pass later than `delay` from now.
async fn assert_refused_within(delay: Duration, cache: &TokenService, target: &Target) {
    let deadline = Instant::now() + delay;
    while let began = Instant::now()
        && cache.verify_live(&target.token).await.is_ok()
    {
        assert!(began < deadline, "the cache has missed {:?}", target.ending);
        sleep(Duration::from_millis(1)).await;
    }
}

/// The cache is another instance's, or for every second call the caller's own.
async fn no_dropped_call_leaves_a_cache_wrong(url: &str, delay: Duration) {
    let (writer, other) = (Writer::on(open(url).await), service(open(url).await, 0));
    let uncached = uncached(open(url).await, 0);
    let bystander = session(&other, 0).await.access_token;
    for (turn, ending) in ENDINGS.repeat(5).into_iter().enumerate() {
        let cache = if turn % 24 < 12 { &other } else { &writer.service };
        let target = writer.prepare(ending, &format!("u{turn}")).await.unwrap();
        warm(cache, &[&bystander, &target.token]).await;
        let call = writer.end(&target);
        let outcome = match turn as u64 % 5 {
            0 => call.now_or_never(),
            millis => timeout(Duration::from_millis(millis), call).await.ok(),
        };
        outcome.transpose().unwrap();

        // These may stop before their write. Every other call finishes without its caller.
        use Ending::{BareRevokeFamily, BareRevokeUser, ReplacingLogin, Reuse};
        let is_ended = async || uncached.verify_live(&target.token).await.is_err();
        if matches!(ending, BareRevokeFamily | BareRevokeUser | ReplacingLogin | Reuse) {
            sleep(Duration::from_millis(5)).await;
            if !is_ended().await {
                continue;
            }
        }
        eventually("the write", is_ended).await;
        // A quiet instance would ask the store, whatever it has in its cache.
        warm(cache, &[&bystander]).await;
        assert_refused_within(delay, cache, &target).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn on_redis_and_on_a_cluster() {
    let (server, cluster) = (Redis::start_volatile(), RedisCluster::start());
    no_dropped_call_leaves_a_cache_wrong(&server.url(), LEASE).await;
    no_dropped_call_leaves_a_cache_wrong(&cluster.url(), SECOND_STEP).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn on_postgres() {
    no_dropped_call_leaves_a_cache_wrong(&Postgres::start().url(), LEASE).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn in_a_turso_file() {
    let (file, _folder) = new_file();
    no_dropped_call_leaves_a_cache_wrong(&file, LEASE).await;
}
