//! Services and stores as the tests need them.

use std::fmt::Debug;
use std::path::Path;
use std::time::{Duration, Instant};

use chrono::{DateTime, TimeDelta, Utc};
use test_servers::{Redis, RedisCluster};
use tokenwheel::sqlx::postgres::PgPoolOptions;
use tokenwheel::store::{RecordStore, Shard};
use tokenwheel::*;
use tracing_subscriber::fmt::format::FmtSpan;

pub(crate) fn builder(store: impl RecordStore + 'static, grace: i64) -> TokenServiceBuilder {
    let generator = PasetoGenerator::with_symmetric_key([7; 32], TokenGenerationConfig::default());
    let generator = generator.with_issuer("shop");
    let mut sessions = SessionConfig::default();
    sessions.reuse_grace_secs = grace;
    let builder = TokenService::builder().validator(generator.validator().unwrap());
    builder.generator(generator).store(store).sessions(sessions)
}

pub(crate) fn service(store: impl RecordStore + 'static, grace: i64) -> TokenService {
    builder(store, grace).build().unwrap()
}

/// A service whose every live check reaches the server.
pub(crate) fn uncached(store: impl RecordStore + 'static, grace: i64) -> TokenService {
    builder(store, grace).live_cache_bytes(0).build().unwrap()
}

pub(crate) async fn login(service: &TokenService, user: &str) -> Result<TokenPair, Error> {
    service.login(&ClaimsBuilder::new().user(user).build()?, &Default::default()).await
}

pub(crate) async fn refresh(service: &TokenService, token: &str) -> Result<TokenPair, Error> {
    let claims = |session: Session| async {
        ClaimsBuilder::new().subject(session.subject).build().map(Some)
    };
    service.refresh(token, claims).await
}

/// Logs in, and refreshes `times` times.
pub(crate) async fn session(service: &TokenService, times: usize) -> TokenPair {
    let mut pair = login(service, "1").await.unwrap();
    for _ in 0..times {
        pair = refresh(service, &pair.refresh_token).await.unwrap();
    }
    pair
}

/// Every operation on a request's path, once. It leaves records of every kind.
pub(crate) async fn every_operation(store: impl RecordStore + Clone + 'static, user: &str) {
    let service = service(store.clone(), 10);
    let pair = login(&service, user).await.unwrap();
    let pair = refresh(&service, &pair.refresh_token).await.unwrap();
    let claims = service.verify_live(&pair.access_token).await.unwrap();
    service.revoke_access_token(&claims).await.unwrap();
    assert_eq!(service.sessions(&claims.sub).await.unwrap().len(), 1);
    assert!(service.logout(&pair.refresh_token).await.unwrap());

    let ([a, b, c], metadata) =
        (["a", "b", "c"].map(|id| format!("{user}{id}")), Default::default());
    store.store(&a, user, user, next_week(), &metadata).await.unwrap();
    store.rotate(&a, &b, user, user, next_week(), &metadata).await.unwrap();
    assert!(store.get(&a).await.unwrap().unwrap().is_revoked);
    store.revoke(&a).await.unwrap();
    assert_eq!(store.revoke_family(user).await.unwrap(), 1);
    assert_eq!(store.revoke_all_for_user(user).await.unwrap(), 0);
    store.store(&c, user, user, next_week(), &metadata).await.unwrap();
}

pub(crate) fn next_week() -> DateTime<Utc> {
    Utc::now() + TimeDelta::days(7)
}

pub(crate) fn config(url: impl Into<String>, timeout: Duration) -> StorageConfig {
    let mut config = StorageConfig::new(url);
    config.timeout_ms = timeout.as_millis() as u64;
    config
}

/// `url`, with `through` for its port.
pub(crate) fn rerouted(url: &str, port: u16, through: u16) -> String {
    url.replace(&format!(":{port}"), &format!(":{through}"))
}

pub(crate) fn redis_pool(url: &str, size: usize) -> deadpool_redis::Pool {
    let builder = deadpool_redis::Config::from_url(url).builder().unwrap();
    builder.max_size(size).runtime(deadpool_redis::Runtime::Tokio1).build().unwrap()
}

pub(crate) async fn on_pg_pool(url: &str, size: u32) -> PgRefreshStorage {
    PgRefreshStorage::new(PgPoolOptions::new().max_connections(size).connect(url).await.unwrap())
}

pub(crate) async fn on_sqld(url: &str, auth_token: &str) -> libsql::Connection {
    let builder = libsql::Builder::new_remote(url.to_owned(), auth_token.to_owned());
    builder.connector(hyper::client::HttpConnector::new()).build().await.unwrap().connect().unwrap()
}

pub(crate) async fn on_file(path: impl AsRef<Path>) -> libsql::Connection {
    let connection = libsql::Builder::new_local(path).build().await.unwrap().connect().unwrap();
    // A store may be in a checkpoint.
    connection.busy_timeout(Duration::from_secs(60)).unwrap();
    connection
}

