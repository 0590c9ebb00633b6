//! Writes a record of each kind into a new folder, for `tests/tests/stores/fixtures.rs` to open.
//!
//! `cargo run -p tokenwheel-tests --example write_fixtures -- tests/fixtures/VERSION`

#[path = "../tests/stores/site.rs"]
#[allow(unused, reason = "the tests use the rest")]
mod site;

use std::path::{Path, PathBuf};
use std::process::Command;

use chrono::{DateTime, TimeDelta, Utc};
use serde_json::{Value, json};
use test_servers::{Postgres, Redis};
use tokenwheel::store::RecordStore;
use tokenwheel::*;

use crate::site::Site;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

#[tokio::main]
async fn main() -> Result<()> {
    let folder = PathBuf::from(std::env::args().nth(1).ok_or("name the folder to make")?);
    std::fs::create_dir(&folder)?;
    turso(&folder).await?;
    postgres(&folder).await?;
    redis(&folder).await
}

async fn turso(folder: &Path) -> Result<()> {
    let file = folder.join("turso.sqlite").display().to_string();
    fill(TursoRefreshStorage::connect(&file).await?, &folder.join("turso.json")).await?;
    Ok(std::fs::remove_file(file + "-lock")?)
}

async fn postgres(folder: &Path) -> Result<()> {
    let server = Postgres::start();
    fill(PgRefreshStorage::connect(&server.url()).await?, &folder.join("postgres.json")).await?;
    let dump = Command::new("pg_dump").args(["--inserts", "--no-owner", &server.url()]).output()?;
    if !dump.status.success() {
        return Err(String::from_utf8(dump.stderr)?.into());
    }
    let dump = String::from_utf8(dump.stdout)?;
    let statements = dump.lines().filter(|line| !line.is_empty() && !line.starts_with(['-', '\\']));
    Ok(write_lines(&folder.join("postgres.sql"), statements)?)
}

/// The keys, as the commands that make them again: one JSON array a line.
async fn redis(folder: &Path) -> Result<()> {
    let server = Redis::start_volatile();
    fill(RedisRefreshStorage::connect(&server.url()).await?, &folder.join("redis.json")).await?;
    let mut connection = redis::Client::open(server.url())?.get_connection()?;
    let mut ask = |words: &[&str]| {
        redis::cmd(words[0]).arg(&words[1..]).query::<Vec<String>>(&mut connection)
    };

    let (mut keys, mut commands) = (ask(&["KEYS", "*"])?, Vec::new());
    keys.sort();
    for key in &keys {
        match &*server.command(&["TYPE", key]) {
            "string" => commands.push(json!(["SET", key, ask(&["MGET", key])?[0]])),
            "set" => {
                commands.extend(ask(&["SMEMBERS", key])?.iter().map(|m| json!(["SADD", key, m])))
            }
            _ => {
                let members = ask(&["ZRANGE", key, "0", "-1", "WITHSCORES"])?;
                commands.extend(members.chunks(2).map(|m| json!(["ZADD", key, m[1], m[0]])));
            }
        }
        commands.push(json!(["PEXPIRE", key, server.command(&["PTTL", key])]));
    }
    Ok(write_lines(&folder.join("redis.jsonl"), commands.iter().map(Value::to_string))?)
}

