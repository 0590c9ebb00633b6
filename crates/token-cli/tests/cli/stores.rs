use chrono::{TimeDelta, Utc};
use test_servers::{Postgres, Program, Redis, Server, Sqld};
use tokenwheel::{ClaimsBuilder, Config, ManualClock, PgRefreshStorage, RefreshTokenStorage};

use crate::api_keys::verifier;
use crate::support::{Folder, Run};

pub(crate) fn on(url: &str) -> Folder {
    let folder = Folder::initialized();
    let config = folder.read("tokenwheel.toml");
    let storage = format!("url = '{url}'\ntimeout_ms = 2000");
    folder.write("tokenwheel.toml", config.replace("url = \"tokenwheel.db\"", &storage));
    folder
}

fn a_session_outlives_an_outage(folder: &Folder, server: &Server) {
    folder.run("migrate").done();
    let token = folder.run("login --user 1").pair().1;
    server.kill();
    folder.run(&format!("refresh {token}")).failed("unavailable");
    server.restart();
    folder.run(&format!("refresh {token}")).pair();
    let revoke = folder.run("revoke --user 1");
    assert_eq!(revoke.done(), "1");
    let place = format!("127.0.0.1:{}", server.port());
    assert!(revoke.stderr.contains(&place) && !revoke.stderr.contains("throwaway"), "{revoke:?}");
    assert_eq!(folder.run("cleanup").done(), "0");
}

#[test]
#[ignore = "needs Redis; run `cargo xtask test`"]
fn on_redis_a_session_outlives_an_outage() {
    let redis = Redis::start();
    a_session_outlives_an_outage(&on(&redis.url()), &redis);
}

#[test]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
fn on_postgres_a_session_outlives_an_outage() {
    let postgres = Postgres::start();
    a_session_outlives_an_outage(&on(&postgres.url()), &postgres);
}

async fn keys_and_links_work_until_their_owner_is_erased(folder: &Folder) {
    let create = |user| folder.run(&format!("api-key create --user {user} --name a")).done();
    let (revoked, service) = (create(1), verifier(folder).await);
    let id = folder.run("api-key list --user 1 --json").json()[0]["id"].take();
    assert_eq!(
        folder.run(&format!("api-key revoke --user 1 {}", id.as_str().unwrap())).done(),
        "1"
    );
    let (erased, bystanders) = (create(1), create(2));
    service.verify(&erased).await.unwrap();

    let issue = || folder.run("one-time issue --user 1 --purpose p").done();
    let redeem = |token: &str| folder.run(&format!("one-time redeem --purpose p {token}"));
    assert_eq!(redeem(&issue()).json()["subject"], "user:1");
    let (link, (_, session)) = (issue(), folder.run("login --user 1").pair());

    let erase = folder.run("erase --user 1");
    assert!(erase.done() == "5" && erase.stderr.contains("realm"), "{erase:?}");
    for key in [revoked, erased] {
        assert!(service.verify(&key).await.unwrap_err().refusal().is_some());
    }
    redeem(&link).refused("revoked");
    folder.run(&format!("refresh {session}")).refused("no such session");
    service.verify(&bystanders).await.unwrap();
    assert_eq!(folder.run("erase --user 1").done(), "0");
}

