//! Sites on tower-sessions and on axum-login, which hold the same claims as our token.

use std::io;

use anyhow::{Result, bail};
use axum::Router;
use axum::http::StatusCode;
use axum::routing::get;
use axum_login::{AuthManagerLayerBuilder, AuthSession, AuthUser, AuthnBackend};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use sqlx::PgPool;
use tokenwheel::Claims;
use tower_sessions::{Session, SessionManagerLayer, SessionStore};
use tower_sessions_redis_store::RedisStore;
use tower_sessions_redis_store::fred::prelude::{ClientLike, Config, KeysInterface, Pool};
use tower_sessions_sqlx_store::PostgresStore;

use super::clients::new_id;
use crate::backend::Backend;
use crate::workload;

/// Both, set up as their stores' docs show, with as many connections as ours has.
pub async fn routers(backend: &Backend) -> Result<[Router; 2]> {
    Ok(match backend {
        Backend::Redis(server) => {
            let pool = Pool::new(Config::from_url(&server.url())?, None, None, None, 1)?;
            pool.init().await?;
            let store = RedisStore::new(pool.clone());
            [with_sessions(store.clone()), with_login(store, Users::Redis(pool))]
        }
        Backend::Postgres(server) => {
            server.sql("CREATE TABLE users (id TEXT PRIMARY KEY, json TEXT NOT NULL)");
            let options = sqlx::postgres::PgPoolOptions::new().max_connections(16);
            let pool = options.connect(&server.url()).await?;
            let store = PostgresStore::new(pool.clone());
            store.migrate().await?;
            [with_sessions(store.clone()), with_login(store, Users::Postgres(pool))]
        }
        Backend::Turso(_) | Backend::Sqld(_) => bail!("tower-sessions has no store for Turso"),
    })
}

fn with_sessions(store: impl SessionStore + Clone) -> Router {
    let me = async |session: Session| {
        let claims = session.get::<Value>("claims").await.ok().flatten();
        claims.map(|claims| claims["sub"].to_string()).ok_or(StatusCode::UNAUTHORIZED)
    };
    let login = async |session: Session| {
        let claims = json!(workload::claims(&new_id()).ok());
        session.insert("claims", claims).await.map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)
    };
    Router::new()
        .route("/", get(me).post(login))
        .layer(SessionManagerLayer::new(store))
        .with_state(())
}

fn with_login(store: impl SessionStore + Clone, users: Users) -> Router {
    let me = async |auth: AuthSession<Users>| {
        auth.user().await.map(|user| user.claims.sub).ok_or(StatusCode::UNAUTHORIZED)
    };
    let login = async |auth: AuthSession<Users>| {
        let logging_in = async { anyhow::Ok(auth.login(&auth.backend().add().await?).await?) };
        logging_in.await.map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)
    };
    Router::new()
        .route("/", get(me).post(login))
        .layer(AuthManagerLayerBuilder::new(users, SessionManagerLayer::new(store)).build())
        .with_state(())
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct User {
    claims: Claims,
    password_hash: String,
}

impl AuthUser for User {
    type Id = String;

    fn id(&self) -> String {
        self.claims.sub.clone()
    }

    fn session_auth_hash(&self) -> &[u8] {
        self.password_hash.as_bytes()
    }
}

/// The users, as JSON, in the store of the sessions.
#[derive(Debug, Clone)]
enum Users {
    Redis(Pool),
    Postgres(PgPool),
}

impl Users {
    async fn add(&self) -> Result<User> {
        let user = User { claims: workload::claims(&new_id())?, password_hash: new_id() };
        let json = serde_json::to_string(&user)?;
        match self {
            Self::Redis(pool) => pool.set(user.id(), json, None, None, false).await?,
            Self::Postgres(pool) => {
                let insert = sqlx::query("INSERT INTO users VALUES ($1, $2)");
                insert.bind(user.id()).bind(json).execute(pool).await?;
            }
        }
        Ok(user)
    }
}

impl AuthnBackend for Users {
    type User = User;
    type Credentials = ();
    type Error = io::Error;

    async fn authenticate(&self, (): ()) -> io::Result<Option<User>> {
        Ok(None)
    }

    async fn get_user(&self, id: &String) -> io::Result<Option<User>> {
        let json: Option<String> = match self {
            Self::Redis(pool) => pool.get(id).await.map_err(io::Error::other)?,
            Self::Postgres(pool) => {
                let select = sqlx::query_scalar("SELECT json FROM users WHERE id = $1");
                select.bind(id).fetch_optional(pool).await.map_err(io::Error::other)?
            }
        };
        Ok(json.as_deref().map(serde_json::from_str).transpose()?)
    }
}
