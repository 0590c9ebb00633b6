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
    ApiKeyLayer, Auth, AuthLayer, AuthRejection, RequestMetadata, current_jwks_route,
    refresh_route, revocation_route,
};
use tokenwheel::{Caller, Grant, Session, TokenService, VerifiedClaims};
use tokio::net::TcpListener;

use super::api_keys;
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

pub(crate) async fn serve(config: &str, address: &str, users: Arc<Users>) -> Result<(), BoxError> {
    let router = router(tokenwheel::connect(config).await?, users);

    let listener = TcpListener::bind(address).await?;
    println!("Listening on http://{}", listener.local_addr()?);
    Ok(axum::serve(listener, router.into_make_service_with_connect_info::<SocketAddr>()).await?)
}

pub(crate) fn router(tokens: TokenService, users: Arc<Users>) -> Router {
    let app = App { tokens, users: users.clone() };
    let load_claims = move |session: Session| std::future::ready(users.current_claims(&session));
    let admins = AuthLayer::required(app.tokens.clone()).role("admin");
    // A key without a scope passes both of these, and a key with one only where it is named.
    let keys = ApiKeyLayer::new(app.tokens.clone(), load_claims.clone());
    let (read_keys, admin_keys) = (keys.clone().scope("read"), keys.scope("admin"));

    Router::new()
        .route("/me", get(me))
        .route("/events", get(events))
        .route_layer(read_keys)
        .route("/admin", get(admin).route_layer(admins).route_layer(admin_keys))
        // The routes from here on take no API key.
        .route("/login", post(login))
        .route("/api-keys", get(api_keys::list).post(api_keys::create))
        .route("/api-keys/{id}", delete(api_keys::revoke))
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

/// Server-sent events: a greeting, and then nothing until the session or the API key ends.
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

/// For a user who fears a thief, so it ends API keys too. `logout_devices` would spare those.
async fn log_out_everywhere(
    State(app): State<App>,
    Auth(claims): Auth,
) -> Result<Json<Value>, AuthRejection> {
    Ok(Json(json!({ "ended": app.tokens.logout_everywhere(&claims.sub, None).await? })))
}
