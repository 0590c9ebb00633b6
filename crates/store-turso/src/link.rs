//! Running one statement: on which connection, on which thread, for how long.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;
use std::time::Duration;

use deadpool::unmanaged::Pool;
use libsql::{Connection, Database, Statement, Value};
use token_core::Error;
use tokio::runtime::Handle;
use tokio::time::{Instant, sleep, timeout_at};

use crate::error::{classify, is_busy};

/// A server forgets a stream after 10 idle seconds.
const STREAM_LIFE: Duration = Duration::from_secs(8);

#[derive(Clone)]
pub(crate) enum Kind {
    /// Ours, to a file or to memory. Its calls block.
    Local,
    /// Ours, to a server.
    Remote(Arc<Database>),
    /// The application's. It may be either, and other tasks may use it at the same time.
    Borrowed,
}

pub(crate) enum Request {
    /// A query that always gives one text, so that a reply cut short cannot pass for "no rows".
    Read(&'static str, Vec<Value>),
    /// One statement. Clones of a connection share transactions, so none is ever opened.
    Write(&'static str, Vec<Value>),
    /// Statements that may each be run again.
    Script(&'static str),
}

#[derive(Default)]
pub(crate) struct Reply {
    pub(crate) text: String,
    pub(crate) changed: u64,
}

#[derive(Clone)]
pub(crate) struct Links {
    readers: Pool<Link>,
    writers: Pool<Link>,
}

impl Links {
    pub(crate) fn shared(kind: Kind, connections: Vec<Connection>) -> Self {
        let pool = pool(&kind, connections);
        Self { readers: pool.clone(), writers: pool }
    }

    pub(crate) fn split(kind: Kind, readers: Vec<Connection>, writers: Vec<Connection>) -> Self {
        Self { readers: pool(&kind, readers), writers: pool(&kind, writers) }
    }

    pub(crate) async fn run(&self, request: Request, limit: Duration) -> Result<Reply, Error> {
        let deadline = tokio::time::sleep(limit).deadline();
        let late = |_| Error::unavailable("Turso did not answer in time");
        let pool = if matches!(request, Request::Read(..)) { &self.readers } else { &self.writers };

        let mut link =
            timeout_at(deadline, pool.get()).await.map_err(late)?.map_err(Error::unavailable)?;
        let blocks = !matches!(link.kind, Kind::Remote(_));
        let work = async move { timeout_at(deadline, link.persist(&request, deadline)).await };
        let task = if blocks {
            let runtime = Handle::current();
            tokio::task::spawn_blocking(move || runtime.block_on(work))
        } else {
            // A task of its own, since the driver panics on an error page that is not UTF-8.
            tokio::spawn(work)
        };
        let outcome =
            timeout_at(deadline, task).await.map_err(late)?.map_err(Error::unavailable)?;
        outcome.map_err(late)?.map_err(classify)
    }
}

fn pool(kind: &Kind, connections: Vec<Connection>) -> Pool<Link> {
    let link = |connection| Link {
        kind: kind.clone(),
        connection,
        prepared: HashMap::new(),
        answered_at: None,
    };
    Pool::from(connections.into_iter().map(link).collect::<Vec<_>>())
}

struct Link {
    kind: Kind,
    connection: Connection,
    /// Reusing a statement saves parsing it, and with a server a round trip.
    prepared: HashMap<&'static str, Statement>,
    /// `None` after a request that failed or was dropped half-way.
    answered_at: Option<Instant>,
}

impl Link {
    /// Tries again while the database is locked, and once on a new stream after a server's error.
    async fn persist(&mut self, request: &Request, deadline: Instant) -> libsql::Result<Reply> {
        match (self.answered_at.take(), &self.kind) {
            (None, Kind::Remote(_)) => self.reconnect().await?,
            (Some(at), Kind::Remote(_)) if at.elapsed() >= STREAM_LIFE => {
                self.connection.reset().await;
            }
            _ => {}
        }
        let mut reconnected = false;
        loop {
            match self.attempt(request).await {
                Err(error) if is_busy(&error) && Instant::now() < deadline => {
                    sleep(Duration::from_millis(1)).await;
                }
                Err(libsql::Error::Hrana(_)) if !reconnected => {
                    reconnected = true;
                    self.reconnect().await?;
                }
                outcome => {
                    self.answered_at = outcome.is_ok().then(Instant::now);
                    return outcome;
                }
            }
        }
    }

    /// A reset alone would stay with the address that the server last named, dead or not.
    async fn reconnect(&mut self) -> libsql::Result<()> {
        self.connection.reset().await;
        if let Kind::Remote(database) = &self.kind {
            self.connection = database.connect()?;
            self.prepared.clear();
        }
        Ok(())
    }

    async fn attempt(&mut self, request: &Request) -> libsql::Result<Reply> {
        let mut reply = Reply::default();
        match (request, &self.kind) {
            (Request::Script(sql), _) => drop(self.connection.execute_batch(sql).await?),
            (Request::Read(sql, values), _) => {
                let statement = self.statement(sql).await?;
                let text = only_text(statement, values).await;
                statement.reset();
                reply.text = text?;
            }
            (Request::Write(sql, values), Kind::Local | Kind::Remote(_)) => {
                let statement = self.statement(sql).await?;
                let changed = statement.execute(values.clone()).await;
                statement.reset();
                reply.changed = changed? as u64;
            }
            // `execute` would ask the connection for its latest count, which may be another task's.
            (Request::Write(sql, values), Kind::Borrowed) => {
                let sql = format!("{sql} RETURNING 1");
                let mut rows = self.connection.query(&sql, values.clone()).await?;
                while rows.next().await?.is_some() {
                    reply.changed += 1;
                }
            }
        }
        Ok(reply)
    }

    async fn statement(&mut self, sql: &'static str) -> libsql::Result<&Statement> {
        Ok(match self.prepared.entry(sql) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(slot) => slot.insert(self.connection.prepare(sql).await?),
        })
    }
}

async fn only_text(statement: &Statement, values: &[Value]) -> libsql::Result<String> {
    let mut rows = statement.query(values.to_vec()).await?;
    let text = rows.next().await?.ok_or(libsql::Error::QueryReturnedNoRows)?.get(0)?;
    // Read to the end, so that a server's socket can be used again, and no further: another step
    // would run the statement anew.
    rows.next().await?;
    Ok(text)
}
