//! Rejecting a request, with the errors of RFC 6750 §3 and RFC 9470 §3.

use axum::Json;
use axum::http::header::{RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use serde_json::json;
use token_core::{Error, Refusal, Remedy};

/// Why a request was rejected. A handler can return it, and `?` makes one from an [`Error`].
///
/// | Cause | Status | `error` |
/// |---|---|---|
/// | no bearer token | 401 | none |
/// | a refused or stale token, or [`Error::Auth`] | 401 | `invalid_token` |
/// | a login that is too old | 401 | `insufficient_user_authentication` |
/// | a missing role, permission, claim or scope, or an API key where a login is needed | 403 | `insufficient_scope` |
/// | input that breaks a rule | 400 | `invalid_request` |
/// | the store is unavailable | 503 | `temporarily_unavailable` |
/// | a wrong configuration | 500 | `server_error` |
///
/// The response says no more than that. The reason goes to `tracing`.
///
/// It is a [`std::error::Error`], so an application's own error type can hold it. Answer that case
/// with this type's `into_response`, which a `BrowserLayer` needs for its redirect to the login page.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum AuthRejection {
    /// The request has no bearer token.
    #[error("the request has no access token")]
    NoToken,
    /// The token is good, and lacks a role, a permission or a claim.
    #[error("the token lacks a role, a permission or a claim")]
    Forbidden,
    /// The service refused the token, or could not check it.
    #[error(transparent)]
    Service(#[from] Error),
    /// The token is good, and lacks some of this scope.
    #[error("the token lacks the scope {0:?}")]
    MissingScope(String),
}

/// Marks the response to a request that a login would let in.
#[cfg(feature = "browser")]
#[derive(Clone, Copy)]
pub(crate) struct NeedsLogin {
    /// Whether a refresh would do too.
    pub(crate) is_stale: bool,
}

impl IntoResponse for AuthRejection {
    fn into_response(self) -> Response {
        #[cfg(feature = "browser")]
        if let Self::NoToken | Self::Service(Error::Refused(_)) = self {
            let is_stale = matches!(self, Self::Service(Error::Refused(Refusal::StaleClaims)));
            return (axum::Extension(NeedsLogin { is_stale }), self.answer()).into_response();
        }
        self.answer()
    }
}

impl AuthRejection {
    fn answer(self) -> Response {
        let mut detail = String::new();
        let (status, code) = match self {
            // A challenge needs a parameter, and this one must have no error code.
            Self::NoToken => {
                let challenge = [(WWW_AUTHENTICATE, r#"Bearer realm="api""#)];
                return (StatusCode::UNAUTHORIZED, challenge).into_response();
            }
            Self::Forbidden => (StatusCode::FORBIDDEN, "insufficient_scope"),
            Self::MissingScope(scope) => {
                if scope
                    .bytes()
                    .all(|byte| matches!(byte, b' '..=b'~') && !br#""\"#.contains(&byte))
                {
                    detail = format!(r#", scope="{scope}""#);
                }
                (StatusCode::FORBIDDEN, "insufficient_scope")
            }
            Self::Service(Error::Refused(Refusal::LoginTooOld { max_age_secs, .. })) => {
                detail = format!(r#", max_age="{max_age_secs}""#);
                (StatusCode::UNAUTHORIZED, "insufficient_user_authentication")
            }
            Self::Service(error) => match ErrorClass::of(&error) {
                _ if matches!(error.refusal(), Some(Refusal::OutOfScope | Refusal::NotALogin)) => {
                    (StatusCode::FORBIDDEN, "insufficient_scope")
                }
                ErrorClass::Token => (StatusCode::UNAUTHORIZED, "invalid_token"),
                ErrorClass::Request => (StatusCode::BAD_REQUEST, "invalid_request"),
                ErrorClass::Server(failure) => return failure.into_response(),
            },
        };
        let challenge = [(WWW_AUTHENTICATE, format!(r#"Bearer error="{code}"{detail}"#))];
        (status, challenge, Json(json!({ "error": code }))).into_response()
    }
}

/// Whose fault an [`Error`] is.
pub(crate) enum ErrorClass {
    Token,
    Request,
    Server(ServerError),
}

/// A failure that says nothing about the token, so the client keeps it.
pub(crate) enum ServerError {
    Transient,
    Permanent,
}

impl ErrorClass {
    /// Also logs the error, since the response does not include it.
    pub(crate) fn of(error: &Error) -> Self {
        let fault = match error.remedy() {
            Remedy::SignIn => Self::Token,
            Remedy::FixInput => Self::Request,
            Remedy::Retry => return Self::Server(ServerError::transient(error)),
            _ => return Self::Server(ServerError::permanent(error)),
        };
        tracing::debug!(target: "tokenwheel", reason = ?error.to_string(), "refused a request");
        fault
    }
}

impl ServerError {
    fn transient(error: &Error) -> Self {
        tracing::warn!(target: "tokenwheel", %error, "answered 503");
        Self::Transient
    }

    pub(crate) fn permanent(error: &Error) -> Self {
        tracing::error!(target: "tokenwheel", %error, "answered 500");
        Self::Permanent
    }
}

impl IntoResponse for ServerError {
    fn into_response(self) -> Response {
        let body = |code| Json(json!({ "error": code }));
        match self {
            Self::Transient => {
                let retry = [(RETRY_AFTER, HeaderValue::from(1))];
                (StatusCode::SERVICE_UNAVAILABLE, retry, body("temporarily_unavailable"))
                    .into_response()
            }
            Self::Permanent => {
                (StatusCode::INTERNAL_SERVER_ERROR, body("server_error")).into_response()
            }
        }
    }
}
