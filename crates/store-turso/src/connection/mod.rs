//! Connections, and running a request on one: on which thread, with which retries, and for how
//! long.

mod connector;
mod file_lock;
mod hrana;
pub(crate) mod pool;
pub(crate) mod write;
mod writer;

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;
use std::time::Duration;

use deadpool::unmanaged::{Object, Pool};
use libsql::{Connection, Database, Rows, Statement, Value};
use token_core::Error;
use tokio::runtime::Handle;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, sleep_until, timeout_at};

use self::file_lock::WriteLock;
use self::hrana::HranaClient;
use self::write::{Affected, Write};
use crate::error::{Failure, is_busy, is_refused_statement, timed_out};

/// A server forgets a stream after 10 idle seconds.
const STREAM_LIFE: Duration = Duration::from_secs(8);

/// The least time between two reconnections of one connection, to spare a server that is in
/// trouble.
const RECONNECT_PAUSE: Duration = Duration::from_millis(100);

#[derive(Clone)]
pub(crate) enum Kind {
    /// Our own connection to memory, or to a file with its lock. Its calls block.
    Local(Option<WriteLock>),
    /// Our own connection to a server.
    Remote(Arc<Remote>),
    /// The application's connection. It may be local or remote, and other tasks may use it at the
    /// same time.
    Borrowed,
}

pub(crate) struct Remote {
    pub(crate) database: Database,
    pub(crate) hrana: HranaClient,
}

