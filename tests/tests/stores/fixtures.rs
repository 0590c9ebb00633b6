//! What is stored in each format must open whole. `examples/write_fixtures.rs` says what it is.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use chrono::{DateTime, TimeDelta, Utc};
use serde_json::{Value, json};
use test_servers::{Postgres, Redis};
use tokenwheel::store::RecordStore;
use tokenwheel::*;

use crate::site::Site;
use crate::support::{login, warm};

const FOLDERS: [&str; 7] = ["0.1", "0.2", "0.3", "0.4", "0.5", "0.6", "0.7"];

type Store = Arc<dyn RecordStore>;

pub(crate) fn file(folder: &str, name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures").join(folder).join(name)
}

pub(crate) fn text(folder: &str, name: &str) -> String {
    std::fs::read_to_string(file(folder, name)).unwrap()
}

fn time(text: &str) -> DateTime<Utc> {
    text.parse().unwrap()
}

/// A run changes the data, so each folder is loaded once for each.
fn runs() -> impl Iterator<Item = (&'static str, End)> {
    let ends = [End::Reuse, End::Logout];
    FOLDERS.into_iter().flat_map(move |folder| ends.map(|end| (folder, end)))
}

/// How a run ends the sessions that it finds.
#[derive(Clone, Copy)]
enum End {
    /// After refreshes.
    Reuse,
    /// Before anything has rewritten them.
    Logout,
}

