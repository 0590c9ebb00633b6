//! The refresh grant of RFC 6749 §6.

use std::sync::Arc;

use axum::routing::MethodRouter;
use axum::{BoxError, Json};
use serde::Serialize;
use token_core::browser::from_callback;
use token_core::{Claims, Remedy, Session, TokenPair, TokenService};

use super::endpoint;
use super::error::OAuthError;
use super::params::Params;
use crate::RequestMetadata;
use crate::rejection::ServerError;

#[derive(Serialize)]
struct TokenResponse {
    #[serde(flatten)]
    pair: TokenPair,
    #[serde(skip_serializing_if = "Option::is_none")]
    scope: Option<String>,
}

/// `POST`: the refresh grant of RFC 6749 §6, as a form or as JSON of up to 32 KiB. It is usually
/// mounted at `/oauth/token`.
///
/// `load_claims` is the callback of [`TokenService::refresh`]. `Ok(None)` answers `invalid_grant`,
/// as every kind of dead token does. An error of the application's own is logged and answers 503;
/// the token is not spent. A session that is bound to a client needs its `client_id`; see also
/// [`AuthenticatedClient`](crate::AuthenticatedClient).
///
/// In a session that was granted a scope, `scope` may ask for less. In other sessions it changes
/// nothing. The answer states the token's scope, or an empty one if the token has none and the
/// request asked for one.
///
/// The request's [`RequestMetadata`] replaces the session's.
pub fn refresh_route<S, F, Fut, E>(tokens: TokenService, load_claims: F) -> MethodRouter<S>
where
    S: Clone + Send + Sync + 'static,
    F: Fn(Session) -> Fut + Send + Sync + 'static,
    Fut: Future<Output = Result<Option<Claims>, E>> + Send,
    E: Into<BoxError>,
{
    let load_claims = Arc::new(load_claims);
    endpoint(move |RequestMetadata(metadata), params: Params| async move {
        if params.grant_type.required("grant_type is missing")? != "refresh_token" {
            return Err(OAuthError::UnsupportedGrantType);
        }
        let token = params.refresh_token.required("refresh_token is missing")?;

        let caller = params.scope.request_by(params.caller().metadata(metadata));

        let mut asked = false;
        let outcome = tokens.refresh_scoped(token, &caller, |session| async {
            asked = true;
            load_claims(session).await.map_err(from_callback)
        });
        match outcome.await {
            Ok((pair, scope)) => Ok(Json(TokenResponse { pair, scope })),
            // The request was accepted before the callback ran, so the bad input is the
            // application's claims.
            Err(error) if asked && error.remedy() == Remedy::FixInput => {
                Err(OAuthError::Server(ServerError::permanent(&error)))
            }
            Err(error) => Err(error.into()),
        }
    })
}
