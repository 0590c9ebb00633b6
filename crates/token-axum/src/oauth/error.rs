//! The error responses of RFC 6749 §5.2.

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde_json::json;
use token_core::Error;

use crate::rejection::{ErrorClass, ServerError};

pub(super) enum OAuthError {
    /// With a fixed description, so that nothing of the request is sent back.
    InvalidRequest(&'static str),
    TooLarge,
    /// The same for every kind of dead token: its bearer learns nothing.
    InvalidGrant,
    UnsupportedGrantType,
    InvalidScope,
    UnsupportedTokenType,
    Server(ServerError),
}

impl From<Error> for OAuthError {
    fn from(error: Error) -> Self {
        match ErrorClass::of(&error) {
            ErrorClass::Token => Self::InvalidGrant,
            ErrorClass::Request if matches!(error, Error::InvalidScope) => Self::InvalidScope,
            ErrorClass::Request => Self::InvalidRequest("a parameter is past its limit"),
            ErrorClass::Server(failure) => Self::Server(failure),
        }
    }
}

impl IntoResponse for OAuthError {
    fn into_response(self) -> Response {
        let status = match self {
            Self::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            _ => StatusCode::BAD_REQUEST,
        };
        let (code, description) = match self {
            Self::InvalidRequest(description) => ("invalid_request", description),
            Self::TooLarge => ("invalid_request", "the body is larger than 32 KiB"),
            Self::InvalidGrant => ("invalid_grant", "the token is not valid"),
            Self::UnsupportedGrantType => {
                ("unsupported_grant_type", "grant_type must be refresh_token")
            }
            Self::InvalidScope => {
                ("invalid_scope", "the scope is malformed, or more than was granted")
            }
            Self::UnsupportedTokenType => {
                ("unsupported_token_type", "this token cannot be revoked")
            }
            Self::Server(failure) => return failure.into_response(),
        };
        (status, Json(json!({ "error": code, "error_description": description }))).into_response()
    }
}
