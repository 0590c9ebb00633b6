//! The floor: one read and one write through the driver, with no pool, check or token.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use async_trait::async_trait;
use redis::AsyncCommands;
use redis::aio::MultiplexedConnection;
use sqlx::{Connection, PgConnection};
use tokenwheel::TokenService;
use tokio::sync::Mutex;

use super::clients::new_id;
use crate::backend::Backend;
use crate::load::{Client, Clients, SESSIONS};
use crate::workload;

/// About the size of a session's record.
const VALUE: [u8; 400] = [b'x'; 400];
const WEEK: u64 = 7 * workload::DAY as u64;

/// The SQL clients work on real sessions' rows, so the server has the same indexes to keep.
pub async fn clients(backend: &Backend, service: &TokenService, count: usize) -> Result<Clients> {
    let mut clients = Clients::new();
    match backend {
        Backend::Redis(server) => {
            let client = redis::Client::open(server.url())?;
            let mut connection = client.get_multiplexed_async_connection().await?;
            for _ in 0..count {
                let keys: Vec<String> = (0..SESSIONS).map(|_| new_id()).collect();
                for key in &keys {
                    let () = connection.set_ex(key, &VALUE[..], WEEK).await?;
                }
                clients.push(Box::new(BareRedis(connection.clone(), keys)));
            }
        }
        Backend::Postgres(server) => {
            for _ in 0..count {
                let connection = PgConnection::connect(&server.url()).await?;
                clients.push(Box::new(BarePostgres(connection, session_ids(service).await?)));
            }
        }
        // One writer at a time, as in our store: a file takes no more, and more can hang sqld.
        Backend::Turso(_) | Backend::Sqld(_) => {
            let mut ids = Vec::new();
            for _ in 0..count {
                ids.push(session_ids(service).await?);
            }
            // Last, since a connection to a server dies after ten idle seconds.
            let write = Arc::new(Mutex::new(backend.libsql().await?.prepare(WRITE).await?));
            for ids in ids {
                let read = backend.libsql().await?.prepare(READ).await?;
                clients.push(Box::new(BareTurso { read, write: write.clone(), ids }));
            }
        }
    }
    Ok(clients)
}

async fn session_ids(service: &TokenService) -> Result<Vec<String>> {
    let mut ids = Vec::new();
    for _ in 0..SESSIONS {
        let pair = service.login(&workload::claims(&new_id())?, &workload::metadata()).await?;
        ids.push(service.verify(&pair.access_token)?.sid.clone().context("no session id")?);
    }
    Ok(ids)
}

struct BareRedis(MultiplexedConnection, Vec<String>);

#[async_trait]
impl Client for BareRedis {
    async fn work(&mut self, session: usize) -> Result<()> {
        let Self(connection, keys) = self;
        let value: Vec<u8> = connection.get(&keys[session]).await?;
        ensure!(value.len() == VALUE.len(), "the key is gone");
        Ok(connection.set_ex(&keys[session], value, WEEK).await?)
    }
}

struct BarePostgres(PgConnection, Vec<String>);

#[async_trait]
impl Client for BarePostgres {
    async fn work(&mut self, session: usize) -> Result<()> {
        let Self(connection, ids) = self;
        let read = sqlx::query("SELECT * FROM refresh_tokens WHERE id = $1");
        read.bind(&ids[session]).fetch_one(&mut *connection).await?;
        let write = sqlx::query(
            "UPDATE refresh_tokens SET secret_hash = $2, expires_at = now() + interval '7 days' \
             WHERE id = $1",
        );
        let written = write.bind(&ids[session]).bind(new_id()).execute(connection).await?;
        ensure!(written.rows_affected() == 1, "the row is gone");
        Ok(())
    }
}

const READ: &str = "SELECT * FROM tokenwheel_records WHERE id = ?1";
const WRITE: &str = "UPDATE tokenwheel_records SET secret_hash = ?2, expires_at = ?3 WHERE id = ?1";

struct BareTurso {
    read: libsql::Statement,
    write: Arc<Mutex<libsql::Statement>>,
    ids: Vec<String>,
}

#[async_trait]
impl Client for BareTurso {
    async fn work(&mut self, session: usize) -> Result<()> {
        let id = self.ids[session].as_str();
        let mut rows = self.read.query([id]).await?;
        ensure!(rows.next().await?.is_some() && rows.next().await?.is_none(), "the row is gone");
        self.read.reset();
        let expiry = (chrono::Utc::now() + chrono::Duration::days(7)).timestamp_micros();
        let write = self.write.lock().await;
        ensure!(write.execute((id, new_id(), expiry)).await? == 1, "the row is gone");
        write.reset();
        Ok(())
    }
}