#[tokio::test(flavor = "multi_thread")]
async fn keys_links_and_erasure_in_a_file() {
    keys_and_links_work_until_their_owner_is_erased(&Folder::initialized()).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn keys_links_and_erasure_on_redis() {
    let redis = Redis::start_volatile();
    keys_and_links_work_until_their_owner_is_erased(&on(&redis.url())).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn keys_links_and_erasure_on_postgres() {
    let postgres = Postgres::start();
    keys_and_links_work_until_their_owner_is_erased(&on(&postgres.url())).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs sqld; run `cargo xtask test`"]
async fn keys_links_and_erasure_on_sqld() {
    let sqld = Sqld::start();
    keys_and_links_work_until_their_owner_is_erased(&on(&sqld.url())).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn a_table_of_raw_ids_is_hashed_only_when_asked() {
    let postgres = Postgres::start();
    postgres.sql(
        "CREATE TABLE refresh_tokens (id VARCHAR(255) PRIMARY KEY, user_id VARCHAR(255) NOT NULL,
             family_id VARCHAR(255) NOT NULL, is_revoked BOOLEAN NOT NULL DEFAULT FALSE,
             expires_at TIMESTAMPTZ NOT NULL, metadata JSONB NOT NULL,
             created_at TIMESTAMPTZ NOT NULL DEFAULT now());
         INSERT INTO refresh_tokens VALUES ('raw', '1', 'f', FALSE, now() + interval '1 day', '{}')",
    );
    let folder = on(&postgres.url());
    folder.run("migrate").failed("adopt");
    assert_eq!(postgres.sql("SELECT id FROM refresh_tokens"), "raw");

    assert_eq!(folder.run("migrate --adopt").done(), "1");
    assert_ne!(postgres.sql("SELECT id FROM refresh_tokens"), "raw");
    let storage = PgRefreshStorage::connect(&postgres.url()).await.unwrap();
    assert_eq!(storage.get("raw").await.unwrap().unwrap().user_id, "1");
}

#[test]
fn migrate_needs_no_key() {
    let folder = Folder::empty();
    folder.write("tokenwheel.toml", "[auth.paseto]\nkey_path = 'absent.key'");
    folder.run("migrate --adopt").failed("postgres");
    assert_eq!(folder.run("migrate").done(), "");
    assert!(folder.path("tokenwheel.db").exists());
}

#[tokio::test]
async fn cleanup_deletes_batch_after_batch_and_spares_the_live() {
    let folder = Folder::initialized();
    // First, since a login purges too.
    let live = folder.run("login --user 1").pair().1;
    let config = Config::from_file(folder.path("tokenwheel.toml")).unwrap();
    let long_ago = ManualClock::new(Utc::now() - TimeDelta::days(30));
    let tokens = config.connect_with(|builder| builder.clock(long_ago)).await.unwrap();
    let claims = ClaimsBuilder::new().user("1").build().unwrap();
    for _ in 0..501 {
        tokens.login(&claims, &Default::default()).await.unwrap();
    }

    let run = folder.run("cleanup");
    assert_eq!(run.done(), "501");
    assert!(run.stderr.starts_with("Deleted 500 so far"), "{run:?}");
    folder.run(&format!("refresh {live}")).pair();
}

fn a_machine_a_year_ahead_purges_no_live_session(folder: &Folder) {
    let live = folder.run("login --user 1").pair().1;
    let a_year_ahead = |line: &str| {
        let mut faketime = Program::FAKETIME.command();
        faketime.args(["--exclude-monotonic", "1 year", env!("CARGO_BIN_EXE_tokenwheel")]);
        Run::of(&mut folder.command_by(faketime, line))
    };
    // Its clock is indeed ahead.
    a_year_ahead(&format!("refresh {live}")).refused("expired");
    a_year_ahead("login --user 2").pair();
    assert_eq!(a_year_ahead("cleanup").done(), "0");
    folder.run(&format!("refresh {live}")).pair();
}

#[test]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
fn a_wrong_clock_on_postgres() {
    let postgres = Postgres::start();
    a_machine_a_year_ahead_purges_no_live_session(&on(&postgres.url()));
}

#[test]
#[ignore = "needs sqld; run `cargo xtask test`"]
fn a_wrong_clock_on_sqld() {
    let sqld = Sqld::start();
    a_machine_a_year_ahead_purges_no_live_session(&on(&sqld.url()));
}

/// As for an application that brings its own pool.
#[test]
fn a_config_that_names_no_store_gets_no_empty_one() {
    let folder = Folder::initialized();
    let token = folder.run("mint --user 4").done();
    folder.write("tokenwheel.toml", "[auth.paseto]\nkey_path = 'tokenwheel.key'");
    for line in [
        "revoke --user 4",
        "sessions --user 4",
        "cleanup",
        "erase --user 4",
        "api-key create --user 4 --name a",
        "one-time issue --user 4 --purpose p",
    ] {
        folder.run(line).failed("names no store");
    }
    for command in ["logout", "refresh", "verify --live"] {
        folder.run(&format!("{command} {token}")).failed("names no store");
    }
    let doctor = folder.run("doctor");
    assert!(doctor.status == Some(2) && doctor.stdout.contains("names no store"), "{doctor:?}");
    assert_eq!(folder.files(), ["tokenwheel.key", "tokenwheel.toml"]);

    folder.run("login --user 4").pair();
    assert_eq!(folder.run("revoke --user 4").done(), "1");
}

#[test]
fn a_command_that_ends_sessions_says_which_file_it_used() {
    let folder = Folder::initialized();
    let token = folder.run("login --user 1").pair().1;
    for line in [&*format!("logout {token}"), "revoke --user 1", "revoke --user 1 --session x"] {
        let (run, file) = (folder.run(line), folder.path("tokenwheel.db"));
        assert!(run.stderr.contains(file.to_str().unwrap()), "{run:?}");
        assert!(run.done().parse::<u8>().is_ok() && run.stderr.contains("realm"));
    }
}
