//! The routes.

use std::sync::Arc;

use axum::extract::{FromRef, Path, State};
use axum::http::StatusCode;
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE};
use axum::response::{Html, IntoResponse, Redirect, Response};
use axum::routing::{get, post};
use axum::{BoxError, Form, Json, Router};
use maud::Markup;
use serde::Deserialize;
use serde_json::json;
use tokenwheel::token_axum::{Auth, AuthRejection, Browser, BrowserLayer, WayBack};
use tokenwheel::{Error, Grant, Session, TokenService};

use super::pages;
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

pub(crate) fn router(tokens: TokenService, is_behind_https: bool) -> Result<Router, BoxError> {
    let app = App { tokens, users: Arc::new(Users::demo()?) };
    let users = app.users.clone();
    let load_claims = move |session: Session| std::future::ready(users.current_claims(&session));
    let sessions = BrowserLayer::new(app.tokens.clone(), load_claims).login_page("/login")?;

    Ok(Router::new()
        .route("/", get(devices))
        .route("/login", get(async || page(pages::login("", false))).post(log_in))
        .route("/logout", post(log_out))
        .route("/devices/{id}/sign-out", post(sign_out_device))
        .route("/api/me", get(me))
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
    let user = match app.users.authenticate(&form.username, form.password).await {
        Err(Error::Auth(_)) => {
            let again = page(pages::login(&form.username, true));
            return Ok((StatusCode::UNAUTHORIZED, again).into_response());
        }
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
    Ok(back.into_response())
}

async fn log_out(browser: Browser) -> Result<Redirect, AuthRejection> {
    browser.logout().await?;
    Ok(Redirect::to("/login"))
}

async fn devices(State(app): State<App>, Auth(claims): Auth) -> Result<Response, AuthRejection> {
    Ok(page(pages::devices(&claims, app.tokens.sessions(&claims.sub).await?)))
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

fn page(markup: Markup) -> Response {
    let policy = "default-src 'none'; style-src 'self'; img-src data:; form-action 'self'; \
        frame-ancestors 'none'";
    let headers = [(CONTENT_SECURITY_POLICY, policy), (CACHE_CONTROL, "no-store")];
    (headers, Html(markup.into_string())).into_response()
}