/// Stores a record of every kind and state, and writes the tokens that lead to them.
async fn fill(store: impl RecordStore + Clone + 'static, tokens: &Path) -> Result<()> {
    let clock = ManualClock::new("2030-01-01T00:00:00Z".parse()?);
    let generator = PasetoGenerator::with_symmetric_key([7; 32], Default::default());
    let generator = generator.with_clock(clock.clone());
    let mut sessions = SessionConfig::default();
    sessions.reuse_grace_secs = 10;
    let service_with = |sessions: &SessionConfig| {
        let names = Application { issuer: Some("Café".into()), audience: Some("api".into()) };
        let builder = TokenService::builder().application(names).sessions(sessions.clone());
        let builder = builder.validator(generator.validator()?).generator(generator.clone());
        builder.store(store.clone()).clock(clock.clone()).build()
    };
    let service = service_with(&sessions)?;

    let metadata = RefreshTokenMetadata {
        user_agent: Some("Café \"quoted\" {braces} 🦀".into()),
        ip_address: Some("203.0.113.7".into()),
        device_id: Some("laptop".into()),
        created_at: "2030-01-01T00:00:00.123456789Z".parse()?,
    };
    let claims = ClaimsBuilder::new().user("1").build()?;
    let caller = Caller::new().client_id("web.app").metadata(metadata.clone());
    let logged_out = service.login_with(&claims, &caller).await?;
    service.logout(&logged_out.refresh_token).await?;
    let spent = service.login_with(&claims, &caller).await?;
    clock.advance(TimeDelta::minutes(1));
    let load = |_| async { Ok::<_, Error>(Some(claims.clone())) };
    let current = service.refresh_with(&spent.refresh_token, &caller, load).await?;
    service.revoke_access_token(&service.verify(&spent.access_token)?).await?;

    let grant = Grant::new().claim("tenant", json!({ "name": "Café \"7\".\0", "seats": 2.5 }));
    let grant = grant.scope("read write").lifetime_secs(600).max_lifetime_secs(3600);
    let caller_with_grant = caller.clone().grant(grant.reuse_grace_secs(60));
    let claims = ClaimsBuilder::new().user("4").build()?;
    let granted = service.login_with(&claims, &caller_with_grant).await?;
    let load = |_| async { Ok::<_, Error>(Some(claims.clone())) };
    service.refresh_with(&granted.refresh_token, &caller, load).await?;

    let claims = ClaimsBuilder::new().user("1").build()?;
    sessions.realm = Some("Café {7}".into());
    let of_realm = service_with(&sessions)?.login_with(&claims, &caller).await?;

    let claims = ClaimsBuilder::new().user("5").build()?;
    let load = |_| async { Ok::<_, Error>(Some(claims.clone())) };
    let stale = service.login_with(&claims, &caller).await?;
    service.expire_claims("5").await?;
    let renewed = service.refresh_with(&stale.refresh_token, &caller, load).await?;

    let claims = ClaimsBuilder::new().user("6").build()?;
    let caller_with_grant = caller.clone().grant(Grant::new().claim("mfa", true).scope("read"));
    let switched = service.login_with(&claims, &caller_with_grant).await?;
    let token = service.verify(&switched.access_token)?;
    service.set_granted_claims(&token, [("tenant", "Café \"7\".")]).await?;

    // The longest client id, of characters that JSON escapes, with the largest grant.
    let (claims, longest) = (ClaimsBuilder::new().user("8").build()?, Grant::UNTIL_SUCCESSOR_USED);
    let grant = Grant::new().scope("s".repeat(2042)).claim("c", 1).lifetime_secs(longest);
    let grant = grant.max_lifetime_secs(longest).reuse_grace_secs(longest);
    let odd_client = Caller::new().client_id("\u{1}".repeat(255));
    let largest = service.login_with(&claims, &odd_client.grant(grant)).await?;
    service.expire_claims("8").await?;

    // With no grace period set, a spent token and its successor.
    let (unset, claims) =
        (service_with(&Default::default())?, ClaimsBuilder::new().user("10").build()?);
    let (load, device) = (
        |_| async { Ok::<_, Error>(Some(claims.clone())) },
        Caller::new().metadata(metadata.clone()),
    );
    let refresh =
        async |token| unset.refresh_with(token, &device, load).await.map(|it| it.refresh_token);
    let first = unset.login_with(&claims, &device).await?.refresh_token;
    let retried = [first.clone(), refresh(&first).await?];

    // Two successors of one token.
    clock.advance(-TimeDelta::minutes(2));
    let phone = device.clone().grant(Grant::new().reuse_grace_secs(Grant::UNTIL_SUCCESSOR_USED));
    let parent = unset.login_with(&claims, &phone).await?.refresh_token;
    let earlier = refresh(&parent).await?;
    clock.advance(TimeDelta::minutes(2));
    let forked = [earlier, refresh(&parent).await?];

    // Two browsers, each with a spent cookie and its successor. One's claims were changed between.
    let mut cookies = json!({});
    for realm in ["unchanged", "changed"] {
        let mut sessions = SessionConfig::default();
        sessions.realm = Some(realm.to_owned());
        let site = Site::new(store.clone(), (Default::default(), sessions));
        let spent = site.send(0, "POST /login", "").await.cookie;
        if realm == "changed" {
            site.tokens.expire_claims("1").await?;
        }
        cookies[realm] = json!([spent, site.send(1000, "GET /me", &spent).await.cookie]);
    }

    let secrets = secrets(&service).await?;

    // These calls go by the system's clock.
    let far: DateTime<Utc> = "2200-01-01T00:00:00Z".parse()?;
    store.store("spent", "2", "family", far, &metadata).await?;
    store.rotate("spent", "current", "2", "family", far, &metadata).await?;

    let found = json!({
        "logged_out": logged_out,
        "spent": spent,
        "current": current,
        "granted": granted,
        "of_realm": of_realm,
        "stale": stale,
        "renewed": renewed,
        "switched": switched,
        "largest": largest,
        "retried": retried,
        "forked": forked,
        "cookies": cookies,
        "secrets": secrets,
    });
    Ok(write_lines(tokens, [serde_json::to_string_pretty(&found)?])?)
}

/// An API key that was used, one that never expires, and a one-time token that was tried once.
async fn secrets(service: &TokenService) -> Result<Value> {
    let grant = Grant::new().claim("tenant", "Café \"7\".").scope("read write");
    let used = NewApiKey::new("Café \"backup\" 🦀").grant(grant);
    let used = service.create_api_key_for("user:11", &used).await?.secret;
    let load = |_| async { ClaimsBuilder::new().user("11").build().map(Some) };
    ApiKeyVerifier::new(service.clone(), load).scope("read").verify(&used).await?;
    // A task may still be storing that use.
    while service.api_keys("user:11").await?[0].last_used_at.is_none() {
        tokio::task::yield_now().await;
    }
    let lasting = NewApiKey::new("lasting").never_expires();
    let lasting = service.create_api_key_for("user:12", &lasting).await?.secret;

    let tried = NewOneTimeToken::new("Café reset").data(json!({ "to": "Café\0", "seats": 2.5 }));
    let tried = service.issue_one_time_token_for("user:11", &tried).await?;
    service.try_one_time_token("Café reset", &tried).await?;
    Ok(json!({ "used_key": used, "lasting_key": lasting, "tried_token": tried }))
}

fn write_lines(file: &Path, lines: impl IntoIterator<Item: AsRef<str>>) -> std::io::Result<()> {
    std::fs::write(file, String::from_iter(lines.into_iter().map(|l| l.as_ref().to_owned() + "\n")))
}
