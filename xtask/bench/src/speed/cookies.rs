//! A signed-in request through the cookie layer, beside tower-sessions on the same server. The
//! routers are called without a socket, and each handler answers with the user's id.

use anyhow::Result;
use axum::Router;
use axum::http::StatusCode;
use axum::routing::get;
use serde_json::{Value, json};
use tower_sessions::{Session, SessionManagerLayer, SessionStore};
use tower_sessions_redis_store::RedisStore;
use tower_sessions_redis_store::fred::prelude::{ClientLike, Config, Pool};
use tower_sessions_sqlx_store::PostgresStore;

use super::clients::{self, new_id};
use super::{Rounds, Row};
use crate::backend::{Backend, Kind};
use crate::load::Clients;
use crate::{crowd, site, workload};

pub async fn compare(kind: Kind, rounds: Rounds) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    for (count, label) in clients::COUNTS {
        let backend = kind.start()?;
        let Some(peer) = peer(&backend).await? else { break };
        let ours = async |setting, is_always_live| {
            anyhow::Ok(site::router(backend.service(setting).await?, is_always_live))
        };
        fill_the_log(&backend).await?;
        let (at_500, at_0) = (ours(Some(500), true).await?, ours(Some(0), true).await?);
        let routers = [peer, ours(None, true).await?, ours(None, false).await?, at_0, at_500];
        let mut sides = [const { Clients::new() }; 5];
        for (side, router) in sides.iter_mut().zip(routers) {
            *side = site::visitors(router, count).await?;
        }
        let [theirs, unset, spared, at_0, at_500] = clients::rates(sides, rounds).await?;
        for (work, ours, targets) in [
            ("Request at 500 ms", at_500, [5.0, 2.0]),
            ("Request at 0 ms", at_0, [0.8, 1.2]),
            ("Request, unset", unset, [1.0, 1.0]),
            ("Request, unset, GETs spared", spared, [3.0, 3.0]),
        ] {
            let (work, target) = (format!("{work}, {}, {label}", kind.name()), targets[count / 16]);
            rows.push(Row { work, beside: "tower-sessions", target, ours, theirs: theirs.clone() });
        }
    }
    Ok(rows)
}

/// A busy site's change log is full, and so at its longest to read.
async fn fill_the_log(backend: &Backend) -> Result<()> {
    let service = backend.service(Some(0)).await?;
    service.verify_live(&crowd::log_in(&service, 1).await?[0]).await?;
    for _ in 0..200 {
        service.logout_everywhere(&new_id(), None).await?;
    }
    Ok(())
}

/// Set up as its stores' docs show, with as many connections as ours has.
async fn peer(backend: &Backend) -> Result<Option<Router>> {
    Ok(Some(match backend {
        Backend::Redis(server) => {
            let pool = Pool::new(Config::from_url(&server.url())?, None, None, None, 1)?;
            pool.init().await?;
            with_sessions(RedisStore::new(pool))
        }
        Backend::Postgres(server) => {
            let options = sqlx::postgres::PgPoolOptions::new().max_connections(16);
            let store = PostgresStore::new(options.connect(&server.url()).await?);
            store.migrate().await?;
            with_sessions(store)
        }
        _ => return Ok(None),
    }))
}

/// Its session holds the same claims as our token.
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
