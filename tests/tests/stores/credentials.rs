//! A credential in a `_FILE` is replaced while the service runs, as Vault and RDS IAM do it.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use test_servers::{PgBouncer, Postgres, Proxy, Redis, RedisCluster, RedisSentinel, Sqld};
use tokenwheel::store::RecordStore;
use tokenwheel::*;

use crate::load::{Load, TIMEOUT};
use crate::support::*;

/// A secret's file, and a config whose variable names it.
struct Secret {
    path: PathBuf,
    config: Config,
    _folder: tempfile::TempDir,
}

impl Secret {
    fn url(first: &str) -> Self {
        Self::new("URL_FILE", first)
    }

    fn new(key: &str, first: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("secret");
        std::fs::write(&path, first).unwrap();
        let variable = (format!("TOKENWHEEL_STORAGE__{key}").into(), path.clone().into());
        let mut config = token_setup::from_variables([variable]).unwrap();
        config.storage.timeout_ms = 2 * TIMEOUT.as_millis() as u64;
        Self { path, config, _folder: folder }
    }

    async fn open(&self) -> Arc<dyn RecordStore> {
        self.config.open_store().await.unwrap()
    }

    fn write(&self, value: &str) {
        std::fs::write(&self.path, format!("{value}\n")).unwrap();
    }
}

/// `change(n)` makes the nth credential the only one that works, and returns it. [`Load`] fails on
/// any error but `Retry`.
async fn follows_its_file(secret: &Secret, change: impl Fn(usize) -> String) {
    // A call that waited for its timeout would fail, so this one can be generous.
    let mut patient = secret.config.clone();
    patient.storage.timeout_ms = 30_000;
    let idle = service(patient.open_store().await.unwrap(), 0);
    let load = Load::on(secret.open().await).await;

    // The file is late, and empty for a moment.
    let second = change(2);
    load.feels_the_outage().await;
    secret.write("");
    load.feels_the_outage().await;
    let error = login(&idle, "idle").await.unwrap_err();
    assert!(error.remedy() == Remedy::Retry && !error.to_string().contains("pw-"), "{error}");
    secret.write(&second);
    load.makes_progress().await;

    // The file is there in time, so no call fails at all.
    secret.write(&change(3));
    tokio::time::sleep(Duration::from_millis(200)).await;
    for outcome in join_all((0..8).map(|_| login(&idle, "idle"))).await {
        outcome.unwrap();
    }
    load.finish().await;
}

const END_CONNECTIONS: &str =
    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'app'";

