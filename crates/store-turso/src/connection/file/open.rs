//! The connections to one file.

use std::io::ErrorKind;
use std::path::Path;
use std::time::Duration;

use futures_util::FutureExt;
use libsql::OpenFlags;
use store_sqlite_core::{Database, Value, schema};
use token_core::Error;
use tokio::sync::Mutex;
use tokio::time::Instant;

use super::checkpoint::{Backlog, Log};
use super::lock::WriteLock;
use super::pairing::Pairing;
use super::place::Place;
use crate::connection::single::Connection;
use crate::connection::{Reply, Request, deadline_in, local};
use crate::error::Failure;

pub(crate) const READERS: usize = 4;

/// So that an acknowledged logout survives a power cut. macOS syncs only with `fullfsync`.
/// `secure_delete` is for every write, since an erasure cannot find what earlier ones have freed.
const SETTINGS: &str = "PRAGMA synchronous = EXTRA; PRAGMA fullfsync = ON;
    PRAGMA wal_autocheckpoint = 0; PRAGMA secure_delete = ON;";

/// A connection opens the log at its first read.
const FIRST_READ: &str = "SELECT CAST(count(*) AS TEXT) FROM sqlite_master";

/// How long a store waits for the lock when it opens or closes. It does without after that.
const SHORT_WAIT: Duration = Duration::from_millis(500);

/// After this long without a write, the log is emptied.
const PAUSE: Duration = Duration::from_millis(700);

pub(super) struct Open {
    pub(super) place: Place,
    pub(super) is_applications: bool,
    readers: Vec<Mutex<Connection>>,
    writer: Mutex<Writer>,
    /// SQLite checkpoints when the last connection closes, unless that one is read-only, as this is.
    last_to_close: Option<Connection>,
}

struct Writer {
    connection: Connection,
    lock: WriteLock,
    /// `None` in a journal mode that has no log.
    log: Option<Log>,
    wrote_at: Option<Instant>,
}

impl Open {
    /// A replacement must have the schema: one without may be a copy that has only just begun.
    pub(super) async fn new(
        path: &Path,
        is_replacement: bool,
        deadline: Instant,
    ) -> Result<Self, Error> {
        let place = Place::of(path).map_err(|error| Error::config_from("cannot find it", error))?;
        let path = place.real_path.clone();
        Pairing::remove_stale_log(&path, deadline.into_std())
            .map_err(|error| Error::config_from("cannot remove another file's `-wal`", error))?;
        let connect = || local::connect(&path, OpenFlags::SQLITE_OPEN_READ_WRITE);
        let (connection, mut readers) = (connect().await?, Vec::new());
        for _ in 0..READERS {
            readers.push(Mutex::new(connect().await?));
        }
        let writer = Mutex::new(Writer {
            connection,
            lock: WriteLock::beside(&path),
            log: None,
            wrote_at: None,
        });
        let mut open = Self { place, is_applications: true, readers, writer, last_to_close: None };

        let time_left = || deadline.saturating_duration_since(Instant::now());
        if is_replacement && schema::version(&open, time_left()).await? == 0 {
            return Err(Error::config(schema::MISSING));
        }
        open.is_applications = schema::is_applications(&open, time_left()).await?;
        open.set_up(deadline).await?;
        if is_replacement {
            schema::migrate(&open, time_left()).await?;
        }
        Ok(open)
    }

    /// It works without the lock, which a process that only reads may not be able to take.
    async fn set_up(&mut self, deadline: Instant) -> Result<(), Error> {
        let (writer, path) = (self.writer.get_mut(), self.place.real_path.clone());
        let read = async |connection: &mut Connection, sql| {
            let reply = connection.execute(&Request::Read(sql, Vec::new()), deadline).await;
            reply.map(|reply| reply.text).map_err(Failure::into_error)
        };
        let settings = writer.connection.execute(&Request::Script(SETTINGS), deadline).await;
        settings.map_err(Failure::into_error)?;
        let mode = match self.is_applications {
            true => "PRAGMA journal_mode",
            false => "PRAGMA journal_mode = WAL",
        };
        if read(&mut writer.connection, mode).await? != "wal" {
            return Ok(());
        }

        read(&mut writer.connection, FIRST_READ).await?;
        let last = local::connect(&path, OpenFlags::SQLITE_OPEN_READ_ONLY).await?;
        read(self.last_to_close.insert(last), FIRST_READ).await?;
        self.place.add_log().map_err(|error| Error::config_from("cannot find its log", error))?;
        let guard = local::connect(&path, OpenFlags::SQLITE_OPEN_READ_WRITE).await?.connection;
        let log = writer.log.insert(Log { backlog: Backlog::None, guard });
        if self.is_applications {
            return Ok(());
        }
        if let Ok(lock) = writer.lock.take(std::time::Instant::now() + SHORT_WAIT)
            && self.place.is_unchanged()
        {
            _ = Pairing::write(&path, self.place.id(), &lock);
            // A process that was killed may have left these.
            if self.place.has_frames() {
                log.backlog = Backlog::Copy;
            }
        }
        Ok(())
    }

