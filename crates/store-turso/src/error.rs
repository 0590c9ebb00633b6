//! Sorting libsql's errors. A server's arrive as text only, so text is what is matched.

use libsql::Error as Driver;
use libsql::ffi::{
    SQLITE_BUSY, SQLITE_FULL, SQLITE_IOERR, SQLITE_LOCKED, SQLITE_NOMEM, SQLITE_PROTOCOL,
};
use token_core::Error;

/// Whether another connection holds the lock, and nothing was written.
pub(crate) fn is_busy(error: &Driver) -> bool {
    match error {
        Driver::SqliteFailure(code, _) => {
            matches!(code & 0xff, SQLITE_BUSY | SQLITE_LOCKED | SQLITE_PROTOCOL)
        }
        other => other.to_string().contains("database is locked"),
    }
}

pub(crate) fn classify(error: Driver) -> Error {
    let text = error.to_string();
    let says = |words: &[&str]| words.iter().any(|words| text.contains(words));
    let message = match &error {
        _ if says(&["no such table: tokenwheel_"]) => {
            "the database lacks tokenwheel's schema; call `migrate()` or run `tokenwheel migrate`"
        }
        Driver::Hrana(_) if says(&["status=401", "status=403"]) => {
            "the Turso server refused the credentials; check `auth_token`"
        }
        Driver::Hrana(_) if says(&["status=404"]) => "there is no Turso database at this `url`",
        Driver::Hrana(_) if says(&["invalid peer certificate"]) => {
            "the Turso server's certificate is not trusted; see `sslrootcert`"
        }
        Driver::Hrana(_) | Driver::QueryReturnedNoRows => return Error::unavailable(error),
        Driver::SqliteFailure(code, _)
            if is_busy(&error)
                || matches!(code & 0xff, SQLITE_FULL | SQLITE_IOERR | SQLITE_NOMEM) =>
        {
            return Error::unavailable(error);
        }
        _ => "the database cannot be used",
    };
    Error::config_from(message, error)
}