pub(crate) enum Request<'a> {
    /// A query that always gives one text, so that a reply cut short cannot pass for "no rows".
    Read(&'static str, Vec<Value>),
    /// Writes that are committed together, in this order.
    Writes(&'a [&'a Write]),
    /// Statements that may each be run again.
    Script(&'static str),
    /// Pragmas. They take no lock, so a process that only reads never needs it.
    Settings(&'static str),
}

#[derive(Default)]
pub(crate) struct Reply {
    pub(crate) text: String,
    /// One for each write.
    pub(crate) changes: Vec<Affected>,
}

pub(crate) struct PooledConnection {
    kind: Kind,
    connection: Connection,
    /// Reusing a statement saves parsing it, and with a server a round trip.
    prepared: HashMap<&'static str, Statement>,
    /// `None` after a request that failed or was dropped half-way.
    answered_at: Option<Instant>,
    may_reconnect_at: Instant,
}

/// Unlike `Instant::now() + limit`, this does not overflow.
pub(crate) fn deadline_in(limit: Duration) -> Instant {
    sleep(limit).deadline()
}

impl PooledConnection {
    pub(crate) fn pool(kind: &Kind, connections: Vec<Connection>) -> Pool<Self> {
        let pooled = |connection| Self {
            kind: kind.clone(),
            connection,
            prepared: HashMap::new(),
            answered_at: Some(Instant::now()),
            may_reconnect_at: Instant::now(),
        };
        Pool::from(connections.into_iter().map(pooled).collect::<Vec<_>>())
    }

    /// Runs `request` on the next free connection of `pool`.
    pub(crate) async fn run(
        pool: &Pool<Self>,
        request: Request<'static>,
        limit: Duration,
    ) -> Result<Reply, Error> {
        let deadline = deadline_in(limit);
        let work = async {
            let pooled = pool.get().await.map_err(Error::unavailable)?;
            let task = Self::spawn(pooled, |mut pooled| async move {
                pooled.execute(&request, deadline).await
            });
            task.await.map_err(Error::unavailable)?.map_err(Failure::into_error)
        };
        timeout_at(deadline, work).await.map_err(|_| timed_out())?
    }

    /// Runs `work` on a blocking thread, or for a server in a task. The task isolates the driver,
    /// which panics on an error page that is not UTF-8.
    pub(crate) fn spawn<F>(
        pooled: Object<Self>,
        work: impl FnOnce(Object<Self>) -> F,
    ) -> JoinHandle<F::Output>
    where
        F: Future<Output: Send> + Send + 'static,
    {
        if matches!(pooled.kind, Kind::Remote(_)) {
            return tokio::spawn(work(pooled));
        }
        let (runtime, work) = (Handle::current(), work(pooled));
        tokio::task::spawn_blocking(move || runtime.block_on(work))
    }

    /// Clones of the application's connection share transactions, so none is opened there.
    pub(crate) fn shares_commits(&self) -> bool {
        !matches!(self.kind, Kind::Borrowed)
    }

    /// Runs `request`, under the file's lock if it writes.
    pub(crate) async fn execute(
        &mut self,
        request: &Request<'_>,
        deadline: Instant,
    ) -> Result<Reply, Failure> {
        let _lock = match (&mut self.kind, request) {
            (Kind::Local(Some(lock)), Request::Writes(_) | Request::Script(_)) => {
                Some(lock.take(deadline.into_std()).map_err(Failure::Lock)?)
            }
            _ => None,
        };
        let outcome = timeout_at(deadline, self.retry(request, deadline)).await;
        outcome.map_err(|_| Failure::TimedOut)?.map_err(Failure::Driver)
    }

    /// Tries again while the database is locked, and once on a new stream after a server's error.
    async fn retry(&mut self, request: &Request<'_>, deadline: Instant) -> libsql::Result<Reply> {
        let mut reconnected = false;
        match (self.answered_at.take(), &self.kind) {
            (None, Kind::Remote(_)) => self.reconnect().await?,
            (Some(at), Kind::Remote(_)) if at.elapsed() >= STREAM_LIFE => {
                self.connection.reset().await;
            }
            _ => {}
        }
        loop {
            match self.attempt(request).await {
                Err(error) if is_busy(&error) && Instant::now() < deadline => {
                    sleep(Duration::from_millis(1)).await;
                }
                Err(error @ libsql::Error::Hrana(_))
                    if !reconnected && !is_refused_statement(&error) =>
                {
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

    /// A reset alone would keep the address that the server last named, even if that is dead.
    async fn reconnect(&mut self) -> libsql::Result<()> {
        sleep_until(self.may_reconnect_at).await;
        self.may_reconnect_at = Instant::now() + RECONNECT_PAUSE;
        self.connection.reset().await;
        if let Kind::Remote(remote) = &self.kind {
            self.connection = remote.database.connect()?;
            self.prepared.clear();
        }
        Ok(())
    }

    async fn attempt(&mut self, request: &Request<'_>) -> libsql::Result<Reply> {
        let mut reply = Reply::default();
        self.roll_back().await?;
        match (request, &self.kind) {
            (Request::Script(sql) | Request::Settings(sql), _) => {
                self.connection.execute_batch(sql).await?;
            }
            (Request::Read(sql, values), _) => {
                let statement = self.statement(sql).await?;
                let text = only_text(statement, values).await;
                statement.reset();
                reply.text = text?;
            }
            (Request::Writes(writes), Kind::Remote(remote)) => {
                reply.changes = remote.hrana.commit(writes).await?;
            }
            (Request::Writes([write]), _) => reply.changes.push(self.apply(write).await?),
            (Request::Writes(writes), _) => {
                let outcome = self.transact(writes).await;
                self.roll_back().await?;
                reply.changes = outcome?;
            }
        }
        Ok(reply)
    }

    /// Ends a transaction of ours that a failure left open: a write inside it would not be committed.
    async fn roll_back(&self) -> libsql::Result<()> {
        if matches!(self.kind, Kind::Local(_)) && !self.connection.is_autocommit() {
            self.connection.execute("ROLLBACK", ()).await?;
        }
        Ok(())
    }

    async fn transact(&mut self, writes: &[&Write]) -> libsql::Result<Vec<Affected>> {
        self.connection.execute("BEGIN IMMEDIATE", ()).await?;
        let mut changes = Vec::new();
        for write in writes {
            changes.push(self.apply(write).await?);
        }
        self.connection.execute("COMMIT", ()).await?;
        Ok(changes)
    }

    /// Outside a transaction, the step after the last row commits.
    async fn apply(&mut self, write: &Write) -> libsql::Result<Affected> {
        // `execute` reads the connection's latest count of changes, which on the application's
        // connection may be another task's. On our own it is the cheaper way.
        if matches!(self.kind, Kind::Borrowed) && !write.returns_rows() {
            let sql = format!("{} RETURNING 1", write.sql);
            return changes_in(self.connection.query(&sql, write.values.clone()).await).await;
        }
        let (statement, values) = (self.statement(write.sql).await?, write.values.clone());
        let changes = match write.returns_rows() {
            true => changes_in(statement.query(values).await).await,
            false => statement
                .execute(values)
                .await
                .map(|rows| Affected { rows: rows as u64, live_rows: 0 }),
        };
        statement.reset();
        changes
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
    // Read to the end, so that a server's socket can be reused. Read no further, since another step
    // would run the statement again.
    rows.next().await?;
    Ok(text)
}

async fn changes_in(rows: libsql::Result<Rows>) -> libsql::Result<Affected> {
    let (mut rows, mut changes) = (rows?, Affected::default());
    while let Some(row) = rows.next().await? {
        changes.add_row(row.get(0)?);
    }
    Ok(changes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_write_joins_no_transaction_that_a_failure_left_open() {
        let database = libsql::Builder::new_local(":memory:").build().await.unwrap();
        let connection = database.connect().unwrap();
        connection.execute_batch("CREATE TABLE t (n); BEGIN").await.unwrap();
        let pool = PooledConnection::pool(&Kind::Local(None), vec![connection.clone()]);

        let write = Write { sql: "INSERT INTO t VALUES (1)", values: Vec::new() };
        let deadline = deadline_in(Duration::from_secs(60));
        let mut pooled = pool.get().await.unwrap();
        assert!(pooled.execute(&Request::Writes(&[&write]), deadline).await.is_ok());
        assert!(connection.is_autocommit());
    }
}
