//! A service that only logs users in and out still deletes what has expired.

use chrono::{TimeDelta, Utc};
use futures_util::future::join_all;
use test_servers::Postgres;
use tokenwheel::store::RecordStore;
use tokenwheel::*;

use crate::support::*;

async fn logins_keep_up(store: impl RecordStore + 'static, rows: impl AsyncFn() -> u64) {
    let clock = ManualClock::new(Utc::now());
    let service = builder(store, 0).clock(clock.clone()).build().unwrap();
    // More than one batch, of live sessions, ended sessions and marks.
    for _ in 0..6 {
        join_all((0..100).map(async |user| {
            let pair = login(&service, &user.to_string()).await.unwrap();
            if user % 10 == 0 {
                service.logout(&pair.refresh_token).await.unwrap();
                service.logout_everywhere("client:nobody", None).await.unwrap();
            }
        }))
        .await;
    }
    assert_eq!(rows().await, 660);

    clock.advance(TimeDelta::days(8));
    for _ in 0..2 {
        login(&service, "1").await.unwrap();
    }
    assert_eq!(rows().await, 2);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn on_postgres() {
    let server = Postgres::start();
    let rows = async || server.sql("SELECT count(*) FROM refresh_tokens").parse().unwrap();
    let config = config(server.url(), std::time::Duration::from_secs(60));
    logins_keep_up(PgRefreshStorage::connect_with(&config).await.unwrap(), rows).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn in_a_turso_file() {
    let (file, _folder) = new_file();
    let rows = async || {
        let (connection, count) = (on_file(&file).await, "SELECT count(*) FROM tokenwheel_records");
        connection.query(count, ()).await.unwrap().next().await.unwrap().unwrap().get(0).unwrap()
    };
    let config = config(&file, std::time::Duration::from_secs(60));
    logins_keep_up(TursoRefreshStorage::connect_with(&config).await.unwrap(), rows).await;
}
