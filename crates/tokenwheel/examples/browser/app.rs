//! The routes.

use std::sync::Arc;

use axum::extract::{FromRef, Path, State};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::{get, post};
use axum::{BoxError, Form, Json, Router};
use serde::Deserialize;
use serde_json::json;
use tokenwheel::token_axum::{Auth, AuthRejection, Browser, BrowserLayer, WayBack};
use tokenwheel::{Error, Grant, Session, TokenService};

use super::pages;
use super::reset::{self, Mailer};
use crate::users::Users;

const DAY: i64 = 86_400;

#[derive(Clone)]
struct App {
    tokens: TokenService,
    users: Arc<Users>,
}

impl FromRef<App> for TokenService {
    fn from_ref(app: &App) -> Self {
        app.tokens.clone()
    }
}

pub(crate) fn router(
    tokens: TokenService,
    is_behind_https: bool,
    mailer: Mailer,
) -> Result<Router, BoxError> {
    let app = App { tokens, users: Arc::new(Users::demo()?) };
    let users = app.users.clone();
    let load_claims = move |session: Session| std::future::ready(users.current_claims(&session));
    let sessions = BrowserLayer::new(app.tokens.clone(), load_claims).login_page("/login")?;

    Ok(Router::new()
        .route("/", get(devices))
        .route("/login", get(async || pages::login("", false)).post(log_in))
        .route("/logout", post(log_out))
        .route("/devices/{id}/sign-out", post(sign_out_device))
        .route("/api/me", get(me))
        .merge(reset::routes(app.tokens.clone(), app.users.clone(), mailer))
        .layer(if is_behind_https { sessions } else { sessions.insecure_http() })
        // What comes after the layer is outside it, and costs no call to the store.
        .route("/style.css", get(([(CONTENT_TYPE, "text/css")], include_str!("style.css"))))
        .with_state(app))
}

#[derive(Deserialize)]
struct Login {
    username: String,
    password: String,
    /// A checkbox: there or not.
    remember: Option<String>,
}

async fn log_in(
    State(app): State<App>,
    browser: Browser,
    back: WayBack,
    Form(form): Form<Login>,
) -> Result<Response, AuthRejection> {
    let refused = || (StatusCode::UNAUTHORIZED, pages::login(&form.username, true)).into_response();
    let user = match app.users.authenticate(&form.username, form.password).await {
        Err(Error::Auth(_)) => return Ok(refused()),
        outcome => outcome?,
    };
    let browser = match form.remember.as_deref() {
        None | Some("" | "0" | "false" | "off") => browser,
        Some(_) => {
            let grant = Grant::new().lifetime_secs(30 * DAY).max_lifetime_secs(90 * DAY);
            browser.remember(true).grant(grant)
        }
    };
    browser.login(&user.claims()?).await?;
    // A reset since the password was checked has not found this session to end it.
    if app.users.find(|current| *current == user).is_none() {
        browser.logout().await?;
        return Ok(refused());
    }
    Ok(back.into_response())
}

async fn log_out(browser: Browser) -> Result<Redirect, AuthRejection> {
    browser.logout().await?;
    Ok(Redirect::to("/login"))
}

async fn devices(State(app): State<App>, Auth(claims): Auth) -> Result<Response, AuthRejection> {
    Ok(pages::devices(&claims, app.tokens.sessions(&claims.sub).await?))
}

async fn sign_out_device(
    State(app): State<App>,
    Auth(claims): Auth,
    Path(id): Path<String>,
) -> Result<Redirect, AuthRejection> {
    app.tokens.revoke_session(&claims.sub, &id).await?;
    Ok(Redirect::to("/"))
}

/// It words its own 401, so that not even a navigation is sent to the login page.
async fn me(auth: Option<Auth>) -> Response {
    match auth {
        Some(Auth(claims)) => Json(claims).into_response(),
        None => {
            (StatusCode::UNAUTHORIZED, Json(json!({ "error": "not_signed_in" }))).into_response()
        }
    }
}
