//! Demoting, banning and deleting a user.

use std::time::Duration;

use axum::{Router, routing::get, routing::post};
use tokenwheel::testing::TestService;

use crate::send;

include!("printed/users.rs");

/// An application, and its answer to the cookie and to the bearer token of an admin.
async fn start(test: &TestService) -> (App, impl AsyncFn() -> [String; 2] + use<>) {
    let users = [("1".to_owned(), User { role: "admin".into(), is_banned: false })];
    let app = App { tokens: test.tokens(), users: Arc::new(Mutex::new(users.into())) };
    let router = Router::new().route("/", get(async |user: Auth| user.roles.concat()));
    let router = router.layer(app.browser_layer()).with_state(app.clone());
    let admin = ClaimsBuilder::new().user("1").role("admin").build().unwrap();
    let (cookie, bearer) = (test.cookie(&admin).await.unwrap(), test.bearer(&admin).await.unwrap());
    let answers = async move || {
        let browser = send(&router, "GET /", ("cookie", &cookie)).await;
        let client = send(&router, "GET /", ("authorization", &bearer)).await;
        [browser, client].map(|it| match it.status().as_u16() {
            200 => it.into_body(),
            status => status.to_string(),
        })
    };
    assert_eq!(answers().await, ["admin"; 2]);
    (app, answers)
}

#[tokio::test]
async fn a_demoted_browser_stays_signed_in_and_an_api_client_must_refresh() {
    let test = TestService::new();
    let (app, answers) = start(&test).await;
    let router = Router::new().route("/users/{id}/demote", post(demote)).with_state(app);
    for (role, status, after) in [("member", 403, ["admin"; 2]), ("admin", 200, ["member", "401"])]
    {
        let caller = ClaimsBuilder::new().user("2").role(role).build().unwrap();
        let bearer = test.bearer(&caller).await.unwrap();
        let reply = send(&router, "POST /users/1/demote", ("authorization", &bearer)).await;
        assert_eq!(reply.status(), status);
        assert_eq!(answers().await, after);
    }
}

#[tokio::test]
async fn a_ban_ends_each_session_and_the_callback_refuses_one_that_raced_it() {
    let test = TestService::new();
    let (app, answers) = start(&test).await;
    assert_eq!(app.ban("1").await.unwrap(), 2);
    assert_eq!(answers().await, ["401"; 2]);
    let raced = test.session(&crate::member()).await.unwrap();
    assert_eq!(app.current_claims(raced).await.unwrap(), None);
}

#[tokio::test]
async fn a_deleted_users_records_stay_until_the_idle_timeout_and_the_next_purge() {
    let test = TestService::new();
    let (app, answers) = start(&test).await;
    assert_eq!(app.delete("1").await.unwrap(), 2);
    assert_eq!(answers().await, ["401"; 2]);
    for (secs, purged) in [(604_799, 0), (62, 2)] {
        test.advance(Duration::from_secs(secs));
        assert_eq!(app.tokens.purge_batch().await.unwrap(), purged);
    }
}
