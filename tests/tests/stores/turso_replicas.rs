//! A Turso replica forwards writes and answers reads itself, and does not say that it is one.

use axum::http::Uri;
use test_servers::Sqld;
use tokenwheel::store::RecordStore;
use tokenwheel::*;

use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs sqld; run `cargo xtask test`"]
async fn a_replica_that_is_cut_off_confirms_no_logout_and_signs_nobody_out() {
    let (primary, link, replica) = Sqld::start_with_replica();
    let on_primary = service(TursoRefreshStorage::connect(&primary.url()).await.unwrap(), 0);
    let connect = async || TursoRefreshStorage::connect(&replica.url()).await;
    eventually("the schema", async || connect().await.is_ok()).await;
    let store = connect().await.unwrap();
    let on_replica = service(store.with_timeout(std::time::Duration::from_secs(2)), 0);
    let older = session(&on_primary, 0).await;
    let is_there = async || on_replica.verify_live(&older.access_token).await.is_ok();
    eventually("replication", is_there).await;

    drop(link);
    let rotated = refresh(&on_primary, &older.refresh_token).await.unwrap();
    let new = session(&on_primary, 0).await;
    assert_retry(on_replica.logout(&new.refresh_token).await);
    assert_retry(refresh(&on_replica, &new.refresh_token).await);
    // The replica takes this token for one whose rotation was lost, which ends a session.
    let (log, _guard) = logged();
    assert_retry(refresh(&on_replica, &rotated.refresh_token).await);
    assert!(!log().contains("revoke_scope"), "{}", log());
}

/// A real replica has one link for its log and its writes. So this stands in for one that only lags:
/// it has reads look into a copy of the table as it is now.
async fn lagging_replica_of(primary: &Sqld) -> String {
    let copy = "CREATE TABLE lagging AS SELECT * FROM tokenwheel_records ORDER BY rowid";
    on_sqld(&primary.url(), "").await.execute(copy, ()).await.unwrap();

    let target = primary.url();
    let forward = async move |uri: Uri, mut body: String| {
        if body.contains("json_group_array") {
            body = body.replace("tokenwheel_records", "lagging");
        }
        let request = hyper::Request::post(format!("{target}{uri}")).body(hyper::Body::from(body));
        let response = hyper::Client::new().request(request.unwrap()).await.unwrap();
        hyper::body::to_bytes(response.into_body()).await.unwrap()
    };
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async { axum::serve(listener, axum::Router::new().fallback(forward)).await });
    url
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs sqld; run `cargo xtask test`"]
async fn a_replica_that_lags_misses_no_session_and_revives_none() {
    let primary = Sqld::start();
    let on_primary = service(TursoRefreshStorage::connect(&primary.url()).await.unwrap(), 60);
    let (spent, known) =
        (login(&on_primary, "2").await.unwrap(), login(&on_primary, "3").await.unwrap());
    refresh(&on_primary, &spent.refresh_token).await.unwrap();
    let store = TursoRefreshStorage::connect(&lagging_replica_of(&primary).await).await.unwrap();
    let on_replica = service(store.clone(), 60);
    on_primary.logout(&spent.refresh_token).await.unwrap();
    let new = session(&on_primary, 0).await;

    assert_retry(on_replica.logout(&new.refresh_token).await);
    assert_retry(refresh(&on_replica, &spent.refresh_token).await);
    assert_retry(on_replica.expire_claims("user:1").await);
    assert_retry(
        store.erase(store::Call::at(chrono::Utc::now()).for_write(true), "user:1", &|_| true).await,
    );
    assert!(on_replica.logout(&known.refresh_token).await.unwrap());
    assert_ended(&on_primary, &known).await;
}
