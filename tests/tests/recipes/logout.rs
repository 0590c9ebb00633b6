//! Logging a browser and an API client out.

use axum::body::Body;
use axum::http::Request;
use tokenwheel::testing::TestService;
use tower::ServiceExt;

use crate::{member, send};

include!("printed/logout.rs");

pub(crate) fn routes(tokens: TokenService, sessions: BrowserLayer) -> Router {
    logout_routes(tokens, sessions)
}

#[tokio::test]
async fn each_request_ends_the_session_that_it_came_with() {
    let test = TestService::new();
    let (tokens, cookie) = (test.tokens(), test.cookie(&member()).await.unwrap());
    let login = async || tokens.login(&member(), &Default::default()).await.unwrap();
    let (bearer, pair) = (format!("Bearer {}", login().await.access_token), login().await);
    let layer = BrowserLayer::new(test.tokens(), async |_| Ok::<_, AuthRejection>(None));
    let app = logout_routes(test.tokens(), layer);
    let live = async || tokens.sessions("user:1").await.unwrap().len();

    send(&app, "POST /logout", ("authorization", &bearer)).await;
    assert_eq!(live().await, 2);
    send(&app, "POST /logout", ("cookie", &cookie)).await;
    assert_eq!(live().await, 1);

    let form = Request::post("/revoke").header("content-type", "application/x-www-form-urlencoded");
    let form = form.body(Body::from(format!("token={}", pair.refresh_token))).unwrap();
    assert_eq!(app.oneshot(form).await.unwrap().status(), 200);
    assert_eq!(live().await, 0);
}
