//! The promise on Turso.

use test_servers::Sqld;
use tokenwheel::Refusal;

use super::Instances;
use super::endings::Ending::Logout;
use crate::support::{new_file, on_file};

#[tokio::test(flavor = "multi_thread")]
async fn in_a_file() {
    super::reader::serve_if_asked().await;
    let (file, _folder) = new_file();
    let mut instances = Instances::on(&file).await;
    instances.keep_the_promise().await;

    let connection = on_file(&file).await;
    for (sql, refusal) in [
        ("DELETE FROM tokenwheel_records WHERE id = ?1", Refusal::UnknownSession),
        ("UPDATE tokenwheel_records SET revoked = 1 WHERE id = ?1", Refusal::SessionEnded),
    ] {
        let by_hand = async |id: &str| assert_eq!(connection.execute(sql, [id]).await.unwrap(), 1);
        instances.log_out_after(by_hand, refusal).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn on_the_applications_read_only_connection_to_a_file() {
    let (file, _folder) = new_file();
    Instances::apart(&file, &format!("own {file}")).await.keep_the_promise().await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs sqld; run `cargo xtask test`"]
async fn on_the_applications_connection_to_sqld() {
    let server = Sqld::start();
    super::open(&server.url()).await;
    Instances::on(&format!("own {}", server.url())).await.keep_the_promise().await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs sqld; run `cargo xtask test`"]
async fn with_a_read_only_token_and_through_a_restart_of_sqld() {
    let server = Sqld::start_with_auth();
    let url = |token: &str| format!("{}?authToken={token}", server.url());
    let mut instances =
        Instances::apart(&url(server.auth_token()), &url(&server.read_only_token())).await;
    let cached = instances.cached(Logout, "1").await;
    server.restart();
    instances.recover(&cached).await;
}
