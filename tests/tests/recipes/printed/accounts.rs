use std::collections::HashMap;
use std::sync::{Arc, Mutex, mpsc};

use axum::extract::{FromRef, Path, State};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::{delete, get, post};
use axum::{Form, Json, Router, http::StatusCode};
use serde::Deserialize;
use tokenwheel::token_axum::{Auth, AuthLayer, AuthRejection, Browser, Guard};
use tokenwheel::{Claims, ClaimsBuilder, Error, Grant, Session, TokenService};
use tokenwheel::{NewOneTimeToken, OneTimeToken};

#[derive(Clone, Default)]
struct User {
    /// Such as `user:123`.
    subject: String,
    email: String,
    role: String,
    is_banned: bool,
    password_hash: String,
    password_version: u64,
}

impl User {
    fn claims(&self) -> Result<Claims, Error> {
        ClaimsBuilder::new().subject(&self.subject).role(&self.role).build()
    }
}

/// `FromRef` lets `Auth` find the service in your state.
#[derive(Clone, FromRef)]
struct App {
    tokens: TokenService,
    /// Stands in for your database.
    users: Arc<Mutex<HashMap<String, User>>>,
    /// Stands in for your mail: an address and a link.
    outbox: mpsc::Sender<(String, String)>,
}

impl App {
    fn find(&self, is_meant: impl Fn(&User) -> bool) -> Option<User> {
        self.users.lock().unwrap().values().find(|it| is_meant(it) && !it.is_banned).cloned()
    }

    fn update(&self, subject: &str, change: impl FnOnce(&mut User)) -> Result<(), Error> {
        let found = self.users.lock().unwrap().get_mut(subject).map(change);
        found.ok_or(Error::InvalidInput("no such user".into()))
    }

    /// The claims callback. `None` refuses a user who is banned or deleted.
    async fn current_claims(self, session: Session) -> Result<Option<Claims>, Error> {
        self.find(|user| user.subject == session.subject).map(|user| user.claims()).transpose()
    }
}