#[tokio::test]
async fn turso() {
    for (name, end) in runs() {
        let folder = tempfile::tempdir().unwrap();
        let copy = folder.path().join("a.db");
        std::fs::copy(file(name, "turso.sqlite"), &copy).unwrap();
        let store = TursoRefreshStorage::connect(copy.to_str().unwrap()).await.unwrap();
        is_whole(store, &text(name, "turso.json"), end).await;
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn postgres() {
    let server = Postgres::start();
    for (name, end) in runs() {
        server.sql("DROP TABLE IF EXISTS refresh_tokens, tokenwheel_migrations");
        server.sql(&text(name, "postgres.sql"));
        let store = PgRefreshStorage::connect(&server.url()).await.unwrap();
        is_whole(store, &text(name, "postgres.json"), end).await;
    }
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn redis() {
    let server = Redis::start_volatile();
    let mut connection = redis::Client::open(server.url()).unwrap().get_connection().unwrap();
    for (name, end) in runs() {
        server.command(&["FLUSHALL"]);
        for line in text(name, "redis.jsonl").lines() {
            let words: Vec<String> = serde_json::from_str(line).unwrap();
            redis::cmd(&words[0]).arg(&words[1..]).exec(&mut connection).unwrap();
        }
        let store = RedisRefreshStorage::connect(&server.url()).await.unwrap();
        is_whole(store, &text(name, "redis.json"), end).await;
    }
}

fn metadata() -> RefreshTokenMetadata {
    RefreshTokenMetadata {
        user_agent: Some("Café \"quoted\" {braces} 🦀".into()),
        ip_address: Some("203.0.113.7".into()),
        device_id: Some("laptop".into()),
        created_at: time("2030-01-01T00:00:00.123456789Z"),
    }
}

async fn is_whole(store: impl RecordStore + 'static, tokens: &str, end: End) {
    let store: Store = Arc::new(store);
    let tokens: Value = serde_json::from_str(tokens).unwrap();
    match end {
        End::Reuse => sessions_are_whole(&store, &tokens).await,
        End::Logout => sessions_log_out(&store, &tokens).await,
    }
    if tokens.get("forked").is_some() {
        retries_are_whole(&store, &tokens).await;
    }
    if let Some(secrets) = tokens.get("secrets") {
        secrets_are_whole(&store, secrets, end).await;
    }
    for (realm, cookies) in tokens.get("cookies").iter().flat_map(|it| it.as_object().unwrap()) {
        let cookies = serde_json::from_value(cookies.clone()).unwrap();
        cookies_are_whole(&store, realm, cookies, end).await;
    }

    let far = time("2200-01-01T00:00:00Z");
    for (id, is_revoked) in [("spent", true), ("current", false)] {
        let data = store.get(id).await.unwrap().unwrap();
        assert_eq!((&*data.user_id, &*data.family_id), ("2", "family"));
        assert_eq!((data.is_revoked, data.expires_at), (is_revoked, far));
        assert_eq!(data.metadata, metadata());
    }
    store.store("sibling", "3", "family", far, &metadata()).await.unwrap();
    assert_eq!(store.revoke_family("family").await.unwrap(), 2);
    assert!(store.get("current").await.unwrap().unwrap().is_revoked);
}

const ROTATED_AT: &str = "2030-01-01T00:01:00Z";

/// A service with the fixtures' key and names, five seconds after their rotations.
fn builder(store: &Store, realm: Option<&str>) -> TokenServiceBuilder {
    builder_at(5, store, realm)
}

/// One that rotates their tokens again.
fn later(store: &Store) -> TokenService {
    builder_at(11, store, None).build().unwrap()
}

fn builder_at(second: i64, store: &Store, realm: Option<&str>) -> TokenServiceBuilder {
    let clock = ManualClock::new(time(ROTATED_AT) + TimeDelta::seconds(second));
    let generator = PasetoGenerator::with_symmetric_key([7; 32], Default::default());
    let generator = generator.with_clock(clock.clone());
    let mut sessions = SessionConfig::default();
    (sessions.reuse_grace_secs, sessions.realm) = (10, realm.map(str::to_owned));
    let builder = TokenService::builder().validator(generator.validator().unwrap());
    let names = Application { issuer: Some("Café".into()), audience: Some("api".into()) };
    builder
        .application(names)
        .generator(generator)
        .store(store.clone())
        .sessions(sessions)
        .clock(clock)
}

async fn same_subject(session: Session) -> Result<Option<Claims>, Error> {
    ClaimsBuilder::new().subject(session.subject).build().map(Some)
}

async fn sessions_log_out(store: &Store, tokens: &Value) {
    let (service, caller) =
        (builder(store, None).build().unwrap(), Caller::new().client_id("web.app"));
    // On Redis, the first login after an upgrade makes the set of changes.
    let busy = login(&service, "9").await.unwrap();
    let other = builder(store, None).build().unwrap();
    let access_token = tokens["current"]["access_token"].as_str().unwrap();
    warm(&other, &[access_token]).await;

    for (name, subject) in [("current", "user:1"), ("granted", "user:4"), ("renewed", "user:5")] {
        let Some(token) = tokens[name]["refresh_token"].as_str() else { continue };
        assert_eq!(service.sessions(subject).await.unwrap().len(), 1);
        assert!(service.logout_with(token, &caller).await.unwrap());
        assert_eq!(service.sessions(subject).await.unwrap().len(), 0);
        let refused = service.refresh_with(token, &caller, same_subject).await.unwrap_err();
        assert_eq!(refused.refusal(), Some(Refusal::SessionEnded));
    }
    // Only a busy instance uses its cache.
    warm(&other, &[&busy.access_token]).await;
    let refused = other.verify_live(access_token).await.unwrap_err();
    assert_eq!((refused.refusal(), other.cache_stats().flushes), (Some(Refusal::SessionEnded), 0));
}

/// Format 1 of the cookie, and a browser's session in a realm.
async fn cookies_are_whole(store: &Store, realm: &str, [spent, current]: [String; 2], end: End) {
    let mut sessions = SessionConfig::default();
    sessions.realm = Some(realm.to_owned());
    let site = Site::new(store.clone(), (Default::default(), sessions));
    let refresh_token = |cookie: &str| cookie.split('~').nth(2).unwrap().to_owned();
    assert_eq!(site.send(1001, "GET /me", &current).await.body, "user:1");
    assert_eq!(site.tokens.sessions("user:1").await.unwrap().len(), 1);

    let last = match end {
        End::Logout => {
            assert_eq!(site.send(1002, "POST /logout", &current).await.body, "true");
            current
        }
        End::Reuse => {
            let retried = site.send(1002, "GET /me", &spent).await;
            assert_eq!(refresh_token(&retried.cookie), refresh_token(&current));
            let rotated = site.send(2000, "GET /me", &current).await;
            assert_eq!(rotated.body, "user:1");
            assert_ne!(refresh_token(&rotated.cookie), refresh_token(&current));
            assert_eq!(site.send(2000, "GET /me", &spent).await.status, 401);
            rotated.cookie
        }
    };
    assert_eq!(site.send(2001, "GET /me", &last).await.status, 401);
    assert_eq!(site.tokens.sessions("user:1").await.unwrap().len(), 0);
}

async fn sessions_are_whole(store: &Store, tokens: &Value) {
    let (service, rotated_at) = (builder(store, None).build().unwrap(), time(ROTATED_AT));

    let [session] = &service.sessions("user:1").await.unwrap()[..] else { panic!("not one") };
    assert_eq!((session.client_id.as_deref(), &session.metadata), (Some("web.app"), &metadata()));
    assert_eq!(session.started_at, time("2030-01-01T00:00:00Z"));
    assert_eq!(session.last_used_at, rotated_at);
    assert_eq!(session.expires_at, rotated_at + TimeDelta::days(7));

    let token = |pair: &str, kind: &str| tokens[pair][kind].as_str().unwrap();
    let live = async |pair| service.verify_live(token(pair, "access_token")).await;
    assert_eq!(live("current").await.unwrap().sid.as_ref(), Some(&session.id));
    assert_eq!(live("spent").await.unwrap_err().refusal(), Some(Refusal::Revoked));
    assert_eq!(live("logged_out").await.unwrap_err().refusal(), Some(Refusal::SessionEnded));

    let refresh_at = async |service: &TokenService, pair| {
        let caller = Caller::new().client_id("web.app");
        service.refresh_with(token(pair, "refresh_token"), &caller, same_subject).await
    };
    let refresh = async |pair| refresh_at(&service, pair).await;
    assert_eq!(refresh("logged_out").await.unwrap_err().refusal(), Some(Refusal::SessionEnded));
    assert_eq!(refresh("spent").await.unwrap().refresh_token, token("current", "refresh_token"));
    // From its next rotation on, even a session that has recorded no names belongs to us alone.
    refresh_at(&later(store), "current").await.unwrap();
    let stranger = builder(store, None).application("Café").build().unwrap();
    assert_eq!(stranger.sessions("user:1").await.unwrap(), []);
    assert_eq!(refresh("spent").await.unwrap_err().refusal(), Some(Refusal::Reused));

    if tokens.get("granted").is_some() {
        grant_is_whole(&later(store), token("granted", "refresh_token")).await;
    }
    if let Some(pair) = tokens.get("of_realm") {
        let pair = serde_json::from_value(pair.clone()).unwrap();
        realm_is_whole(&builder(store, Some("Café {7}")).build().unwrap(), &pair).await;
    }
    if tokens.get("stale").is_some() {
        let pair = |name: &str| serde_json::from_value(tokens[name].clone()).unwrap();
        revisions_are_whole(store, ["stale", "renewed", "switched"].map(pair)).await;
    }
    if tokens.get("largest").is_some() {
        largest_is_whole(store, &service, token("largest", "refresh_token")).await;
    }
}

/// Format 1 of an API key and of a one-time token, and their states.
async fn secrets_are_whole(store: &Store, secrets: &Value, end: End) {
    let [used, lasting, tried] =
        ["used_key", "lasting_key", "tried_token"].map(|name| secrets[name].as_str().unwrap());
    let (service, made_at) = (builder(store, None).build().unwrap(), time(ROTATED_AT));
    let keys = ApiKeyVerifier::new(service.clone(), same_subject).scope("read");

    let [key] = &service.api_keys("user:11").await.unwrap()[..] else { panic!("not one") };
    assert_eq!((&*key.name, &*key.prefix), ("Café \"backup\" 🦀", &used[..10]));
    assert_eq!(key.grant, Grant::new().claim("tenant", "Café \"7\".").scope("read write"));
    assert_eq!((key.created_at, key.last_used_at), (made_at, Some(made_at)));
    assert_eq!(key.expires_at, Some(made_at + TimeDelta::days(90)));
    assert_eq!(keys.verify(used).await.unwrap().sid.as_ref(), Some(&key.id));
    assert_eq!(service.api_keys("user:12").await.unwrap()[0].expires_at, None);
    assert_eq!(service.sessions("user:11").await.unwrap(), []);

    let token = service.peek_one_time_token("Café reset", tried).await.unwrap();
    assert_eq!((&*token.subject, token.tries_left), ("user:11", 4));
    assert_eq!(token.data, json!({ "to": "Café\0", "seats": 2.5 }));
    assert_eq!(token.expires_at, made_at + TimeDelta::minutes(15));

    match end {
        End::Logout => assert_eq!(service.logout_everywhere("user:11", None).await.unwrap(), 2),
        End::Reuse => {
            assert_eq!(service.redeem_one_time_token("Café reset", tried).await.unwrap(), token);
            assert!(service.revoke_api_key("user:11", &key.id).await.unwrap());
        }
    }
    assert_eq!(keys.verify(used).await.unwrap_err().refusal(), Some(Refusal::SessionEnded));
    let refused = service.redeem_one_time_token("Café reset", tried).await.unwrap_err();
    assert_eq!(refused.refusal(), Some(Refusal::Spent));

    let much_later = builder_at(100 * 365 * 86_400, store, None).build().unwrap();
    let claims = ApiKeyVerifier::new(much_later, same_subject).verify(lasting).await.unwrap();
    assert_eq!(claims.sub, "user:12");
}

/// Who rotated, the earlier successors of a token, and both names.
async fn retries_are_whole(store: &Store, tokens: &Value) {
    let unset = || builder(store, None).sessions(SessionConfig::default());
    let refresh = async |service: &TokenService, token: &Value| {
        let (token, caller) = (token.as_str().unwrap(), Caller::new().metadata(metadata()));
        service.refresh_with(token, &caller, same_subject).await.map(|it| json!(it.refresh_token))
    };
    let (service, retried) = (unset().build().unwrap(), &tokens["retried"]);
    assert_eq!(refresh(&service, &retried[0]).await.unwrap(), retried[1]);

    let forked = &tokens["forked"];
    for (issuer, audience) in [("Café", "admin"), ("Bar", "api")] {
        let names = Application { issuer: Some(issuer.into()), audience: Some(audience.into()) };
        let refused = refresh(&unset().application(names).build().unwrap(), &forked[0]).await;
        assert_eq!(refused.unwrap_err().refusal(), Some(Refusal::UnknownSession));
    }
    assert_ne!(refresh(&later(store), &forked[0]).await.unwrap(), forked[0]);
    assert_eq!(refresh(&service, &forked[1]).await.unwrap_err().refusal(), Some(Refusal::Reused));
}

/// The largest state still fits when it is written again.
async fn largest_is_whole(store: &Store, service: &TokenService, token: &str) {
    let client_id = "\u{1}".repeat(255);
    service.refresh_with(token, &Caller::new().client_id(&client_id), same_subject).await.unwrap();
    let session = service.sessions("user:8").await.unwrap().remove(0);
    assert_eq!(session.client_id, Some(client_id));
    assert_eq!(session.grant.unwrap().scope, Some("s".repeat(2042)));
    let records = store.list(store::Call::at(time(ROTATED_AT)), "user:8").await.unwrap();
    assert!(records[0].state.len() <= 4096);
}

/// A changed session, without a grant and with one, and an access token with a revision.
async fn revisions_are_whole(store: &Store, [stale, renewed, switched]: [TokenPair; 3]) {
    let (service, later) = (&builder(store, None).build().unwrap(), &later(store));
    for pair in [&stale, &switched] {
        let refused = service.verify_live(&pair.access_token).await.unwrap_err();
        assert_eq!(refused.refusal(), Some(Refusal::StaleClaims));
    }
    assert!(service.verify_live(&renewed.access_token).await.unwrap().custom.is_empty());
    let session = service.sessions("user:5").await.unwrap().remove(0);
    assert_eq!((session.grant, session.client_id.as_deref()), (None, Some("web.app")));

    let caller = Caller::new().client_id("web.app");
    let refresh = async |service: &TokenService, pair: &TokenPair| {
        let pair = service.refresh_with(&pair.refresh_token, &caller, same_subject).await.unwrap();
        (json!(service.verify_live(&pair.access_token).await.unwrap().custom), pair.refresh_token)
    };
    assert_eq!(refresh(service, &stale).await.1, renewed.refresh_token);
    assert_eq!(refresh(later, &renewed).await.0, json!({}));
    let granted = json!({ "mfa": true, "scope": "read", "tenant": "Café \"7\"." });
    assert_eq!(refresh(later, &switched).await.0, granted);

    let replay = service.refresh_with(&stale.refresh_token, &caller, same_subject).await;
    assert_eq!(replay.unwrap_err().refusal(), Some(Refusal::Reused));
    assert_eq!(service.sessions("user:5").await.unwrap().len(), 0);
}

async fn realm_is_whole(service: &TokenService, pair: &TokenPair) {
    let [session] = &service.sessions("user:1").await.unwrap()[..] else { panic!("not one") };
    assert_eq!((&*session.subject, &session.metadata), ("user:1", &metadata()));
    let claims = service.verify_live(&pair.access_token).await.unwrap();
    assert_eq!(claims.sid.as_ref(), Some(&session.id));

    let caller = Caller::new().client_id("web.app");
    service.refresh_with(&pair.refresh_token, &caller, same_subject).await.unwrap();
    assert_eq!(service.logout_everywhere("user:1", None).await.unwrap(), 1);
}

async fn grant_is_whole(service: &TokenService, spent: &str) {
    let tenant = json!({ "name": "Café \"7\".\0", "seats": 2.5 });
    let grant = Grant::new().claim("tenant", tenant.clone()).scope("read write");
    let grant = grant.lifetime_secs(600).max_lifetime_secs(3600).reuse_grace_secs(60);
    let session = service.sessions("user:4").await.unwrap().remove(0);
    assert_eq!((session.grant, session.client_id.as_deref()), (Some(grant), Some("web.app")));

    let (mut token, caller) = (spent.to_owned(), Caller::new().client_id("web.app"));
    for _ in ["a retry", "a rotation"] {
        let pair = service.refresh_with(&token, &caller, same_subject).await.unwrap();
        let claims = service.verify_live(&pair.access_token).await.unwrap();
        assert_eq!((&claims.custom["tenant"], pair.expires_in), (&tenant, 300));
        token = pair.refresh_token;
    }
    let replay = service.refresh_with(spent, &caller, same_subject).await;
    assert_eq!(replay.unwrap_err().refusal(), Some(Refusal::Reused));
    assert_eq!(service.sessions("user:4").await.unwrap().len(), 0);
}
