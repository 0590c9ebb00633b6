//! A password reset by link.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;
use axum::{Form, Router};
use serde::Deserialize;
use tokenwheel::{Error, NewOneTimeToken, Remedy, TokenService};

use super::pages::{self, MIN_PASSWORD_CHARS};
use crate::users::{self, Users};

const PURPOSE: &str = "password-reset";

pub(crate) struct Mailer {
    /// Where users reach the site. It is a setting, since a request's `Host` is its sender's choice.
    pub(crate) public_url: String,
    pub(crate) send: Box<SendMail>,
}

/// Takes a user's name and a link.
type SendMail = dyn Fn(&str, String) + Send + Sync;

struct Reset {
    tokens: TokenService,
    users: Arc<Users>,
    mailer: Mailer,
}

pub(crate) fn routes<S>(tokens: TokenService, users: Arc<Users>, mailer: Mailer) -> Router<S> {
    Router::new()
        .route("/forgot", get(async || pages::forgot()).post(ask_for_link))
        .route("/forgot/sent", get(async || pages::link_sent()))
        .route("/reset", get(open_link).post(choose_password))
        .route("/reset/done", get(async || pages::password_changed()))
        .with_state(Arc::new(Reset { tokens, users, mailer }))
}

#[derive(Deserialize)]
struct Forgot {
    username: String,
}

/// A task does all the work, so that neither the answer nor its timing tells who has an account.
async fn ask_for_link(State(reset): State<Arc<Reset>>, Form(form): Form<Forgot>) -> Redirect {
    tokio::spawn(async move {
        if let Err(error) = reset.mail_link(&form.username).await {
            tracing::warn!(%error, "a reset link was not sent");
        }
    });
    Redirect::to("/forgot/sent")
}

#[derive(Deserialize)]
struct Link {
    #[serde(default)]
    token: String,
}

/// Mail scanners open links, so this spends nothing.
async fn open_link(State(reset): State<Arc<Reset>>, Query(link): Query<Link>) -> Response {
    match reset.tokens.peek_one_time_token(PURPOSE, &link.token).await {
        Ok(_) => pages::new_password(&link.token, None),
        Err(error) => failed(&link.token, error),
    }
}

#[derive(Deserialize)]
struct NewPassword {
    token: String,
    password: String,
}

async fn choose_password(
    State(reset): State<Arc<Reset>>,
    Form(NewPassword { token, password }): Form<NewPassword>,
) -> Response {
    if password.chars().count() < MIN_PASSWORD_CHARS {
        let again = pages::new_password(&token, Some("That password is too short."));
        return (StatusCode::BAD_REQUEST, again).into_response();
    }
    // axum drops a handler whose client disconnects. A task still finishes every step.
    let task = tokio::spawn(reset.change_password(token.clone(), password));
    match task.await.map_err(Error::unavailable).flatten() {
        Ok(()) => Redirect::to("/reset/done").into_response(),
        Err(error) => failed(&token, error),
    }
}

/// After an outage the link may still be good, so the user gets the form again.
fn failed(token: &str, error: Error) -> Response {
    if error.remedy() == Remedy::SignIn {
        return (StatusCode::GONE, pages::link_spent()).into_response();
    }
    tracing::warn!(%error, "a password reset failed");
    let again = pages::new_password(token, Some("Something went wrong on our side. Try again."));
    (StatusCode::SERVICE_UNAVAILABLE, again).into_response()
}

impl Reset {
    async fn mail_link(&self, name: &str) -> Result<(), Error> {
        let Some(user) = self.users.find(|user| user.name == name) else { return Ok(()) };
        let (subject, new) = (user.claims()?.sub, NewOneTimeToken::new(PURPOSE));
        let token = self.tokens.issue_one_time_token_for(&subject, &new).await?;
        let site = self.mailer.public_url.trim_end_matches('/');
        (self.mailer.send)(user.name, format!("{site}/reset?token={token}"));
        Ok(())
    }

    async fn change_password(
        self: Arc<Self>,
        token: String,
        password: String,
    ) -> Result<(), Error> {
        // Only a good link is worth a hash, and the link is spent as late as it can be.
        self.tokens.peek_one_time_token(PURPOSE, &token).await?;
        let hash = users::hash(password).await?;
        let link = self.tokens.redeem_one_time_token(PURPOSE, &token).await?;
        self.users.update(link.user_id().unwrap_or_default(), |user| user.password = hash)?;

        // This ends a thief's sessions, API keys and links. The user cannot repeat it, so we do.
        loop {
            match self.tokens.logout_everywhere(&link.subject, None).await {
                Err(error) if error.remedy() == Remedy::Retry => {
                    tracing::warn!(%error, "the logout after a password reset waits for the store");
                    tokio::time::sleep(Duration::from_secs(1)).await;
                }
                outcome => return outcome.map(drop),
            }
        }
    }
}
