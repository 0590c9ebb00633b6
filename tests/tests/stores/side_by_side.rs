//! Earlier releases and this one on one store, as during a deploy.

use std::process::Command;
use std::time::Duration;

use serde_json::Value;
use test_servers::{Postgres, Redis, RedisCluster, Sqld};
use tokenwheel::*;
use tokio::time::timeout;

use crate::site::{Reply, Site};
use crate::support::*;

/// The first release's command line, and a service of this one from the same config.
struct Deploy {
    folder: tempfile::TempDir,
    new: TokenService,
}

impl Deploy {
    async fn on(storage: &str, url: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("key"), [7; 32]).unwrap();
        let config = format!(
            "[auth.paseto]\nkey_path = 'key'\n[auth.refresh_tokens]\nstorage = '{storage}'\n\
             [auth.storage]\nurl = '{url}'\ntimeout_ms = 60000\n"
        );
        let file = folder.path().join("tokenwheel.toml");
        std::fs::write(&file, config).unwrap();
        // The old release makes the schema.
        run(folder.path(), &["migrate"]).unwrap();
        Self { new: tokenwheel::connect(file).await.unwrap(), folder }
    }

    fn old(&self, args: &[&str]) -> Result<String, (i32, String)> {
        run(self.folder.path(), args)
    }

    fn old_pair(&self, args: &[&str]) -> TokenPair {
        serde_json::from_str(&self.old(args).unwrap()).unwrap()
    }
}

/// Its output, or its exit code and its message.
fn run(folder: &std::path::Path, args: &[&str]) -> Result<String, (i32, String)> {
    let program = std::env::var_os("TOKENWHEEL_TEST_RELEASED").filter(|path| !path.is_empty());
    let program = program.expect("declare #[ignore = \"needs the first release; ...\"]");
    let output = Command::new(program).args(args).current_dir(folder).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    match output.status.code().unwrap() {
        0 => Ok(text(output.stdout)),
        code => Err((code, text(output.stderr))),
    }
}

async fn either_refreshes_and_ends_the_others_sessions(storage: &str, url: &str) {
    let deploy = Deploy::on(storage, url).await;
    let new = &deploy.new;
    let old_login = || deploy.old_pair(&["login", "--user", "1"]);
    let assert_ended_for_both = async |pair: &TokenPair| {
        assert_ended(new, pair).await;
        assert_eq!(deploy.old(&["refresh", &pair.refresh_token]).unwrap_err().0, 1);
        assert_eq!(deploy.old(&["verify", "--live", &pair.access_token]).unwrap_err().0, 1);
    };

    let (mut theirs, mut ours) = (old_login(), session(new, 0).await);
    for pair in [&mut theirs, &mut ours] {
        *pair = refresh(new, &pair.refresh_token).await.unwrap();
        deploy.old(&["verify", "--live", &pair.access_token]).unwrap();
        *pair = deploy.old_pair(&["refresh", &pair.refresh_token]);
        new.verify_live(&pair.access_token).await.unwrap();
    }
    let listed = deploy.old(&["sessions", "--user", "1", "--json"]).unwrap();
    let sessions = serde_json::to_value(new.sessions("user:1").await.unwrap()).unwrap();
    assert_eq!(serde_json::from_str::<Value>(&listed).unwrap(), sessions);

    assert!(new.logout(&theirs.refresh_token).await.unwrap());
    assert_ended_for_both(&theirs).await;
    deploy.old(&["logout", &ours.refresh_token]).unwrap();
    assert_ended_for_both(&ours).await;

    let theirs = old_login();
    assert_eq!(new.logout_everywhere("user:1", None).await.unwrap(), 1);
    assert_ended_for_both(&theirs).await;
    let ours = session(new, 1).await;
    deploy.old(&["revoke", "--user", "1"]).unwrap();
    assert_ended_for_both(&ours).await;

    a_grant_is_never_dropped(&deploy).await;
}

/// The old release cannot read such a session: it neither refreshes nor harms it, and can end it.
async fn a_grant_is_never_dropped(deploy: &Deploy) {
    let claims = ClaimsBuilder::new().user("2").build().unwrap();
    let caller = Caller::new().grant(Grant::new().scope("read"));
    let pair = deploy.new.login_with(&claims, &caller).await.unwrap();
    for command in [
        &["refresh", &pair.refresh_token][..],
        &["verify", "--live", &pair.access_token],
        &["logout", &pair.refresh_token],
        &["sessions", "--user", "2"],
    ] {
        let (status, message) = deploy.old(command).unwrap_err();
        assert!(status == 2 && message.contains("later release"), "{message}");
    }
    let pair = refresh(&deploy.new, &pair.refresh_token).await.unwrap();
    assert!(deploy.new.verify_live(&pair.access_token).await.unwrap().has_scope("read"));

    let other = deploy.new.login_with(&claims, &caller).await.unwrap();
    let id = deploy.new.verify(&other.access_token).unwrap().sid.clone().unwrap();
    assert_eq!(deploy.old(&["revoke", "--user", "2", "--session", &id]).unwrap().trim(), "1");
    assert_eq!(deploy.old(&["revoke", "--user", "2"]).unwrap().trim(), "1");
    assert_ended(&deploy.new, &pair).await;
    deploy.old(&["sessions", "--user", "2"]).unwrap();
}

