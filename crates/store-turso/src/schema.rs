//! Creating and upgrading the schema.

use std::time::Duration;

use token_core::Error;

use crate::connection::Request;
use crate::connection::pool::Pools;

/// Each may be run again, and ends by recording its version, so instances need no lock.
const MIGRATIONS: [&str; 2] = [
    include_str!(concat!(env!("MIGRATIONS"), "/0001_records.sql")),
    include_str!(concat!(env!("MIGRATIONS"), "/0002_changes.sql")),
];

const TABLES: &str = "SELECT CAST(count(*) AS TEXT) FROM sqlite_master
    WHERE name IN ('tokenwheel_records', 'tokenwheel_migrations')";

const VERSION: &str = "SELECT CAST(coalesce(max(version), 0) AS TEXT) FROM tokenwheel_migrations";

pub(crate) async fn migrate(pools: &Pools, timeout: Duration) -> Result<(), Error> {
    let read = |sql| pools.read(sql, Vec::new(), timeout);
    let version = match &*read(TABLES).await? {
        "2" => read(VERSION).await?.parse().unwrap_or(usize::MAX),
        _ => 0,
    };
    let pending = MIGRATIONS.get(version..).ok_or_else(|| {
        Error::config("the database's schema is from a later release of tokenwheel; upgrade")
    })?;
    for script in pending {
        pools.writer.run(Request::Script(script), timeout).await.map_err(|error| match error {
            Error::Config { denial: None, .. } if version > 0 => Error::config_from(
                "cannot upgrade the schema of an earlier release; run `tokenwheel migrate` with \
                 the right to write",
                error,
            ),
            other => other,
        })?;
    }
    Ok(())
}
