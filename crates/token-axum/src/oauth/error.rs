//! The error responses of RFC 6749 §5.2.

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde_json::json;
use token_core::Error;

use crate::rejection::{Fault, Outage};

pub(super) enum Denial {
    /// With a fixed description, so that nothing of the request is sent back.
    Request(&'static str),
    TooLarge,
    /// The same for every kind of dead token: its bearer learns nothing.
    Grant,
    GrantType,
    Scope,
    TokenType,
    Outage(Outage),
}

impl From<Error> for Denial {
    fn from(error: Error) -> Self {
        match Fault::of(&error) {
            Fault::Token => Self::Grant,
            Fault::Request if matches!(error, Error::InvalidScope) => Self::Scope,
            Fault::Request => Self::Request("a parameter is past its limit"),
            Fault::Ours(outage) => Self::Outage(outage),
        }
    }
}

impl IntoResponse for Denial {
    fn into_response(self) -> Response {
        let status = match self {
            Self::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            _ => StatusCode::BAD_REQUEST,
        };
        let (code, description) = match self {
            Self::Request(description) => ("invalid_request", description),
            Self::TooLarge => ("invalid_request", "the body is larger than 32 KiB"),
            Self::Grant => ("invalid_grant", "the token is not valid"),
            Self::GrantType => ("unsupported_grant_type", "grant_type must be refresh_token"),
            Self::Scope => ("invalid_scope", "the scope is malformed, or more than was granted"),
            Self::TokenType => ("unsupported_token_type", "this token cannot be revoked"),
            Self::Outage(outage) => return outage.into_response(),
        };
        (status, Json(json!({ "error": code, "error_description": description }))).into_response()
    }
}
