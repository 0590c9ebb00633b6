//! URLs as platforms hand them out, and mistakes that waiting will not mend.

use std::time::Duration;

use test_servers::{Certificates, PgBouncer, Postgres, Redis};
use tokenwheel::*;

use crate::support::*;

async fn postgres(url: &str) -> Result<PgRefreshStorage, Error> {
    let outcome = PgRefreshStorage::connect(url).await;
    assert!(!format!("{outcome:?}").contains("throwaway"), "{outcome:?}");
    outcome
}

async fn redis(url: &str) -> Result<RedisRefreshStorage, Error> {
    RedisRefreshStorage::connect_with(&config(url, Duration::from_secs(3))).await
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn postgres_takes_the_forms_of_other_tools() {
    let server = Postgres::start();
    let (url, port) = (server.url(), server.port());
    let login = "user=tokenwheel&password=throwaway-password";
    for form in [
        format!("{url}?schema=public&connection_limit=3&pool_timeout=10&connect_timeout=5"),
        format!("{url}?sslmode=disable&supa=base-pooler.x&channel_binding=prefer&keepalives=1"),
        format!("{url}?target_session_attrs=read-write&gssencmode=disable&uselibpqcompat=true"),
        url.replace("postgres://", "postgresql+asyncpg://"),
        format!("jdbc:postgresql://127.0.0.1:{port}/postgres?{login}&ApplicationName=a&ssl=false"),
        format!("postgres://tokenwheel:throwaway-password@/postgres?host=127.0.0.1&port={port}"),
        format!(
            "host = 127.0.0.1 port={port} dbname=postgres user=tokenwheel password='throwaway-password'"
        ),
    ] {
        session(&service(postgres(&form).await.expect(&form), 0), 1).await;
    }

    assert_misconfigured(postgres(&format!("{url}?schema=Shop")).await, "CREATE SCHEMA");
    server.sql(r#"CREATE SCHEMA "Shop""#);
    session(&service(postgres(&format!("{url}?schema=Shop")).await.unwrap(), 0), 0).await;
    assert_eq!(server.sql(r#"SELECT count(*) FROM "Shop".refresh_tokens"#), "1");

    for (form, cause) in [
        (format!("\"{url}\""), "postgres://"),
        (format!("psql '{url}'"), "postgres://"),
        ("${DATABASE_URL}".to_owned(), "postgres://"),
        (url.replace("127.0.0.1", "127.0.0.1:1,127.0.0.1"), "several hosts"),
        (format!("{url}?host=127.0.0.1,127.0.0.1"), "several hosts"),
        (format!("{url}?ssl_mode=verify-full"), "`ssl_mode`"),
        (format!("{url}?sslcrl=a.crl"), "`sslcrl`"),
        (format!("{url}?sslmode=verify-full&ssl=disable"), "`ssl`"),
        (format!("{url}?gssencmode=require"), "`gssencmode`"),
        (format!("{url}?target_session_attrs=standby"), "`target_session_attrs`"),
        (format!("{url}?channel_binding=require"), "TLS"),
    ] {
        assert_misconfigured(postgres(&form).await, cause);
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn what_asks_for_a_known_server_gets_its_certificate_checked() {
    let server = Postgres::start_tls();
    let (url, roots) = (server.url(), server.ca_file().display());
    for unchecked in ["sslmode=require", "sslmode=no-verify"] {
        postgres(&format!("{url}?{unchecked}")).await.unwrap();
    }
    for strict in ["sslmode=require&channel_binding=require", "ssl=true", "sslaccept=strict"] {
        assert_misconfigured(postgres(&format!("{url}?{strict}")).await, "UnknownIssuer");
        postgres(&format!("{url}?{strict}&sslrootcert={roots}")).await.unwrap();
    }
    postgres(&format!("{url}?sslcert={roots}&sslaccept=strict")).await.unwrap();
    assert_misconfigured(postgres(&format!("{url}?sslrootcert=system")).await, "UnknownIssuer");
    assert_misconfigured(postgres(&format!("{url}?sslrootcert=ca.pme")).await, "ca.pme");
}

#[tokio::test]
#[ignore = "needs PostgreSQL and PgBouncer; run `cargo xtask test`"]
async fn a_poolers_lasting_refusals_come_with_advice_that_works() {
    let server = Postgres::start();
    server.sql("CREATE SCHEMA tw");
    let strict = PgBouncer::start(&server);
    let wrong = strict.url().replace("throwaway-password", "throwaway-typo");
    assert_misconfigured(postgres(&wrong).await, "password");

    let lenient = PgBouncer::start_with(&server, "ignore_startup_parameters = options\n");
    for pooler in [&strict, &lenient] {
        for parameter in ["options=-c search_path=tw", "schema=tw"] {
            let outcome = postgres(&format!("{}?pgbouncer=true&{parameter}", pooler.url())).await;
            assert_misconfigured(outcome, "ALTER ROLE");
        }
    }
    let tables = "SELECT schemaname FROM pg_tables WHERE tablename = 'refresh_tokens'";
    assert_eq!(server.sql(tables), "");

    postgres(&(lenient.url() + "?pgbouncer=true&options=-c search_path=public")).await.unwrap();
    server.sql("DROP TABLE refresh_tokens, tokenwheel_migrations");

    server.sql("ALTER ROLE tokenwheel SET search_path = tw");
    postgres(&(PgBouncer::start(&server).url() + "?pgbouncer=true")).await.unwrap();
    assert_eq!(server.sql(tables), "tw");
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis; run `cargo xtask test`"]
async fn a_self_signed_certificate_is_trusted_unless_it_is_an_authoritys() {
    let leaf = "-addext basicConstraints=critical,CA:FALSE -addext subjectAltName=DNS:";
    for (arguments, works) in [(String::new(), false), (format!("{leaf}localhost"), true)] {
        let one = Postgres::start_tls_with(Certificates::self_signed(&arguments));
        let other = Redis::start_tls_with(Certificates::self_signed(&arguments));
        for outcome in [
            postgres(&format!("{}?sslrootcert={}", one.url(), one.ca_file().display()))
                .await
                .map(drop),
            redis(&format!("{}?sslrootcert={}", other.url(), other.ca_file().display()))
                .await
                .map(drop),
        ] {
            if works {
                outcome.unwrap()
            } else {
                _ = assert_misconfigured(outcome, "CaUsedAsEndEntity")
            }
        }
    }
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn redis_takes_the_forms_of_other_tools() {
    let (plain, tls) = (Redis::start_with("requirepass a/b+c=\n"), Redis::start_tls());
    let (host, roots) = (format!("127.0.0.1:{}", plain.port()), tls.ca_file().display());
    for form in [
        format!("redis://default:a%2Fb+c=@{host}?family=0&socket_timeout=5&db=2"),
        format!("valkey://:a%2Fb+c=@{host}/2?protocol=3"),
        format!("{host},password=a/b+c=,ssl=False,abortConnect=False,defaultDatabase=2"),
        format!("valkeys://localhost:{}?ssl_cert_reqs=required&ssl_ca_certs={roots}", tls.port()),
        format!("redis://localhost:{}?ssl=true&sslrootcert={roots}", tls.port()),
    ] {
        session(&service(redis(&form).await.expect(&form), 0), 1).await;
    }
    let keyspace = redis::Client::open(format!("redis://:a%2Fb+c=@{host}/2")).unwrap();
    let keys: u32 = redis::cmd("DBSIZE").query(&mut keyspace.get_connection().unwrap()).unwrap();
    // Three sessions, their index and the set of changes.
    assert_eq!(keys, 5);

    for (form, cause) in [
        (format!("'{}'", tls.url()), "redis://"),
        (tls.url() + "?ssl_cert_reqs=none", "`ssl_cert_reqs`"),
        (tls.url() + "?keyPrefix=a", "`keyPrefix`"),
        (plain.url() + "?ssl_cert_reqs=required", "rediss"),
        (tls.url() + "?sslrootcert=/no/openssl@3/cert.pem", "openssl@3"),
        (tls.url().replace("rediss", "redis"), "rediss://"),
        (plain.url().replace("redis", "rediss"), "does not speak TLS"),
    ] {
        assert_misconfigured(redis(&form).await, cause);
    }
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn a_unix_socket_takes_the_parameters_that_tcp_takes() {
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("redis.sock").display().to_string();
    let server = Redis::start_with(&format!("unixsocket {socket}\nuser app on >a/b ~* +@all\n"));
    let forms = [
        format!("redis+unix://{socket}?db=1&user=app&pass=a%2Fb&protocol=3"),
        format!("unix://{socket}?database=2&socket_timeout=5"),
        format!("valkey+unix://app:a%2Fb@{socket}?db=3"),
    ];
    for (index, form) in forms.iter().enumerate() {
        session(&service(redis(form).await.expect(form), 0), 0).await;
        assert!(
            server.command(&["INFO", "keyspace"]).contains(&format!("db{}:", index + 1)),
            "{form}"
        );
    }

    for (query, cause) in [
        ("wait_replica=1", "`wait_replica`"),
        ("password=hunter2", "`pass`"),
        ("user=app&pass=hunter2", "credentials"),
        ("ssl=true", "TLS"),
        ("db=first", "database"),
    ] {
        let error =
            assert_misconfigured(redis(&format!("redis+unix://{socket}?{query}")).await, cause);
        assert!(!format!("{error} {error:?}").contains("hunter2"), "{error}");
    }
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn a_command_that_the_acl_lacks_is_named() {
    for command in ["ZADD", "PTTL", "SETRANGE", "ZSCORE"] {
        let server = Redis::start_with(&format!("user default on nopass ~* +@all -{command}\n"));
        let service = service(redis(&server.url()).await.unwrap(), 0);
        let work = async {
            let pair = refresh(&service, &login(&service, "1").await?.refresh_token).await?;
            service.logout(&pair.refresh_token).await
        };
        assert_misconfigured(work.await, command);
    }
}

#[tokio::test]
async fn what_is_no_name_for_a_database_makes_none_but_one_that_exists_opens() {
    let (folder, (log, _guard)) = (tempfile::tempdir().unwrap(), logged());
    let open = async |url: &str| {
        let path = folder.path().join("tokenwheel.toml");
        std::fs::write(&path, format!("[auth.storage]\nurl = '''{url}'''")).unwrap();
        Config::from_file(path)?.open_store().await.map(drop)
    };
    for url in [
        "${DATABASE_URL}",
        "file:$(DB)",
        "undefined",
        "shop-acme.turso.io",
        "localhost:8080",
        "file:a.db?mode=rw",
    ] {
        assert_misconfigured(open(url).await, "`url`");
        assert_eq!(folder.path().read_dir().unwrap().count(), 1, "{url}");
    }
    for url in
        ["sessions.dev", "a.db.local", "${STAGE}.db", "./a.example.com", "file:b.db?mode=rwc"]
    {
        open(url).await.expect(url);
    }
    assert!(!log().contains("Turso"), "{}", log());
    open("a.example.com").await.unwrap();
    assert!(log().contains("like a host"), "{}", log());
}

#[tokio::test]
async fn other_tools_spellings_of_memory_make_no_file() {
    let folder = tempfile::tempdir().unwrap();
    let open = async |url: &str| {
        TursoRefreshStorage::connect_in(folder.path(), &StorageConfig::new(url)).await
    };
    for url in [
        "sqlite::memory:",
        "sqlite://:memory:",
        "sqlite+aiosqlite:///:memory:",
        "jdbc:sqlite::memory:",
        "file::memory:?cache=shared",
        "file:test?mode=memory&cache=shared",
        "Data Source=:memory:;Version=3",
        "Data Source=test;Mode=Memory",
        ":MEMORY:",
    ] {
        every_operation(open(url).await.expect(url), "1").await;
        assert_eq!(folder.path().read_dir().unwrap().count(), 0, "{url}");
    }
    for url in ["memory", ":memory", "sqlite::memory"] {
        assert_misconfigured(open(url).await, ":memory:");
    }

    // A file of such a name may hold sessions.
    let pair = session(&service(open("./earlier").await.unwrap(), 0), 0).await;
    let files = Vec::from_iter(folder.path().read_dir().unwrap().map(|it| it.unwrap().file_name()));
    for name in files.iter().map(|name| name.to_str().unwrap()) {
        let renamed = name.replace("earlier", "sqlite::memory:");
        std::fs::rename(folder.path().join(name), folder.path().join(renamed)).unwrap();
    }
    refresh(&service(open("sqlite::memory:").await.unwrap(), 0), &pair.refresh_token)
        .await
        .unwrap();
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn an_internal_error_passes_unless_it_is_a_refusal() {
    let server = Postgres::start();
    let service = service(postgres(&server.url()).await.unwrap(), 0);
    let answer_as_supavisor = |message: &str| {
        server.sql(&format!(
            "CREATE OR REPLACE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql
                AS $$ BEGIN RAISE '{message}' USING ERRCODE = 'XX000'; END $$;
            CREATE OR REPLACE TRIGGER fail BEFORE INSERT ON refresh_tokens EXECUTE FUNCTION fail()"
        ))
    };
    answer_as_supavisor("Max client connections reached");
    assert_retry(login(&service, "1").await);
    answer_as_supavisor("Tenant or user not found");
    assert_misconfigured(login(&service, "1").await, "user");
}
