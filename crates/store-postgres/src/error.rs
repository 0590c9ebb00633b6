//! Sorting sqlx's errors, by SQLSTATE where there is one.

use std::io::ErrorKind;

use token_core::Error;

fn state(error: &sqlx::Error) -> String {
    let code = error.as_database_error().and_then(|error| error.code());
    code.unwrap_or_default().into_owned()
}

pub(crate) fn is_unique_violation(error: &sqlx::Error) -> bool {
    state(error) == "23505"
}

/// Whether the statement lost to another and was rolled back, as it can where the database's
/// default isolation is above read committed.
pub(crate) fn lost_a_race(error: &sqlx::Error) -> bool {
    matches!(&*state(error), "40001" | "40P01")
}

/// Whether a new connection may do better: this one broke, or its server is stopping or demoted.
pub(crate) fn is_connection_lost(error: &sqlx::Error) -> bool {
    let state = state(error);
    matches!(error, sqlx::Error::Io(_) | sqlx::Error::Protocol(_))
        || state.starts_with("08")
        || state.starts_with("57P")
        || state == "25006"
}

pub(crate) fn classify(error: sqlx::Error) -> Error {
    let state = state(&error);
    let is_passing = is_connection_lost(&error)
        || matches!(error, sqlx::Error::PoolTimedOut | sqlx::Error::PoolClosed)
        || ["40", "53", "55", "57", "58"].iter().any(|class| state.starts_with(class));
    let message = match (&error, &*state) {
        (sqlx::Error::Io(cause), _) if cause.kind() == ErrorKind::InvalidData => TLS,
        (sqlx::Error::Tls(_), _) => TLS,
        _ if is_passing => return Error::unavailable(error),
        (_, "42P01" | "42703") => {
            "the database lacks tokenwheel's schema; call `migrate()` or run `tokenwheel migrate`"
        }
        (_, "26000" | "42P05") => {
            "prepared statements got lost; behind PgBouncer, add `pgbouncer=true` to the `url` or \
             call `behind_pgbouncer()`"
        }
        _ => "PostgreSQL refused the request",
    };
    Error::config_from(message, error)
}

const TLS: &str = "TLS to PostgreSQL failed; check `sslmode` and `sslrootcert`";
