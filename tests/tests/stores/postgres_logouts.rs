//! A logout holds on a PostgreSQL that loses its standby, crashes or is demoted.

use std::time::Duration;

use futures_util::future::join_all;
use test_servers::{Postgres, Proxy};
use tokenwheel::*;

use crate::support::*;

const WAITING: &str = "FROM pg_stat_activity WHERE wait_event = 'SyncRep'";

async fn service_at(url: &str, timeout_secs: u64) -> TokenService {
    let store = PgRefreshStorage::connect(url).await.unwrap();
    service(store.with_timeout(Duration::from_secs(timeout_secs)), 0)
}

pub(crate) async fn lose_the_standby(server: &Postgres) {
    server.set("synchronous_standby_names", "gone");
    // Commits begin to wait once the checkpointer has read the setting.
    server.sql("CHECKPOINT");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn logouts_that_wait_for_a_standby_stay_within_the_pool_and_live_checks_go_on() {
    let server = Postgres::start();
    let service = service_at(&(server.url() + "?pool_size=16&application_name=ours"), 1).await;
    let mut pairs = Vec::new();
    for _ in 0..41 {
        pairs.push(session(&service, 0).await);
    }
    let kept = pairs.pop().unwrap();
    lose_the_standby(&server).await;

    let mut logouts = Vec::new();
    for pair in &pairs {
        let (service, token) = (service.clone(), pair.refresh_token.clone());
        logouts.push(tokio::spawn(async move { assert_retry(service.logout(&token).await) }));
        tokio::time::sleep(Duration::from_millis(250)).await;
    }
    join_all(logouts).await.into_iter().for_each(Result::unwrap);
    let ours = "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'ours'";
    let open: usize = server.sql(ours).parse().unwrap();
    assert!(open <= 16, "{open} connections");
    eventually("a live check", async || service.verify_live(&kept.access_token).await.is_ok())
        .await;

    server.set("synchronous_standby_names", "");
    for pair in &pairs {
        eventually("a logout", async || service.logout(&pair.refresh_token).await.is_ok()).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn a_revocation_that_changes_no_row_waits_for_the_standby_too() {
    let server = Postgres::start();
    let service = service_at(&server.url(), 3).await;
    let pair = session(&service, 0).await;
    let claims = service.verify(&pair.access_token).unwrap();
    lose_the_standby(&server).await;

    // This commits on the primary alone, and the store sends the statement again.
    let terminate = async || {
        let sql = format!("SELECT pg_terminate_backend(pid) {WAITING}");
        eventually("a commit that waits", async || !server.sql(&sql).is_empty()).await;
    };
    assert_retry(tokio::join!(service.logout(&pair.refresh_token), terminate()).0);
    terminate().await;
    assert_retry(service.logout_everywhere("user:1", None).await);
    terminate().await;
    assert_retry(tokio::join!(service.revoke_access_token(&claims), terminate()).0);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn a_large_revocation_does_not_spin_on_rows_that_another_holds() {
    let server = Postgres::start();
    let proxy = Proxy::start(server.port());
    let service = service_at(&rerouted(&server.url(), server.port(), proxy.port()), 2).await;
    session(&service, 0).await;
    server.sql(
        "INSERT INTO refresh_tokens (id, user_id, expires_at, secret_hash, state, metadata)
        SELECT left(id, 6) || md5(n::text), user_id, expires_at, secret_hash, state, metadata
        FROM refresh_tokens, generate_series(1, 5001) n",
    );
    let other = sqlx::PgPool::connect(&server.url()).await.unwrap();
    let mut holding = other.begin().await.unwrap();
    sqlx::query("UPDATE refresh_tokens SET state = state").execute(&mut *holding).await.unwrap();

    let before = proxy.round_trips();
    assert_retry(service.logout_everywhere("user:1", None).await);
    let sent = proxy.round_trips() - before;
    assert!(sent <= 60, "{sent} statements");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn writes_that_a_silent_server_holds_give_way_to_its_successor() {
    for pool_size in [1, 3] {
        let (old, new) = (Postgres::start(), Postgres::start());
        PgRefreshStorage::connect(&new.url()).await.unwrap();
        let address = Proxy::start(old.port());
        let url = rerouted(&old.url(), old.port(), address.port());
        let service = service_at(&format!("{url}?pool_size={pool_size}"), 1).await;
        join_all((0..8).map(|_| login(&service, "1"))).await;

        old.stall();
        join_all((0..8).map(|_| login(&service, "1"))).await.into_iter().for_each(assert_retry);
        address.redirect(new.port());
        eventually("a login", async || login(&service, "1").await.is_ok()).await;
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn a_revocation_is_on_disk_though_other_commits_do_not_wait_for_it() {
    let server = Postgres::start_with(&["synchronous_commit=off", "wal_writer_delay=10s"]);
    let service = service_at(&server.url(), 5).await;
    let pair = session(&service, 0).await;
    let claims = service.verify(&pair.access_token).unwrap();
    let refusal_after_a_crash = async || {
        server.restart();
        service.verify_live(&pair.access_token).await.unwrap_err().refusal()
    };

    server.sql("CHECKPOINT");
    service.revoke_access_token(&claims).await.unwrap();
    assert_eq!(refusal_after_a_crash().await, Some(Refusal::Revoked));
    service.logout(&pair.refresh_token).await.unwrap();
    assert_eq!(refusal_after_a_crash().await, Some(Refusal::SessionEnded));
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn a_standby_behind_the_applications_pool_passes_no_live_check() {
    let server = Postgres::start();
    let pair = session(&service_at(&server.url(), 5).await, 0).await;
    server.demote();
    let service = service(on_pg_pool(&server.url(), 2).await, 0);
    let error = service.verify_live(&pair.access_token).await.unwrap_err();
    assert!(error.remedy() == Remedy::Retry && error.to_string().contains("standby"), "{error}");
}