async fn postgres_with_a_group() -> Postgres {
    let server = Postgres::start();
    PgRefreshStorage::connect(&server.url()).await.unwrap();
    server.sql("CREATE ROLE apps; GRANT ALL ON ALL TABLES IN SCHEMA public TO apps");
    server
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn postgres_changes_the_password() {
    let server = postgres_with_a_group().await;
    server.sql("CREATE ROLE app LOGIN IN ROLE apps");
    let change = |turn| {
        server.sql(&format!("ALTER ROLE app PASSWORD 'pw-{turn}'"));
        server.sql(END_CONNECTIONS);
        format!("postgres://app:pw-{turn}@127.0.0.1:{}/postgres", server.port())
    };
    follows_its_file(&Secret::url(&change(1)), change).await;
}

/// Vault makes a role for each lease. The connections of a dropped role stay open, without rights.
#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn postgres_drops_the_role() {
    let server = postgres_with_a_group().await;
    let change = |turn: usize| {
        server.sql(&format!(
            "CREATE ROLE v{turn} LOGIN PASSWORD 'pw-{turn}' IN ROLE apps; DROP ROLE IF EXISTS v{}",
            turn - 1
        ));
        format!("postgres://v{turn}:pw-{turn}@127.0.0.1:{}/postgres", server.port())
    };
    follows_its_file(&Secret::url(&change(1)), change).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL and PgBouncer; run `cargo xtask test`"]
async fn postgres_behind_a_pooler_that_refuses_the_old_password() {
    let server = Postgres::start();
    let pooler = PgBouncer::start(&server);
    let secret = Secret::url(&(pooler.url() + "?pgbouncer=true"));
    let service = service(secret.open().await, 0);
    pooler.replace_users("\"tokenwheel\" \"pw-2\"\n");
    assert_retry(login(&service, "1").await);

    server.sql("ALTER ROLE tokenwheel PASSWORD 'pw-2'");
    secret.write(&(pooler.url().replace("throwaway-password", "pw-2") + "?pgbouncer=true"));
    login(&service, "1").await.unwrap();
}

async fn redis_follows_its_file(url: &str, nodes: &[&Redis]) {
    let change = |turn| {
        for node in nodes {
            let rules = format!("ACL SETUSER app on resetpass >pw-{turn} ~* +@all");
            assert_eq!(node.command(&Vec::from_iter(rules.split(' '))), "OK");
            node.command(&["CLIENT", "KILL", "USER", "app"]);
        }
        url.replacen("://", &format!("://app:pw-{turn}@"), 1)
    };
    follows_its_file(&Secret::url(&change(1)), change).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn redis_changes_the_password() {
    let server = Redis::start_volatile();
    redis_follows_its_file(&server.url(), &[&server]).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn redis_cluster_changes_the_password() {
    let cluster = RedisCluster::start();
    redis_follows_its_file(&cluster.url(), &Vec::from_iter(cluster.nodes())).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn redis_behind_sentinel_changes_the_password() {
    let servers = RedisSentinel::start();
    redis_follows_its_file(&servers.url(), &[servers.master()]).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs sqld; run `cargo xtask test`"]
async fn sqld_changes_its_key() {
    let server = Sqld::start_with_auth();
    let mut secret = Secret::new("AUTH_TOKEN_FILE", server.auth_token());
    secret.config.storage.url = Some(server.url());
    follows_its_file(&secret, |_| {
        let token = server.replace_key(r#"{"a":"rw"}"#);
        server.restart();
        token
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs sqld; run `cargo xtask test`"]
async fn a_turso_url_that_is_cut_short_opens_no_file() {
    let server = Sqld::start();
    let secret = Secret::url(&server.url());
    let service = service(secret.open().await, 0);
    server.kill();
    let file = secret.path.with_file_name("cut");
    secret.write(file.to_str().unwrap());
    assert_retry(login(&service, "1").await);
    assert!(!file.exists());
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn a_new_credential_that_is_wrong_is_named_once_and_floods_no_server() {
    let server = Redis::start_with("user app on >pw-1 ~* +@all\n");
    let proxy = Proxy::start(server.port());
    let url = |password| format!("redis://app:{password}@127.0.0.1:{}", proxy.port());
    assert_misconfigured(
        Secret::url(&url("pw-0")).config.open_store().await.map(drop),
        "credentials",
    );
    let secret = Secret::url(&url("pw-1"));
    let service = service(secret.open().await, 0);
    server.command(&["ACL", "DELUSER", "app"]);
    secret.write(&url("pw-2"));

    let (log, _guard) = logged();
    let (before, start) = (proxy.connections(), std::time::Instant::now());
    let client = async || {
        while start.elapsed() < Duration::from_secs(2) {
            let error = login(&service, "1").await.unwrap_err();
            assert!(error.remedy() == Remedy::Retry && error.to_string().contains("credentials"));
            tokio::task::yield_now().await;
        }
    };
    join_all((0..16).map(|_| client())).await;
    let (opened, seconds) = (proxy.connections() - before, start.elapsed().as_secs() + 1);
    assert!(opened <= 25 * seconds, "{opened} connections in {seconds} s");
    assert_eq!(log().matches("cannot open the store").count(), 1);
    assert!(!log().contains("pw-"));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn other_faults_and_a_url_that_the_program_set_stay_configuration_errors() {
    let server = Redis::start_with("user app on >pw-1 ~* +@all -zadd\n");
    let url = |password| format!("redis://app:{password}@127.0.0.1:{}", server.port());
    let mut secret = Secret::url(&url("pw-1"));
    assert_misconfigured(login(&service(secret.open().await, 0), "1").await, "ACL");

    secret.config.storage.url = Some(url("pw-1") + "/1");
    let service = service(secret.open().await, 0);
    server.command(&["ACL", "SETUSER", "app", "resetpass", ">pw-2", "+zadd"]);
    server.command(&["CLIENT", "KILL", "USER", "app"]);
    secret.write(&url("pw-2"));
    assert_misconfigured(login(&service, "1").await, "credentials");
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn postgres_without_its_table_is_no_matter_of_credentials() {
    let server = Postgres::start();
    let service = service(Secret::url(&server.url()).open().await, 0);
    server.sql("DROP TABLE refresh_tokens");
    assert_misconfigured(login(&service, "1").await, "migrate");
}
