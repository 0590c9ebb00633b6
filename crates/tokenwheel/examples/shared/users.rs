//! The application's own side: who exists, and their passwords. A real one has a database here.

use std::sync::Mutex;

use argon2::Argon2;
use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use axum::BoxError;
use tokenwheel::{Claims, ClaimsBuilder, Error, Session};
use tokio::sync::Semaphore;

/// Each hash takes 19 MiB, so a flood of logins has to queue.
static HASHING: Semaphore = Semaphore::const_new(4);

pub(crate) struct Users(Mutex<Vec<User>>);

#[derive(Clone, PartialEq)]
pub(crate) struct User {
    pub(crate) id: &'static str,
    pub(crate) name: &'static str,
    pub(crate) role: &'static str,
    pub(crate) password: PasswordHash,
}

impl Users {
    pub(crate) fn demo() -> Result<Self, BoxError> {
        let hash = |password| Argon2::default().hash_password(password);
        Ok(Self(Mutex::new(vec![
            User { id: "1", name: "alice", role: "admin", password: hash(b"alice-password")? },
            User { id: "2", name: "bob", role: "member", password: hash(b"bob-password")? },
        ])))
    }

    pub(crate) fn find(&self, is_meant: impl Fn(&User) -> bool) -> Option<User> {
        self.0.lock().unwrap().iter().find(|user| is_meant(user)).cloned()
    }

    pub(crate) fn update(&self, id: &str, change: impl FnOnce(&mut User)) -> Result<(), Error> {
        let mut users = self.0.lock().unwrap();
        let user = users.iter_mut().find(|user| user.id == id);
        user.map(change).ok_or_else(|| Error::Auth("no such user".to_owned()))
    }

    /// The claims callback, for sessions and API keys. It reads the user anew, so a changed role or a
    /// deleted account takes effect then.
    pub(crate) fn current_claims(&self, session: &Session) -> Result<Option<Claims>, Error> {
        self.find(|user| Some(user.id) == session.user_id()).map(|user| user.claims()).transpose()
    }

    pub(crate) async fn authenticate(&self, name: &str, password: String) -> Result<User, Error> {
        let wrong = || Error::Auth("wrong name or password".to_owned());
        let user = self.find(|user| user.name == name);
        // An unknown name costs a hash too, so that the time taken does not tell who exists.
        let hash = user.clone().or_else(|| self.find(|_| true)).ok_or_else(wrong)?.password;
        let matches = with_argon2(move |it| it.verify_password(password.as_bytes(), &hash).is_ok());
        let matches = matches.await?;
        user.filter(|_| matches).ok_or_else(wrong)
    }
}

impl User {
    pub(crate) fn claims(&self) -> Result<Claims, Error> {
        ClaimsBuilder::new().user(self.id).username(self.name).role(self.role).build()
    }
}

pub(crate) async fn hash(password: String) -> Result<PasswordHash, Error> {
    with_argon2(move |it| it.hash_password(password.as_bytes())).await?.map_err(Error::unavailable)
}

async fn with_argon2<T: Send + 'static>(
    work: impl FnOnce(Argon2) -> T + Send + 'static,
) -> Result<T, Error> {
    let turn = HASHING.acquire().await.map_err(Error::unavailable)?;
    let task = tokio::task::spawn_blocking(move || {
        let _turn = turn;
        work(Argon2::default())
    });
    task.await.map_err(Error::unavailable)
}
