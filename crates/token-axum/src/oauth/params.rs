//! An OAuth request's parameters, from a form or from JSON. The query string is never read: a token
//! there would end up in logs.

use axum::body::Bytes;
use axum::extract::{FromRequest, Request};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use serde::{Deserialize, Deserializer};
use token_core::Caller;

use super::basic;
use super::error::OAuthError;
use super::scope::ScopeParam;

/// The id of a client that the application has authenticated.
///
/// The OAuth routes serve public clients, and take `client_id` at its word. For confidential
/// clients, put middleware before them that checks the credentials and inserts this into the
/// request's extensions. It then stands for `client_id`, and a request that names another is refused.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct AuthenticatedClient(pub String);

/// As RFC 6749 §3.2 has it: unknown ones are ignored, an empty one is absent, and one that is there
/// twice is an error.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Params {
    pub(super) grant_type: Param,
    pub(super) refresh_token: Param,
    pub(super) token: Param,
    client_id: Param,
    #[serde(skip)]
    pub(super) scope: ScopeParam,
}

#[derive(Default)]
pub(super) struct Param(Option<String>);

impl Param {
    pub(super) fn required(&self, description: &'static str) -> Result<&str, OAuthError> {
        self.0.as_deref().ok_or(OAuthError::InvalidRequest(description))
    }
}

impl<'de> Deserialize<'de> for Param {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(Self(Option::<String>::deserialize(deserializer)?.filter(|text| !text.is_empty())))
    }
}

impl Params {
    pub(super) fn caller(&self) -> Caller {
        self.client_id.0.iter().fold(Caller::new(), Caller::client_id)
    }

    fn parse(media_type: &str, body: &[u8]) -> Result<Self, OAuthError> {
        let (params, scope) = match media_type {
            "application/x-www-form-urlencoded" => {
                (serde_urlencoded::from_bytes(body).ok(), ScopeParam::in_form(body))
            }
            "application/json" => {
                // serde would also fill the fields from an array.
                let is_object = body.trim_ascii_start().starts_with(b"{");
                (serde_json::from_slice(body).ok().filter(|_| is_object), ScopeParam::in_json(body))
            }
            _ => {
                return Err(OAuthError::InvalidRequest(
                    "Content-Type must be application/x-www-form-urlencoded or application/json",
                ));
            }
        };
        let params = params
            .ok_or(OAuthError::InvalidRequest("the body is malformed, or has a parameter twice"))?;
        Ok(Self { scope, ..params })
    }
}

impl<S: Send + Sync> FromRequest<S> for Params {
    type Rejection = OAuthError;

    async fn from_request(mut request: Request, state: &S) -> Result<Self, OAuthError> {
        let authenticated = request.extensions_mut().remove::<AuthenticatedClient>();
        let in_header = basic::client_id(request.headers());
        let content_type =
            request.headers().get(CONTENT_TYPE).and_then(|value| value.to_str().ok());
        let media_type = content_type.and_then(|value| value.split(';').next()).unwrap_or_default();
        let media_type = media_type.trim().to_ascii_lowercase();

        let body =
            Bytes::from_request(request, state).await.map_err(|error| match error.status() {
                StatusCode::PAYLOAD_TOO_LARGE => OAuthError::TooLarge,
                _ => OAuthError::InvalidRequest("the body could not be read"),
            })?;
        let mut params = Self::parse(&media_type, &body)?;
        if let Some(AuthenticatedClient(id)) = authenticated
            && params.client_id.0.get_or_insert_with(|| id.clone()) != &id
        {
            return Err(OAuthError::InvalidRequest(
                "client_id is not that of the authenticated client",
            ));
        }
        params.client_id.0 = params.client_id.0.or(in_header);
        Ok(params)
    }
}