pub(crate) async fn assert_whole(file: impl AsRef<Path>) {
    let mut rows = on_file(file).await.query("PRAGMA integrity_check", ()).await.unwrap();
    assert_eq!(rows.next().await.unwrap().unwrap().get::<String>(0).unwrap(), "ok");
}

pub(crate) async fn only_reading(path: &str) -> libsql::Connection {
    let builder = libsql::Builder::new_local(path).flags(libsql::OpenFlags::SQLITE_OPEN_READ_ONLY);
    builder.build().await.unwrap().connect().unwrap()
}

/// The path of a file that is not there yet, and the guard of its folder.
pub(crate) fn new_file() -> (String, tempfile::TempDir) {
    let folder = tempfile::tempdir().unwrap();
    (folder.path().join("a.db").display().to_string(), folder)
}

/// The error must ask for a change of configuration, and name `cause`.
#[track_caller]
pub(crate) fn assert_misconfigured(outcome: Result<impl Debug, Error>, cause: &str) -> Error {
    let error = outcome.unwrap_err();
    assert_eq!(error.remedy(), Remedy::FixConfiguration, "{error}");
    assert!(error.to_string().contains(cause), "{error}");
    error
}

#[track_caller]
pub(crate) fn assert_retry(outcome: Result<impl Debug, Error>) {
    let error = outcome.unwrap_err();
    assert_eq!(error.remedy(), Remedy::Retry, "{error}");
}

/// Neither of the pair's tokens may work.
pub(crate) async fn assert_ended(service: &TokenService, pair: &TokenPair) {
    let live = service.verify_live(&pair.access_token).await.map(drop);
    for outcome in [live, refresh(service, &pair.refresh_token).await.map(drop)] {
        let error = outcome.unwrap_err();
        assert_eq!(error.remedy(), Remedy::SignIn, "{error}");
    }
}

/// Checks the tokens until all of them in a row are answered from memory.
pub(crate) async fn warm(service: &TokenService, tokens: &[&str]) {
    eventually("a warm cache", async || {
        let mut misses = 0;
        for _ in 0..3 {
            misses = service.cache_stats().misses;
            for token in tokens {
                service.verify_live(token).await.unwrap();
            }
        }
        service.cache_stats().hits > 0 && service.cache_stats().misses == misses
    })
    .await;
}

/// Redis's set of changes, under the default prefix.
pub(crate) const CHANGES_KEY: &str = "tokenwheel:1:changes";

/// Adds the manual's users, and returns `url` for each of them.
pub(crate) fn with_the_manuals_users(url: &str, nodes: &[Redis]) -> [String; 2] {
    let manual = include_str!("../../../docs/storage.md");
    for user in manual.lines().filter_map(|line| line.strip_prefix("user ")) {
        let on_cluster = ["+cluster|slots", "+asking"].into_iter().filter(|_| nodes.len() > 1);
        let acl = ["ACL", "SETUSER"].into_iter().chain(user.split(' ')).chain(on_cluster);
        let acl = Vec::from_iter(acl);
        nodes.iter().for_each(|node| assert_eq!(node.command(&acl), "OK"));
    }
    ["app", "verifier"].map(|user| url.replacen("://", &format!("://{user}:PASSWORD@"), 1))
}

/// A key in the slot of this user's sessions.
pub(crate) fn key_beside(user: &str) -> String {
    format!("{{{}}}", Shard::of(&format!("user:{user}")))
}

/// The index of the master that was given this user's sessions at the start.
pub(crate) fn holder_of(cluster: &RedisCluster, user: &str) -> usize {
    cluster.first_holder(&key_beside(user))
}

/// Gathers what this thread logs, and the spans that it closes, until the guard is dropped.
pub(crate) fn logged() -> (impl Fn() -> String, impl Sized) {
    // While there is only one subscriber, tracing lets whichever thread comes first decide for all.
    let second = tracing::Dispatch::new(tracing::subscriber::NoSubscriber::new());
    let file = tempfile::NamedTempFile::new().unwrap();
    let subscriber = tracing_subscriber::fmt().with_writer(file.reopen().unwrap());
    let subscriber =
        subscriber.with_span_events(FmtSpan::CLOSE).with_max_level(tracing::Level::DEBUG);
    let read = move || std::fs::read_to_string(file.path()).unwrap();
    (read, (tracing::subscriber::set_default(subscriber.finish()), second))
}

/// Waits for what a server does in its own time, for a minute at most.
pub(crate) async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !holds().await {
        assert!(Instant::now() < deadline, "never happened: {what}");
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

/// Moves the runtime's clock, for a store that waits for minutes.
pub(crate) async fn let_minutes_pass(minutes: u64) {
    tokio::time::pause();
    tokio::time::advance(Duration::from_secs(60 * minutes)).await;
    tokio::time::resume();
}

/// What `tokenwheel doctor` finds for one check.
pub(crate) async fn finding(service: &TokenService, check: &str) -> store::Finding {
    let findings = service.diagnose().await;
    let found = findings.iter().find(|finding| finding.check == check);
    found.unwrap_or_else(|| panic!("no `{check}` among {findings:?}")).clone()
}
