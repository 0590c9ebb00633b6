//! Reading the URL. No message quotes it, since it may hold a password.

use sqlx::ConnectOptions;
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use token_core::{Error, StorageConfig};
use url::Url;

/// What sqlx reads. It logs any other parameter with its value, and ignores it: a misspelt
/// `password` would be logged, and a misspelt `sslmode` would turn verification off.
const DRIVER_PARAMETERS: [&str; 18] = [
    "application_name",
    "dbname",
    "host",
    "hostaddr",
    "options",
    "password",
    "port",
    "ssl-ca",
    "ssl-cert",
    "ssl-key",
    "ssl-mode",
    "ssl-root-cert",
    "sslcert",
    "sslkey",
    "sslmode",
    "sslrootcert",
    "statement-cache-capacity",
    "user",
];

pub(crate) struct Location {
    pub(crate) options: PgConnectOptions,
    pub(crate) pool_size: usize,
    pub(crate) pgbouncer: bool,
}

impl Location {
    pub(crate) fn of(config: &StorageConfig) -> Result<Self, Error> {
        let url = config.url.as_deref();
        let url = url.ok_or_else(|| Error::config("PostgreSQL needs `url` in `[auth.storage]`"))?;
        let given = Url::parse(url).map_err(|error| Error::config_from(UNREADABLE, error))?;
        if !matches!(given.scheme(), "postgres" | "postgresql") {
            return Err(Error::config("the PostgreSQL `url` must start with postgres://"));
        }
        // With a `/`, `?` or `#` in the password, its rest is taken for the database or a
        // parameter, and the server's error would quote it.
        let after_host = &given[url::Position::BeforePath..];
        if given.username().is_empty()
            && given.port().is_some()
            && after_host.contains('@')
            && !after_host.contains("user=")
        {
            return Err(Error::config(UNREADABLE));
        }

        let (mut pool_size, mut pgbouncer) = (16, false);
        let mut url = given.clone();
        url.set_query(None);
        for (name, value) in given.query_pairs() {
            match &*name {
                "pool_size" => {
                    let size = value.parse().ok().filter(|size| (1..=1024).contains(size));
                    pool_size =
                        size.ok_or_else(|| Error::config("`pool_size` must be 1 to 1024"))?;
                }
                "pgbouncer" => {
                    let wrong = |_| Error::config("`pgbouncer` must be true or false");
                    pgbouncer = value.parse().map_err(wrong)?;
                }
                _ if DRIVER_PARAMETERS.contains(&&*name) || name.starts_with("options[") => {
                    url.query_pairs_mut().append_pair(&name, &value);
                }
                _ => {
                    return Err(Error::config(format!(
                        "the PostgreSQL `url` has a parameter that is not supported; it takes \
                         pgbouncer, pool_size, {}",
                        DRIVER_PARAMETERS.join(", ")
                    )));
                }
            }
        }
        let mut options = PgConnectOptions::from_url(&url)
            .map_err(|error| Error::config_from(UNREADABLE, error))?
            // PgBouncer refuses this start-up parameter, and no column here is a float.
            .extra_float_digits(None)
            .disable_statement_logging();
        // sqlx would read the authority's file, and then accept any certificate.
        let names_roots = url
            .query_pairs()
            .any(|(name, _)| matches!(&*name, "sslrootcert" | "ssl-root-cert" | "ssl-ca"));
        if names_roots
            && !matches!(options.get_ssl_mode(), PgSslMode::Disable | PgSslMode::VerifyCa)
        {
            options = options.ssl_mode(PgSslMode::VerifyFull);
        }
        Ok(Self { options, pool_size, pgbouncer })
    }
}

const UNREADABLE: &str =
    "the PostgreSQL `url` cannot be read (percent-encode any `/`, `?`, `#` or `@` in its password)";

#[cfg(test)]
mod tests {
    use super::*;

    fn read(url: &str) -> Result<Location, Error> {
        Location::of(&StorageConfig::new(url))
    }

    #[test]
    fn our_parameters_are_read_and_the_drivers_passed_on() {
        let url = "postgres://me@db.example/app?pool_size=3&application_name=a+b&pgbouncer=true";
        let location = read(url).unwrap();
        assert_eq!((location.pool_size, location.pgbouncer), (3, true));
        assert_eq!(location.options.get_application_name(), Some("a b"));
    }

    #[test]
    fn a_bad_url_is_refused_without_quoting_it() {
        for url in [
            "redis://me:hunter2@db.example",
            "postgres://me:x/hunter2@db.example/app",
            "postgres://me:12/hunter2@db.example/app",
            "postgres://me@db.example/app?pasword=hunter2",
            "postgres://me:hunter2@db.example/app?pool_size=0",
            "postgres://me:hunter2@db.example/app?sslmode=always",
        ] {
            let error = read(url).err().expect(url);
            assert!(!format!("{error} {error:?}").contains("hunter2"), "{error}");
        }
    }
}