    pub(super) async fn read(
        &self,
        reader: usize,
        request: &Request<'_>,
        deadline: Instant,
    ) -> Result<Reply, Failure> {
        self.readers[reader].lock().await.execute(request, deadline).await
    }

    /// `None` if the file has moved. A write that ends access is in the main file on return, unless
    /// a long read holds the checkpoint up.
    pub(super) async fn write(
        &self,
        request: &Request<'_>,
        deadline: Instant,
    ) -> Result<Option<Reply>, Failure> {
        let Writer { connection, lock, log, wrote_at } = &mut *self.writer.lock().await;
        let ends_access =
            matches!(request, Request::Writes(writes) if writes.iter().any(|it| it.ends_access));
        // The checkpoint that is due will look at the log for it.
        let is_one_of_many =
            !ends_access && log.as_ref().is_some_and(|log| log.backlog == Backlog::Copy);
        let lock = lock.take(deadline.into_std());
        if !is_one_of_many && !self.place.is_unchanged() {
            return Ok(None);
        }
        let lock = lock.map_err(Failure::Lock)?;
        let reply = connection.execute(request, deadline).await?;
        if let Some(log) = log {
            (log.backlog, *wrote_at) = (Backlog::Copy, Some(Instant::now()));
            if ends_access {
                let (writer, goal) = (&connection.connection, Backlog::Truncate);
                log.checkpoint(writer, &self.place, &lock, goal).await.map_err(Failure::Driver)?;
            }
        }
        Ok(self.place.seems_unchanged().then_some(reply))
    }

    /// Copies the log, or empties one that has been copied. Returns whether to do so again.
    pub(super) async fn checkpoint(&self, deadline: Instant) -> bool {
        let mut writer = self.writer.lock().await;
        let is_copied = writer.log.as_ref().is_some_and(|log| log.backlog != Backlog::Copy);
        if is_copied && writer.wrote_at.is_some_and(|at| at.elapsed() < PAUSE) {
            return true;
        }
        let goal = if is_copied { Backlog::None } else { Backlog::Truncate };
        writer.catch_up(&self.place, goal, deadline.into_std()).await
    }
}

impl Writer {
    /// Returns whether another try can get further. After an error, the next write brings that.
    async fn catch_up(&mut self, place: &Place, goal: Backlog, until: std::time::Instant) -> bool {
        let Some(log) = self.log.as_mut().filter(|log| log.backlog != Backlog::None) else {
            return false;
        };
        let outcome = match self.lock.take(until) {
            // The log of a file that has moved may be another file's by now.
            _ if !place.is_unchanged() => return false,
            Ok(lock) => {
                let outcome = log.checkpoint(&self.connection.connection, place, &lock, goal).await;
                outcome.map_err(Failure::Driver)
            }
            Err(error) if error.kind() == ErrorKind::TimedOut => Ok(()),
            Err(error) => Err(Failure::Lock(error)),
        };
        let Err(error) = outcome.map_err(Failure::into_error) else {
            return log.backlog != Backlog::None;
        };
        let message = "cannot copy the write-ahead log into the database file";
        tracing::warn!(target: "tokenwheel", %error, "{message}");
        false
    }
}

/// SQLite checkpoints by itself only if no other process has the file open. It must not if the log has
/// been deleted, since a backup may have been copied over the main file.
impl Drop for Open {
    fn drop(&mut self) {
        if self.place.is_unchanged() {
            let until = std::time::Instant::now() + SHORT_WAIT;
            // A local connection's futures are ready at once.
            self.writer.get_mut().catch_up(&self.place, Backlog::None, until).now_or_never();
            self.last_to_close = None;
        }
    }
}

/// For the schema, before the pools can use the file.
impl Database for Open {
    async fn read(
        &self,
        sql: &'static str,
        values: Vec<Value>,
        limit: Duration,
    ) -> Result<String, Error> {
        let reply = self.read(0, &Request::Read(sql, values), deadline_in(limit)).await;
        Ok(reply.map_err(Failure::into_error)?.text)
    }

    async fn run_script(&self, sql: &'static str, limit: Duration) -> Result<(), Error> {
        let reply = self.write(&Request::Script(sql), deadline_in(limit)).await;
        reply.map(drop).map_err(Failure::into_error)
    }
}