#[tokio::test]
#[ignore = "needs the first release; run `cargo xtask test`"]
async fn in_a_turso_file() {
    either_refreshes_and_ends_the_others_sessions("turso", "sessions.db").await;
}

#[tokio::test]
#[ignore = "needs the first release and sqld; run `cargo xtask test`"]
async fn on_a_turso_server() {
    let server = Sqld::start();
    either_refreshes_and_ends_the_others_sessions("turso", &server.url()).await;
}

#[tokio::test]
#[ignore = "needs the first release and PostgreSQL; run `cargo xtask test`"]
async fn on_postgres() {
    let server = Postgres::start();
    either_refreshes_and_ends_the_others_sessions("postgres", &server.url()).await;
}

#[tokio::test]
#[ignore = "needs the first release and Redis; run `cargo xtask test`"]
async fn on_redis_and_on_a_cluster() {
    let (server, cluster) = (Redis::start_volatile(), RedisCluster::start());
    for url in [server.url(), cluster.url()] {
        either_refreshes_and_ends_the_others_sessions("redis", &url).await;
    }
}

#[test]
#[ignore = "needs the first release; run `cargo xtask test`"]
fn the_old_release_takes_no_key_ring_for_a_secret() {
    let ring = include_str!("../../../crates/token-keychain/tests/keychain/fixtures/jwt-1.ring");
    let folder = tempfile::tempdir().unwrap();
    let config = "[auth.jwt]\nalgorithm = 'HS256'\nprivate_key_path = 'key'";
    std::fs::write(folder.path().join("tokenwheel.toml"), config).unwrap();
    let mints = |key: &str| {
        std::fs::write(folder.path().join("key"), key).unwrap();
        let mut old =
            std::process::Command::new(std::env::var_os("TOKENWHEEL_TEST_RELEASED").unwrap());
        old.args(["mint", "--user", "1"]).current_dir(&folder).output().unwrap().status.success()
    };
    assert!(mints(&"x".repeat(32)));
    assert!((0..60).chain([ring.len() / 2, ring.len()]).all(|end| !mints(&ring[..end])));
}

/// The same site on the second release and on this one, with one store.
struct Turns {
    server: Redis,
    lifetime: i64,
    ours: Site,
}

impl Turns {
    async fn new(lifetime: i64) -> Self {
        let server = Redis::start_volatile();
        let store = RedisRefreshStorage::connect(&server.url()).await.unwrap();
        let tokens = RefreshTokenConfig { lifetime_secs: lifetime, ..Default::default() };
        Self { server, lifetime, ours: Site::new(store, (tokens, Default::default())) }
    }

    /// What the second release's `site` prints.
    fn old(&self, second: i64, line: &str, cookie: &str) -> String {
        let program = std::env::var_os("TOKENWHEEL_TEST_RELEASED_SITE").unwrap();
        let mut old = Command::new(program);
        old.args([self.server.url(), self.lifetime.to_string(), second.to_string()]);
        let output = old.args([line, cookie]).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    }

    async fn send(&self, is_ours: bool, second: i64, line: &str, cookie: &str) -> Reply {
        if is_ours {
            return self.ours.send(second, line, cookie).await;
        }
        let text = self.old(second, line, cookie);
        let [status, cookie, body] = Vec::from_iter(text.lines())[..] else { panic!("{text}") };
        Reply { status: status.parse().unwrap(), cookie: cookie.into(), body: body.into() }
    }
}

