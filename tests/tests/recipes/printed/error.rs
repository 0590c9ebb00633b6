use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use tokenwheel::TokenService;
use tokenwheel::token_axum::{Auth, AuthRejection, Guard};

#[derive(Debug, thiserror::Error)]
enum AppError {
    #[error(transparent)]
    Auth(#[from] AuthRejection),
    #[error("not found")]
    NotFound,
}

impl From<tokenwheel::Error> for AppError {
    fn from(error: tokenwheel::Error) -> Self {
        Self::Auth(error.into())
    }
}

impl IntoResponse for AppError {
    fn into_response(self) -> Response {
        match self {
            Self::Auth(rejection) => rejection.into_response(),
            Self::NotFound => StatusCode::NOT_FOUND.into_response(),
        }
    }
}

async fn end_session(
    State(tokens): State<TokenService>,
    user: Result<Auth, AuthRejection>,
    Path(id): Path<String>,
) -> Result<(), AppError> {
    let user = user?;
    user.require_role("member")?;
    tokens.revoke_session(&user.sub, &id).await?.then_some(()).ok_or(AppError::NotFound)
}
