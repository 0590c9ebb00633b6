use std::time::Duration;

use axum::body::Body;
use axum::http::Request;
use axum::{BoxError, Router, routing::get};
use tokenwheel::testing::TestService;
use tokenwheel::token_axum::{AuthLayer, BrowserLayer};
use tokenwheel::{Claims, ClaimsBuilder, Error, Session, TokenService};
use tower::ServiceExt;

async fn current_claims(session: Session) -> Result<Option<Claims>, Error> {
    ClaimsBuilder::new().subject(session.subject).role("member").build().map(Some)
}

fn app(tokens: TokenService) -> Router {
    let admins = AuthLayer::required(tokens.clone()).role("admin");
    let routes = Router::new().route("/admin", get("welcome").route_layer(admins));
    routes.layer(BrowserLayer::new(tokens, current_claims))
}

#[tokio::test]
async fn only_an_admin_gets_in() -> Result<(), BoxError> {
    let test = TestService::new();
    let status = async |header: &str, value: &str| {
        let request = Request::get("/admin").header(header, value).body(Body::empty()).unwrap();
        app(test.tokens()).oneshot(request).await.unwrap().status()
    };
    let admin = ClaimsBuilder::new().user("1").role("admin").build()?;
    let (bearer, cookie) = (test.bearer(&admin).await?, test.cookie(&admin).await?);
    assert_eq!(status("authorization", &bearer).await, 200);
    assert_eq!(status("cookie", &cookie).await, 200);

    // The bearer token expires. The cookie is refreshed, and the callback says "member".
    test.advance(Duration::from_secs(3600));
    assert_eq!(status("authorization", &bearer).await, 401);
    assert_eq!(status("cookie", &cookie).await, 403);

    let claims = current_claims(test.session(&admin).await?).await?;
    assert!(claims.is_some_and(|claims| claims.has_role("member")));
    Ok(())
}
