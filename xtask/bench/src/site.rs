//! Sites that answer with the user's id, and their visitors, who call them without a socket.

use anyhow::{Context, Result, ensure};
use async_trait::async_trait;
use axum::Router;
use axum::body::Body;
use axum::http::header::{AUTHORIZATION, COOKIE, SET_COOKIE};
use axum::http::{HeaderName, HeaderValue, Request};
use axum::routing::get;
use tokenwheel::token_axum::{
    ApiKeyLayer, Auth, AuthRejection, Browser, BrowserLayer, StatelessAuth,
};
use tokenwheel::{Claims, Error, NewApiKey, Session, TokenService};
use tower_service::Service;

use crate::load::{Client, Clients};
use crate::{crowd, workload};

/// How many sessions a side's visitors have between them.
pub const SESSIONS: usize = 2048;

async fn load(session: Session) -> Result<Option<Claims>, Error> {
    session.user_id().map(workload::claims).transpose()
}

/// Behind the cookie layer. `POST /` logs a new user in.
pub fn with_cookies(tokens: TokenService) -> Router {
    let login = async |browser: Browser| {
        let user = uuid::Uuid::new_v4().to_string();
        Ok::<_, AuthRejection>(browser.login(&workload::claims(&user)?).await?)
    };
    Router::new()
        .route("/", get(async |Auth(claims): Auth| claims.sub.clone()).post(login))
        .layer(BrowserLayer::new(tokens.clone(), load))
        .with_state(tokens)
}

/// `count` clients with cookies, which they get from `POST /`.
pub async fn browsers(mut router: Router, count: usize) -> Result<Clients> {
    let mut cookies = Vec::new();
    for _ in 0..SESSIONS {
        let response = router.call(Request::post("/").body(Body::empty())?).await?;
        let cookie = response.headers().get(SET_COOKIE).context("no cookie was set")?;
        cookies.push(cookie.to_str()?.split(';').next().unwrap_or("").parse()?);
    }
    visitors(router, COOKIE, &cookies, count).await
}

/// `count` clients with bearer tokens for `Auth`, and as many for `StatelessAuth`.
pub async fn api_clients(tokens: TokenService, count: usize) -> Result<[Clients; 2]> {
    let headers = bearers(&crowd::log_in(&tokens, SESSIONS).await?)?;
    let [live, stateless] = [
        get(async |Auth(claims): Auth| claims.sub.clone()),
        get(async |StatelessAuth(claims): StatelessAuth| claims.sub.clone()),
    ]
    .map(|route| Router::new().route("/", route).with_state(tokens.clone()))
    .map(|router| visitors(router, AUTHORIZATION, &headers, count));
    Ok([live.await?, stateless.await?])
}

/// The secrets of an API key for each of [`SESSIONS`] new users.
pub async fn api_keys(tokens: &TokenService) -> Result<Vec<String>> {
    let (key, mut secrets) = (NewApiKey::new("nightly backup"), Vec::new());
    for _ in 0..SESSIONS {
        let user = format!("user:{}", uuid::Uuid::new_v4());
        secrets.push(tokens.create_api_key_for(&user, &key).await?.secret);
    }
    Ok(secrets)
}

/// `count` clients of a site that takes API keys too. They send these keys or access tokens.
pub async fn scripts(tokens: TokenService, secrets: &[String], count: usize) -> Result<Clients> {
    let router = Router::new()
        .route("/", get(async |Auth(claims): Auth| claims.sub.clone()))
        .layer(ApiKeyLayer::new(tokens.clone(), load))
        .with_state(tokens);
    visitors(router, AUTHORIZATION, &bearers(secrets)?, count).await
}

fn bearers(tokens: &[String]) -> Result<Vec<HeaderValue>> {
    tokens.iter().map(|token| Ok(format!("Bearer {token}").parse()?)).collect()
}

/// They share the `values` out, and have used each once.
async fn visitors(
    router: Router,
    header: HeaderName,
    values: &[HeaderValue],
    count: usize,
) -> Result<Clients> {
    let mut visitors = Clients::new();
    for values in values.chunks(values.len() / count) {
        let (router, header) = (router.clone(), header.clone());
        let mut visitor = Visitor { router, header, values: values.to_vec(), next: 0 };
        for session in 0..values.len() {
            visitor.work(session).await?;
        }
        visitors.push(Box::new(visitor));
    }
    Ok(visitors)
}

/// A client that uses its sessions in turn.
struct Visitor {
    router: Router,
    header: HeaderName,
    values: Vec<HeaderValue>,
    next: usize,
}

#[async_trait]
impl Client for Visitor {
    async fn work(&mut self, _: usize) -> Result<()> {
        self.next = (self.next + 1) % self.values.len();
        let request = Request::get("/").header(&self.header, &self.values[self.next]);
        let response = self.router.call(request.body(Body::empty())?).await?;
        ensure!(response.status().is_success(), "the request was turned away");
        // A request that asks no store never waits, and would keep the other clients from starting.
        tokio::task::coop::consume_budget().await;
        Ok(())
    }
}
