use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use axum::extract::{FromRef, Path, State};
use tokenwheel::token_axum::{Auth, AuthRejection, BrowserLayer, Guard};
use tokenwheel::{Claims, ClaimsBuilder, Error, Session, TokenService};

struct User {
    role: String,
    is_banned: bool,
}

/// `FromRef` lets `Auth` find the service in your state.
#[derive(Clone, FromRef)]
struct App {
    tokens: TokenService,
    /// Stands in for your database.
    users: Arc<Mutex<HashMap<String, User>>>,
}

impl App {
    /// The claims callback. `None` refuses a user who is banned or deleted.
    async fn current_claims(self, session: Session) -> Result<Option<Claims>, Error> {
        let users = self.users.lock().unwrap();
        let user = session.user_id().and_then(|id| users.get(id)).filter(|user| !user.is_banned);
        user.map(|user| ClaimsBuilder::new().subject(&session.subject).role(&user.role).build())
            .transpose()
    }

    fn browser_layer(&self) -> BrowserLayer {
        let app = self.clone();
        BrowserLayer::new(self.tokens.clone(), move |session| app.clone().current_claims(session))
    }

    async fn demote(&self, id: &str) -> Result<u64, Error> {
        self.users.lock().unwrap().entry(id.into()).and_modify(|user| user.role = "member".into());
        self.tokens.expire_claims(&format!("user:{id}")).await
    }

    async fn ban(&self, id: &str) -> Result<u64, Error> {
        self.users.lock().unwrap().entry(id.into()).and_modify(|user| user.is_banned = true);
        self.tokens.logout_everywhere(&format!("user:{id}"), None).await
    }

    async fn delete(&self, id: &str) -> Result<u64, Error> {
        self.users.lock().unwrap().remove(id);
        self.tokens.logout_everywhere(&format!("user:{id}"), None).await
    }
}

/// The handler of `POST /users/{id}/demote`.
async fn demote(
    State(app): State<App>,
    admin: Auth,
    Path(id): Path<String>,
) -> Result<(), AuthRejection> {
    admin.require_role("admin")?;
    // axum drops a handler whose client disconnects. A task still finishes both steps.
    let task = tokio::spawn(async move { app.demote(&id).await });
    task.await.map_err(Error::unavailable)??;
    Ok(())
}
