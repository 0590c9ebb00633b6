//! Parsing the URL into the driver's options. No message quotes the URL, since it may hold a
//! password.

mod dsn;
mod parameters;
mod tls;

use sqlx::ConnectOptions;
use sqlx::postgres::PgConnectOptions;
use token_core::{Error, StorageConfig};

use self::dsn::{UNREADABLE, to_url};
use self::parameters::Parameters;

pub(crate) struct Options {
    pub(crate) driver: PgConnectOptions,
    pub(crate) pool_size: usize,
    pub(crate) pgbouncer: bool,
    pub(crate) demands_writable: bool,
    /// The address to connect to instead of the host. The driver's options have no getter for it.
    pub(crate) hostaddr: Option<String>,
}

impl Options {
    pub(crate) fn parse(config: &StorageConfig) -> Result<Self, Error> {
        let mut url = to_url(config.required_url("PostgreSQL")?)?;
        let parameters = Parameters::parse(&url)?;
        url.set_query(None);
        url.query_pairs_mut().extend_pairs(&parameters.passed_on);
        url.query_pairs_mut()
            .extend_pairs(parameters.ssl_mode.iter().map(|mode| ("sslmode", mode)));
        let mut options = PgConnectOptions::from_url(&url)
            .map_err(|error| Error::config_from(UNREADABLE, error))?
            // PgBouncer refuses this start-up parameter, and no column here is a float.
            .extra_float_digits(None)
            .disable_statement_logging();
        if let Some(schema) = &parameters.schema {
            options = options.options([("search_path", format!("\"{schema}\""))]);
        }

        // Supabase's pooler is in transaction mode on this port, and its URL does not say so.
        let is_supabase =
            [".supabase.com", ".supabase.co"].iter().any(|it| options.get_host().ends_with(it));
        let pgbouncer = parameters.pgbouncer.unwrap_or(is_supabase && options.get_port() == 6543);
        let pool_size = parameters.pool_size.unwrap_or(16);
        let hostaddr = parameters.passed_on.iter().rfind(|(name, _)| name == "hostaddr");
        let hostaddr = hostaddr.map(|(_, it)| it.clone()).or(std::env::var("PGHOSTADDR").ok());
        let demands_writable = parameters.demands_writable;
        Ok(Self {
            driver: tls::apply(options, parameters)?,
            pool_size,
            pgbouncer,
            demands_writable,
            hostaddr,
        })
    }

    /// Whether a connection with this `search_path` and `current_schema()` has the schema that the
    /// URL asks for, if it asks for one.
    pub(crate) fn has_requested_schema(
        &self,
        search_path: &str,
        current_schema: Option<&str>,
    ) -> bool {
        let options = self.driver.get_options().unwrap_or_default().replace("\\ ", "\0");
        let Some((_, asked)) = options.rsplit_once("search_path=") else { return true };
        let asked = first_schema(&asked.split(' ').next().unwrap_or_default().replace('\0', " "));
        asked == first_schema(search_path) || current_schema == Some(&asked)
    }
}

fn first_schema(path: &str) -> String {
    let first = path.split(',').next().unwrap_or_default().trim();
    if first.starts_with('"') {
        first.trim_matches('"').to_owned()
    } else {
        first.to_ascii_lowercase()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(url: &str) -> Result<Options, Error> {
        Options::parse(&StorageConfig::new(url))
    }

    #[test]
    fn our_parameters_are_read_and_the_drivers_passed_on() {
        let url = "postgres://me@db.example/app?pool_size=3&application_name=a+b&pgbouncer=true";
        let options = read(url).unwrap();
        assert_eq!((options.pool_size, options.pgbouncer), (3, true));
        assert_eq!(options.driver.get_application_name(), Some("a b"));
    }

    #[test]
    fn the_urls_of_hosted_services_are_read() {
        use sqlx::postgres::PgSslMode::{Prefer, Require, VerifyFull};
        for (rest, mode, pgbouncer) in [
            (
                "ep-x-pooler.aws.neon.tech/db?sslmode=require&channel_binding=require",
                VerifyFull,
                false,
            ),
            ("ep-x.aws.neon.tech/db?sslmode=require&options=endpoint%3Dep-x", Require, false),
            (
                "aws-0.pooler.supabase.com:6543/postgres?sslmode=require&supa=base-pooler.x",
                Require,
                true,
            ),
            ("aws-0.pooler.supabase.com:5432/postgres", Prefer, false),
            (
                "x.psdb.cloud/db?sslmode=verify-full&sslrootcert=system&sslnegotiation=direct",
                VerifyFull,
                false,
            ),
            ("db.prisma.io:5432/?sslmode=require&pool=true", Require, false),
            ("/db?host=/cloudsql/project:region:instance", Prefer, false),
        ] {
            let options = read(&format!("postgresql://u.ref:${{p,}}%40@{rest}")).expect(rest);
            let found = (format!("{:?}", options.driver.get_ssl_mode()), options.pgbouncer);
            assert_eq!(found, (format!("{mode:?}"), pgbouncer), "{rest}");
        }
        let options = read(r"host=db application_name='a \'b\' c' password=x://y port=7").unwrap();
        assert_eq!(
            (options.driver.get_application_name(), options.driver.get_port()),
            (Some("a 'b' c"), 7)
        );
    }

    #[test]
    fn a_server_is_where_hostaddr_says() {
        let storage =
            crate::PgRefreshStorage::open(&StorageConfig::new("hostaddr=192.0.2.1 dbname=app"));
        assert_eq!(storage.unwrap().pool.with_options(|_, address| address), "192.0.2.1");
    }

    #[test]
    fn a_bad_url_is_refused_without_quoting_it() {
        for url in [
            "redis://me:hunter2@db.example",
            "postgres://me:x/hunter2@db.example/app",
            "postgres://me:12/hunter2@db.example/app",
            "postgres://me@db.example/app?pasword=hunter2",
            "postgres://me@db.example/app?password=a&hunter2",
            "host=db password='hunter2",
            "postgres://me:hunter2@db.example/app?pool_size=0",
            "postgres://me:hunter2@db.example/app?sslmode=always",
        ] {
            let error = read(url).err().expect(url);
            assert!(!format!("{error} {error:?}").contains("hunter2"), "{error}");
        }
    }
}
