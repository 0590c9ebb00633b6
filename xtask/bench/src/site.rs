//! A site behind the cookie layer, called without a socket.

use anyhow::{Context, Result, ensure};
use async_trait::async_trait;
use axum::Router;
use axum::body::Body;
use axum::http::header::{COOKIE, SET_COOKIE};
use axum::http::{HeaderValue, Request};
use axum::routing::get;
use tokenwheel::token_axum::{Auth, AuthRejection, Browser, BrowserLayer};
use tokenwheel::{Session, TokenService};
use tower_service::Service;

use crate::load::{Client, Clients};
use crate::workload;

/// How many sessions a side's visitors have between them.
const SESSIONS: usize = 2048;

/// `POST /` logs a new user in, and `GET /` answers with the user's id.
pub fn router(tokens: TokenService, is_always_live: bool) -> Router {
    let load =
        |session: Session| async move { session.user_id().map(workload::claims).transpose() };
    let layer = BrowserLayer::new(tokens.clone(), load);
    let login = async |browser: Browser| {
        let user = uuid::Uuid::new_v4().to_string();
        Ok::<_, AuthRejection>(browser.login(&workload::claims(&user)?).await?)
    };
    Router::new()
        .route("/", get(async |Auth(claims): Auth| claims.sub.clone()).post(login))
        .layer(if is_always_live { layer } else { layer.live_on_unsafe_methods_only() })
        .with_state(tokens)
}

/// `count` clients, each of whose cookies has been used once.
pub async fn visitors(mut router: Router, count: usize) -> Result<Clients> {
    let mut visitors = Clients::new();
    for _ in 0..count {
        let mut visitor = Visitor { router: router.clone(), cookies: Vec::new(), next: 0 };
        for _ in 0..SESSIONS / count {
            let response = router.call(Request::post("/").body(Body::empty())?).await?;
            let cookie = response.headers().get(SET_COOKIE).context("no cookie was set")?;
            visitor.cookies.push(cookie.to_str()?.split(';').next().unwrap_or("").parse()?);
        }
        for session in 0..SESSIONS / count {
            visitor.work(session).await?;
        }
        visitors.push(Box::new(visitor));
    }
    Ok(visitors)
}

/// A client that uses its cookies in turn.
struct Visitor {
    router: Router,
    cookies: Vec<HeaderValue>,
    next: usize,
}

#[async_trait]
impl Client for Visitor {
    async fn work(&mut self, _: usize) -> Result<()> {
        self.next = (self.next + 1) % self.cookies.len();
        let request = Request::get("/").header(COOKIE, &self.cookies[self.next]);
        let response = self.router.call(request.body(Body::empty())?).await?;
        ensure!(response.status().is_success(), "the request was turned away");
        // A request that asks no store never waits, and would keep the other clients from starting.
        tokio::task::coop::consume_budget().await;
        Ok(())
    }
}
