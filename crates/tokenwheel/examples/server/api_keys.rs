//! The handlers with which a user creates, lists and revokes API keys.

use std::time::Duration;

use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::http::header::CACHE_CONTROL;
use axum::response::IntoResponse;
use serde::Deserialize;
use tokenwheel::token_axum::{Auth, AuthRejection};
use tokenwheel::{ApiKey, Grant, NewApiKey, TokenService};

/// A misspelt `scope` must not give a key that may do everything.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Wanted {
    name: String,
    scope: Option<String>,
    lifetime_secs: Option<u64>,
}

pub(crate) async fn create(
    State(tokens): State<TokenService>,
    Auth(user): Auth,
    Json(wanted): Json<Wanted>,
) -> Result<impl IntoResponse, AuthRejection> {
    // A key outlasts a session, so a session that was stolen later must not make one.
    tokens.require_recent_login(&user, Duration::from_secs(600)).await?;
    let mut key = NewApiKey::new(wanted.name);
    if let Some(scope) = wanted.scope {
        key = key.grant(Grant::new().scope(scope));
    }
    if let Some(secs) = wanted.lifetime_secs {
        key = key.lifetime(Duration::from_secs(secs));
    }
    Ok(([(CACHE_CONTROL, "no-store")], Json(tokens.create_api_key(&user, &key).await?)))
}

pub(crate) async fn list(
    State(tokens): State<TokenService>,
    Auth(user): Auth,
) -> Result<Json<Vec<ApiKey>>, AuthRejection> {
    Ok(Json(tokens.api_keys(&user.sub).await?))
}

pub(crate) async fn revoke(
    State(tokens): State<TokenService>,
    Auth(user): Auth,
    Path(id): Path<String>,
) -> Result<StatusCode, AuthRejection> {
    let ended = tokens.revoke_api_key(&user.sub, &id).await?;
    Ok(if ended { StatusCode::NO_CONTENT } else { StatusCode::NOT_FOUND })
}
