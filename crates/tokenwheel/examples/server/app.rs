//! The routes.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;

use axum::extract::{FromRef, Path, State};
use axum::http::StatusCode;
use axum::http::header::CACHE_CONTROL;
use axum::response::IntoResponse;
use axum::response::sse::{Event, KeepAlive, Sse};
use axum::routing::{delete, get, post};
use axum::{BoxError, Extension, Json, Router};
use futures_util::{StreamExt, stream};
use serde::Deserialize;
use serde_json::{Value, json};
use tokenwheel::token_axum::{
    Auth, AuthLayer, AuthRejection, RequestMetadata, current_jwks_route, refresh_route,
    revocation_route,
};
use tokenwheel::{Caller, Grant, Session, TokenService, VerifiedClaims};
use tokio::net::TcpListener;

use crate::users::Users;

#[derive(Clone)]
struct App {
    tokens: TokenService,
    users: Arc<Users>,
}

/// This is how [`Auth`] finds the service.
impl FromRef<App> for TokenService {
    fn from_ref(app: &App) -> Self {
        app.tokens.clone()
    }
}

pub(crate) async fn serve(config: &str, address: &str) -> Result<(), BoxError> {
    let tokens = tokenwheel::connect(config).await?;
    let router = router(App { tokens, users: Arc::new(Users::demo()?) });

    let listener = TcpListener::bind(address).await?;
    println!("Listening on http://{}", listener.local_addr()?);
    Ok(axum::serve(listener, router.into_make_service_with_connect_info::<SocketAddr>()).await?)
}

fn router(app: App) -> Router {
    let users = app.users.clone();
    let load_claims = move |session: Session| std::future::ready(users.current_claims(&session));
    let admins = AuthLayer::required(app.tokens.clone()).role("admin");

    Router::new()
        .route("/login", post(login))
        .route("/me", get(me))
        .route("/admin", get(admin).route_layer(admins))
        .route("/events", get(events))
        .route("/devices", get(devices).delete(log_out_everywhere))
        .route("/devices/{id}", delete(revoke_device))
        .route("/oauth/token", refresh_route(app.tokens.clone(), load_claims))
        .route("/oauth/revoke", revocation_route(app.tokens.clone()))
        .route("/.well-known/jwks.json", current_jwks_route(app.tokens.clone()))
        .with_state(app)
}

#[derive(Deserialize)]
struct Login {
    username: String,
    password: String,
    /// Binds the session to this OAuth client.
    client_id: Option<String>,
    /// Limits the session to this scope.
    scope: Option<String>,
}

async fn login(
    State(app): State<App>,
    RequestMetadata(metadata): RequestMetadata,
    Json(login): Json<Login>,
) -> Result<impl IntoResponse, AuthRejection> {
    let user = app.users.authenticate(&login.username, login.password).await?;
    let mut caller = Caller::new().metadata(metadata);
    if let Some(client_id) = login.client_id {
        caller = caller.client_id(client_id);
    }
    if let Some(scope) = login.scope {
        caller = caller.grant(Grant::new().scope(scope));
    }
    let pair = app.tokens.login_with(&user.claims()?, &caller).await?;
    Ok(([(CACHE_CONTROL, "no-store")], Json(pair)))
}

async fn me(Auth(claims): Auth) -> Json<VerifiedClaims> {
    Json(claims)
}

async fn admin(Extension(claims): Extension<VerifiedClaims>) -> Json<Value> {
    Json(json!({ "admin": claims.username }))
}

/// Server-sent events: a greeting, and then nothing until the session ends.
async fn events(State(app): State<App>, Auth(claims): Auth) -> impl IntoResponse {
    let events = stream::iter([Event::default().data("hello")]).chain(stream::pending());
    let events = events.take_until(tokenwheel::wait_for_end(&app.tokens, &claims));
    Sse::new(events.map(Ok::<_, Infallible>)).keep_alive(KeepAlive::default())
}

async fn devices(State(app): State<App>, Auth(claims): Auth) -> Result<Json<Value>, AuthRejection> {
    let sessions = app.tokens.sessions(&claims.sub).await?;
    Ok(Json(json!({ "current": claims.sid, "sessions": sessions })))
}

async fn revoke_device(
    State(app): State<App>,
    Auth(claims): Auth,
    Path(id): Path<String>,
) -> Result<StatusCode, AuthRejection> {
    let ended = app.tokens.revoke_session(&claims.sub, &id).await?;
    Ok(if ended { StatusCode::NO_CONTENT } else { StatusCode::NOT_FOUND })
}

async fn log_out_everywhere(
    State(app): State<App>,
    Auth(claims): Auth,
) -> Result<Json<Value>, AuthRejection> {
    Ok(Json(json!({ "ended": app.tokens.logout_everywhere(&claims.sub, None).await? })))
}