#[tokio::test]
#[ignore = "needs the second release and Redis; run `cargo xtask test`"]
async fn the_second_release_and_this_one_serve_one_browser_in_turns() {
    // With a short idle timeout, the two give access tokens of different lifetimes.
    for (lifetime, pause, ours_begins) in
        [(604_800, 900, false), (604_800, 900, true), (604_800, 400, true), (1800, 310, false)]
    {
        let (turns, mut is_ours) = (Turns::new(lifetime).await, ours_begins);
        let mut cookie = turns.send(is_ours, 0, "POST /login", "").await.cookie;
        let mut refresh_tokens = std::collections::HashSet::new();
        for turn in 1..=15 {
            // One cookie is lost, and the other release gets the retry.
            if turn == 6 {
                turns.send(is_ours, turn * pause, "GET /me", &cookie).await;
            }
            // Each shows the other the cookie that it has just set.
            for _ in 0..3 {
                is_ours = !is_ours;
                let reply = turns.send(is_ours, turn * pause, "GET /me", &cookie).await;
                assert_eq!((reply.status, &*reply.body), (200, "user:1"), "{pause} s, turn {turn}");
                cookie = reply.cookie;
            }
            refresh_tokens.insert(cookie.split('~').nth(2).unwrap().to_owned());
        }
        assert!(refresh_tokens.len() >= 4, "{pause} s: {}", refresh_tokens.len());

        assert_eq!(turns.send(is_ours, 15 * pause, "POST /logout", &cookie).await.body, "true");
        assert_eq!(turns.send(!is_ours, 15 * pause, "GET /me", &cookie).await.status, 401);
    }
}

#[tokio::test]
#[ignore = "needs the second release and Redis; run `cargo xtask test`"]
async fn the_second_release_neither_refreshes_a_changed_session_nor_takes_it_for_reuse() {
    for is_switch in [false, true] {
        let turns = Turns::new(604_800).await;
        let (tokens, cookie) =
            (&turns.ours.tokens, turns.send(false, 0, "POST /login", "").await.cookie);
        turns.ours.set_clock(0);
        let spent = session(tokens, 0).await;
        let stale = refresh(tokens, &spent.refresh_token).await.unwrap();
        assert_eq!(turns.old(0, "verify_live", &stale.access_token), "Ok\n");
        let token = tokens.verify(&stale.access_token).unwrap();
        match is_switch {
            true => tokens.set_granted_claims(&token, [("tenant", 7)]).await.unwrap(),
            false => assert_eq!(tokens.expire_claims("1").await.unwrap(), 2),
        }

        for (call, token) in [
            ("refresh", &stale.refresh_token),
            ("refresh", &spent.refresh_token),
            ("verify_live", &stale.access_token),
        ] {
            let answer = turns.old(0, call, token);
            assert!(answer.starts_with("FixConfiguration") && answer.contains("later release"));
        }
        let renewed = refresh(tokens, &stale.refresh_token).await.unwrap();
        tokens.verify_live(&renewed.access_token).await.unwrap();
        if is_switch {
            continue;
        }

        for second in [0, 900] {
            let reply = turns.send(false, second, "GET /me", &cookie).await;
            assert_eq!((reply.status, &reply.cookie), (500, &cookie));
            assert_eq!(turns.send(true, second, "GET /me", &cookie).await.status, 200);
        }
        // After a rollback, the user can log out, and in again.
        assert_eq!(turns.send(false, 900, "POST /logout", &cookie).await.body, "true");
        assert_eq!(turns.send(true, 900, "GET /me", &cookie).await.status, 401);
        assert_eq!(turns.send(false, 900, "GET /me", &cookie).await.status, 500);
        let cookie = turns.send(false, 900, "POST /login", &cookie).await.cookie;
        assert_eq!(turns.send(false, 900, "GET /me", &cookie).await.status, 200);
    }
}

#[tokio::test]
#[ignore = "needs the second release and Redis; run `cargo xtask test`"]
async fn a_logout_by_the_second_release_reaches_a_cache_and_a_stream_within_a_minute() {
    let turns = Turns::new(604_800).await;
    let cookie = turns.send(false, 0, "POST /login", "").await.cookie;
    let clock = ManualClock::new("2030-01-01T00:00:00Z".parse().unwrap());
    let generator = PasetoGenerator::with_symmetric_key([7; 32], Default::default());
    let validator = generator.with_clock(clock.clone()).validator().unwrap();
    let store = RedisRefreshStorage::connect(&turns.server.url()).await.unwrap();
    let builder = TokenService::builder().validator(validator).store(store).clock(clock.clone());
    let cache = builder.max_staleness(Duration::from_millis(500)).build().unwrap();
    let token = cookie.split('~').nth(3).unwrap();
    let mut end = wait_for_end(&cache, &cache.verify_live(token).await.unwrap());
    assert!(timeout(Duration::from_secs(1), &mut end).await.is_err());

    // The old release works beside the log, and does not append to it.
    assert_eq!(turns.send(false, 0, "POST /logout", &cookie).await.body, "true");
    clock.advance(chrono::TimeDelta::seconds(1));
    cache.verify_live(token).await.unwrap();
    clock.advance(chrono::TimeDelta::seconds(58));
    for error in [
        cache.verify_live(token).await.unwrap_err(),
        timeout(Duration::from_secs(60), end).await.unwrap(),
    ] {
        assert_eq!(error.refusal(), Some(Refusal::SessionEnded));
    }
}
