//! What a session makes while its logout is under way does not outlive that logout.

use std::time::Duration;

use test_servers::{Postgres, Redis};
use tokenwheel::*;

use crate::support::*;

/// The logout's statement takes its snapshot, and then waits for the session's row. So the session is
/// live throughout the creation, and the statement cannot see what was created.
#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn on_postgres_what_a_logouts_snapshot_lacks_does_not_survive() {
    let server = Postgres::start();
    let store = PgRefreshStorage::connect(&server.url()).await.unwrap();
    let service = service(store.with_timeout(Duration::from_secs(60)), 0);
    let load = |session: Session| async {
        ClaimsBuilder::new().subject(session.subject).build().map(Some)
    };
    let keys = ApiKeyVerifier::new(service.clone(), load);
    let other = sqlx::PgPool::connect(&server.url()).await.unwrap();

    for (user, is_everywhere) in [("1", true), ("2", false)] {
        let owner = service.verify(&login(&service, user).await.unwrap().access_token).unwrap();
        let mut lock = other.begin().await.unwrap();
        sqlx::query("SELECT FROM refresh_tokens FOR UPDATE").execute(&mut *lock).await.unwrap();
        let log_out = async {
            match is_everywhere {
                true => service.logout_everywhere(&owner.sub, None).await.unwrap(),
                false => service.logout_devices(&owner.sub, None).await.unwrap(),
            }
        };
        let create = async {
            let waiting = "SELECT 1 FROM pg_stat_activity WHERE wait_event_type = 'Lock'";
            eventually("a logout that waits", async || !server.sql(waiting).is_empty()).await;
            let key = service.create_api_key(&owner, &NewApiKey::new("a")).await.unwrap();
            let link = service.issue_one_time_token(&owner, &NewOneTimeToken::new("p")).await;
            lock.rollback().await.unwrap();
            (key.secret, link.unwrap())
        };
        let (ended, (key, link)) = tokio::join!(log_out, create);

        let refusal = keys.verify(&key).await.err().map(|error| error.refusal().unwrap());
        assert_eq!(refusal, is_everywhere.then_some(Refusal::SessionEnded));
        let redeemed = service.redeem_one_time_token("p", &link).await;
        assert_eq!(redeemed.unwrap_err().refusal(), Some(Refusal::Spent));
        assert_eq!(ended, if is_everywhere { 3 } else { 2 });
    }
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn a_service_without_a_name_makes_no_key_or_link_that_every_application_would_take() {
    let server = Redis::start_volatile();
    let store = RedisRefreshStorage::connect(&server.url()).await.unwrap();
    let validator = PasetoGenerator::with_symmetric_key([7; 32], Default::default()).validator();
    let verifier =
        TokenService::builder().validator(validator.unwrap()).store(store).build().unwrap();
    for error in [
        verifier.create_api_key_for("user:1", &NewApiKey::new("script")).await.unwrap_err(),
        verifier
            .issue_one_time_token_for("user:1", &NewOneTimeToken::new("reset"))
            .await
            .unwrap_err(),
    ] {
        assert!(error.to_string().contains("set `issuer`"), "{error}");
    }
}
