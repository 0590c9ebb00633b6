//! What each release stored must open whole. `examples/write_fixtures.rs` says what it is.

use std::path::{Path, PathBuf};

use chrono::{DateTime, TimeDelta, Utc};
use serde_json::{Value, json};
use test_servers::{Postgres, Redis};
use tokenwheel::store::RecordStore;
use tokenwheel::*;

const RELEASES: [&str; 5] = ["0.1", "0.2", "0.3", "0.4", "0.5"];

fn file(release: &str, name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures").join(release).join(name)
}

fn text(release: &str, name: &str) -> String {
    std::fs::read_to_string(file(release, name)).unwrap()
}

fn time(text: &str) -> DateTime<Utc> {
    text.parse().unwrap()
}

#[tokio::test]
async fn turso() {
    for release in RELEASES {
        let folder = tempfile::tempdir().unwrap();
        let copy = folder.path().join("a.db");
        std::fs::copy(file(release, "turso.sqlite"), &copy).unwrap();
        let store = TursoRefreshStorage::connect(copy.to_str().unwrap()).await.unwrap();
        is_whole(store, &text(release, "turso.json")).await;
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn postgres() {
    for release in RELEASES {
        let server = Postgres::start();
        server.sql(&text(release, "postgres.sql"));
        let store = PgRefreshStorage::connect(&server.url()).await.unwrap();
        is_whole(store, &text(release, "postgres.json")).await;
    }
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn redis() {
    for release in RELEASES {
        let server = Redis::start_volatile();
        let mut connection = redis::Client::open(server.url()).unwrap().get_connection().unwrap();
        for line in text(release, "redis.jsonl").lines() {
            let words: Vec<String> = serde_json::from_str(line).unwrap();
            redis::cmd(&words[0]).arg(&words[1..]).exec(&mut connection).unwrap();
        }
        let store = RedisRefreshStorage::connect(&server.url()).await.unwrap();
        is_whole(store, &text(release, "redis.json")).await;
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

async fn is_whole(store: impl RecordStore + Clone + 'static, tokens: &str) {
    sessions_are_whole(store.clone(), &serde_json::from_str(tokens).unwrap()).await;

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

async fn sessions_are_whole(store: impl RecordStore + Clone + 'static, tokens: &Value) {
    let rotated_at = time("2030-01-01T00:01:00Z");
    let clock = ManualClock::new(rotated_at + TimeDelta::seconds(5));
    let generator = PasetoGenerator::with_symmetric_key([7; 32], Default::default());
    let generator = generator.with_clock(clock.clone());
    let mut sessions = SessionConfig::default();
    sessions.reuse_grace_secs = 10;
    let in_realm = |realm: Option<&str>| {
        let (mut sessions, builder) = (sessions.clone(), TokenService::builder());
        sessions.realm = realm.map(str::to_owned);
        let builder = builder.validator(generator.validator().unwrap());
        let builder = builder.generator(generator.clone()).store(store.clone());
        builder.sessions(sessions).clock(clock.clone()).build().unwrap()
    };
    let service = in_realm(None);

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

    let refresh = async |pair| {
        let load = |_| async { ClaimsBuilder::new().user("1").build().map(Some) };
        let caller = Caller::new().client_id("web.app");
        service.refresh_with(token(pair, "refresh_token"), &caller, load).await
    };
    if tokens.get("logged").is_some() {
        let builder = TokenService::builder().validator(generator.validator().unwrap());
        let builder = builder.store(store.clone()).clock(clock.clone());
        let cache = builder.max_staleness(Default::default()).build().unwrap();
        change_log_is_whole(&store, &cache, token("current", "access_token")).await;
    }
    assert_eq!(refresh("logged_out").await.unwrap_err().refusal(), Some(Refusal::SessionEnded));
    assert_eq!(refresh("spent").await.unwrap().refresh_token, token("current", "refresh_token"));
    refresh("current").await.unwrap();
    assert_eq!(refresh("spent").await.unwrap_err().refusal(), Some(Refusal::Reused));

    if tokens.get("granted").is_some() {
        grant_is_whole(&service, token("granted", "refresh_token")).await;
    }
    if let Some(pair) = tokens.get("of_realm") {
        let pair = serde_json::from_value(pair.clone()).unwrap();
        realm_is_whole(&in_realm(Some("Café {7}")), &pair).await;
    }
    if tokens.get("stale").is_some() {
        let pair = |name: &str| serde_json::from_value(tokens[name].clone()).unwrap();
        revisions_are_whole(&service, ["stale", "renewed", "switched"].map(pair)).await;
    }
}

/// Format 1 of the change log: a cache works under it, and a change keeps its name and its entry.
async fn change_log_is_whole(store: &impl RecordStore, cache: &TokenService, token: &str) {
    let (id, call) = (format!("s_{:036}", 0).parse().unwrap(), store::Call::at(Utc::now()));
    let before = store.load(call, &id).await.unwrap().unwrap();
    cache.verify_live(token).await.unwrap();
    cache.logout_everywhere("client:8", None).await.unwrap();
    cache.verify_live(token).await.unwrap();
    assert_eq!((cache.cache_stats().hits, cache.cache_stats().flushes), (1, 0));
    let after = store.load(call, &id).await.unwrap().unwrap();
    assert_eq!(after.state.strip_prefix(&before.state).map(str::len), Some(8));
}

/// Format 3 of a session, without a grant and with one, and an access token with a revision.
async fn revisions_are_whole(service: &TokenService, [stale, renewed, switched]: [TokenPair; 3]) {
    for pair in [&stale, &switched] {
        let refused = service.verify_live(&pair.access_token).await.unwrap_err();
        assert_eq!(refused.refusal(), Some(Refusal::StaleClaims));
    }
    assert!(service.verify_live(&renewed.access_token).await.unwrap().custom.is_empty());
    let session = service.sessions("user:5").await.unwrap().remove(0);
    assert_eq!((session.grant, session.client_id.as_deref()), (None, Some("web.app")));

    let caller = Caller::new().client_id("web.app");
    let refresh = async |pair: &TokenPair| {
        let load =
            |it: Session| async { ClaimsBuilder::new().subject(it.subject).build().map(Some) };
        let pair = service.refresh_with(&pair.refresh_token, &caller, load).await.unwrap();
        (json!(service.verify_live(&pair.access_token).await.unwrap().custom), pair.refresh_token)
    };
    assert_eq!(refresh(&stale).await.1, renewed.refresh_token);
    assert_eq!(refresh(&renewed).await.0, json!({}));
    let granted = json!({ "mfa": true, "scope": "read", "tenant": "Café \"7\"." });
    assert_eq!(refresh(&switched).await.0, granted);
}

async fn realm_is_whole(service: &TokenService, pair: &TokenPair) {
    let [session] = &service.sessions("user:1").await.unwrap()[..] else { panic!("not one") };
    assert_eq!((&*session.subject, &session.metadata), ("user:1", &metadata()));
    let claims = service.verify_live(&pair.access_token).await.unwrap();
    assert_eq!(claims.sid.as_ref(), Some(&session.id));

    let load = |_| async { ClaimsBuilder::new().user("1").build().map(Some) };
    let caller = Caller::new().client_id("web.app");
    service.refresh_with(&pair.refresh_token, &caller, load).await.unwrap();
    assert_eq!(service.logout_everywhere("user:1", None).await.unwrap(), 1);
}

/// Format 2 of a session.
async fn grant_is_whole(service: &TokenService, spent: &str) {
    let tenant = json!({ "name": "Café \"7\".\0", "seats": 2.5 });
    let grant = Grant::new().claim("tenant", tenant.clone()).scope("read write");
    let grant = grant.lifetime_secs(600).max_lifetime_secs(3600).reuse_grace_secs(60);
    let session = service.sessions("user:4").await.unwrap().remove(0);
    assert_eq!((session.grant, session.client_id.as_deref()), (Some(grant), Some("web.app")));

    let (mut token, caller) = (spent.to_owned(), Caller::new().client_id("web.app"));
    for _ in ["a retry", "a rotation"] {
        let load = |_| async { ClaimsBuilder::new().user("4").build().map(Some) };
        let pair = service.refresh_with(&token, &caller, load).await.unwrap();
        let claims = service.verify_live(&pair.access_token).await.unwrap();
        assert_eq!((&claims.custom["tenant"], pair.expires_in), (&tenant, 300));
        token = pair.refresh_token;
    }
}
