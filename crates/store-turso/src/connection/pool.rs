//! Opening the pools of readers and writers.

use std::fs::OpenOptions;
use std::io::ErrorKind;
use std::path::Path;
use std::time::Duration;

use deadpool::unmanaged::Pool;
use libsql::{Builder, Connection, Value};
use token_core::Error;

use super::connector::Connector;
use super::file_lock::WriteLock;
use super::hrana::HranaClient;
use super::writer::Writer;
use super::{Kind, PooledConnection, Remote, Request};
use crate::error::classify;
use crate::options::{Options, Server};

const FILE_READERS: usize = 4;

/// A connection to a server takes one request at a time. Each opens its socket when first used.
const SERVER_READERS: usize = 16;

/// Short, because SQLite's pauses grow and so favour newcomers. A request tries again until its
/// own timeout.
const BUSY_TIMEOUT: Duration = Duration::from_millis(10);

/// A store's connections.
#[derive(Clone)]
pub(crate) struct Pools {
    readers: Pool<PooledConnection>,
    pub(crate) writer: Writer,
}

impl Pools {
    fn shared(kind: Kind, connections: Vec<Connection>) -> Self {
        let pool = PooledConnection::pool(&kind, connections);
        Self { readers: pool.clone(), writer: Writer::new(pool) }
    }

    fn split(kind: Kind, readers: Vec<Connection>, writers: Vec<Connection>) -> Self {
        let writer = Writer::new(PooledConnection::pool(&kind, writers));
        Self { readers: PooledConnection::pool(&kind, readers), writer }
    }

    pub(crate) async fn read(
        &self,
        sql: &'static str,
        values: Vec<Value>,
        limit: Duration,
    ) -> Result<String, Error> {
        Ok(PooledConnection::run(&self.readers, Request::Read(sql, values), limit).await?.text)
    }
}

pub(crate) fn borrowed(connection: Connection) -> Pools {
    Pools::shared(Kind::Borrowed, vec![connection])
}

pub(crate) async fn open(options: Options, timeout: Duration) -> Result<Pools, Error> {
    match options {
        Options::InMemory => {
            Ok(Pools::shared(Kind::Local(None), local(":memory:".as_ref(), 1).await?))
        }
        Options::Server(server) => remote(server).await,
        Options::File(path) => file(&path, timeout).await.map_err(|error| match error {
            Error::Config { source: Some(source), .. } => {
                Error::config_from(format!("cannot use the database file {path:?}"), source)
            }
            other => other,
        }),
    }
}

async fn file(path: &Path, timeout: Duration) -> Result<Pools, Error> {
    create_private(path)?;
    let (readers, writers) = (local(path, FILE_READERS).await?, local(path, 1).await?);
    let lock = WriteLock::beside(path)
        .map_err(|error| Error::config_from("cannot find the database file", error))?;
    let pools = Pools::split(Kind::Local(Some(lock)), readers, writers);
    // So that an acknowledged logout survives a power cut. macOS syncs only with `fullfsync`.
    let settings = "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;";
    pools.writer.run(Request::Settings(settings), timeout).await?;
    Ok(pools)
}

/// The file lists users and their addresses, so only its owner may read it.
fn create_private(path: &Path) -> Result<(), Error> {
    // Closing any descriptor of a file drops this process's SQLite locks on it. So an existing file
    // is not opened, and no other thread goes on to SQLite until a new one is closed.
    static CREATING: std::sync::Mutex<()> = std::sync::Mutex::new(());
    let _creating = CREATING.lock();
    let mut options = OpenOptions::new();
    options.write(true).create_new(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    match options.open(path).map(drop) {
        Err(error) if error.kind() != ErrorKind::AlreadyExists => {
            Err(Error::config_from("cannot create the database file", error))
        }
        _ => Ok(()),
    }
}

async fn local(path: &Path, count: usize) -> Result<Vec<Connection>, Error> {
    let database = Builder::new_local(path).build().await.map_err(classify)?;
    let connect = |_| {
        let connection = database.connect()?;
        connection.busy_timeout(BUSY_TIMEOUT)?;
        Ok(connection)
    };
    (0..count).map(connect).collect::<libsql::Result<_>>().map_err(classify)
}

async fn remote(server: Server) -> Result<Pools, Error> {
    let connector = Connector::new(&server)?;
    let hrana = HranaClient::new(&server, connector.clone());
    let builder = Builder::new_remote(server.url, server.auth_token).connector(connector);
    let database = builder.build().await.map_err(classify)?;
    let connect =
        |count| (0..count).map(|_| database.connect().map_err(classify)).collect::<Result<_, _>>();
    let (readers, writers) = (connect(SERVER_READERS)?, connect(server.writers)?);
    Ok(Pools::split(Kind::Remote(Remote { database, hrana }.into()), readers, writers))
}
