//! After an erasure, a dump of the store has nothing of the subject.

use std::collections::BTreeSet;
use std::time::Duration;

use chrono::{TimeDelta, Utc};
use test_servers::{Postgres, Redis, RedisCluster, RedisSentinel, Sqld};
use tokenwheel::store::RecordStore;
use tokenwheel::*;

use crate::support::*;

const USER: &str = "zelda";

/// A store's contents without its changes, which name only shards: a line for each row or key.
type Dump = BTreeSet<String>;

/// What a user holds that works.
struct Held {
    pair: TokenPair,
    key: String,
    link: String,
}

/// How many records [`live_a_life`] leaves, besides one that has expired and so may be purged.
const RECORDS: u64 = 7;

/// Leaves records in every state. Each text in them, besides the subject, has `tag` in it.
async fn live_a_life(builder: impl Fn() -> TokenServiceBuilder, subject: &str, tag: &str) -> Held {
    let service = builder().build().unwrap();
    let grant = Grant::new().claim("tenant", format!("{tag}-tenant"));
    let caller = Caller::new().metadata(metadata(tag)).grant(grant.clone());
    let claims = ClaimsBuilder::new().subject(subject).build().unwrap();
    let log_in = async |service: &TokenService| service.login_with(&claims, &caller).await.unwrap();

    let pair = refresh(&service, &log_in(&service).await.refresh_token).await.unwrap();
    service.logout(&log_in(&service).await.refresh_token).await.unwrap();

    let key = NewApiKey::new(format!("{tag}-script")).grant(grant).never_expires();
    let revoked = service.create_api_key_for(subject, &key).await.unwrap();
    assert!(service.revoke_api_key(subject, &revoked.key.id).await.unwrap());
    let key = service.create_api_key_for(subject, &key).await.unwrap().secret;

    let link = NewOneTimeToken::new("reset").data(format!("{tag}@example.com"));
    let issue = async || service.issue_one_time_token_for(subject, &link).await.unwrap();
    service.redeem_one_time_token("reset", &issue().await).await.unwrap();
    let link = NewOneTimeToken::new(subject).data(format!("{tag}@example.com"));
    let issue = async || service.issue_one_time_token_for(subject, &link).await.unwrap();
    let (_voided, link) = (issue().await, issue().await);

    let last_year = ManualClock::new(Utc::now() - TimeDelta::days(365));
    log_in(&builder().clock(last_year).build().unwrap()).await;
    Held { pair, key, link }
}

fn metadata(tag: &str) -> RefreshTokenMetadata {
    let text = |what| Some(format!("{tag}-{what}"));
    RefreshTokenMetadata {
        user_agent: text("browser"),
        ip_address: text("address"),
        device_id: text("phone"),
        created_at: Utc::now(),
    }
}

/// Leaves a spent token of `RefreshTokenStorage` and its successor.
async fn rotate_a_token(store: &impl RecordStore, subject: &str, family: &str, tag: &str) {
    let [old, new] = ["old", "new"].map(|it| format!("{it} {subject} {family}"));
    store.store(&old, subject, family, next_week(), &metadata(tag)).await.unwrap();
    store.rotate(&old, &new, subject, family, next_week(), &metadata(tag)).await.unwrap();
}

/// For the pair, the key and the link.
async fn checks(service: &TokenService, subject: &str, held: &Held) -> [Result<(), Error>; 3] {
    [
        service.verify_live(&held.pair.access_token).await.map(drop),
        verifier(service).verify(&held.key).await.map(drop),
        service.peek_one_time_token(subject, &held.link).await.map(drop),
    ]
}

fn verifier(service: &TokenService) -> ApiKeyVerifier {
    ApiKeyVerifier::new(service.clone(), |key: Session| async {
        ClaimsBuilder::new().subject(key.subject).build().map(Some)
    })
}

/// The two stores stand for two instances.
async fn leaves_nothing<S: RecordStore + Clone + 'static>(
    [store, second]: [S; 2],
    dump: impl AsyncFn() -> Dump,
) {
    let (aliases, dump) = ([USER.to_owned(), format!("user:{USER}")], &dump);
    let shop = || builder(store.clone(), 10);
    let blog = || shop().application("blog");
    let in_realm = || {
        let mut sessions = SessionConfig::default();
        sessions.realm = Some("staff".into());
        shop().sessions(sessions)
    };
    let others: [(&dyn Fn() -> TokenServiceBuilder, &str); 3] =
        [(&shop, "user:other"), (&blog, &aliases[1]), (&in_realm, &aliases[1])];
    let mut kept = Vec::new();
    for (builder, subject) in others {
        kept.push(live_a_life(builder, subject, "kept").await);
    }
    rotate_a_token(&store, "user:other", "shared", "kept").await;
    // Otherwise a purge could take other people's records between the two dumps.
    store.purge(store::Call::at(Utc::now()), 100).await.unwrap();
    // This also waits until a replica has caught up.
    assert_eq!(shop().build().unwrap().erase("nobody").await.unwrap(), 0);
    let before = dump().await;

    let mut held = Vec::new();
    for alias in &aliases {
        rotate_a_token(&store, alias, "erased-family", "erased").await;
        rotate_a_token(&store, alias, "shared", "erased").await;
        held.push(live_a_life(shop, alias, "erased").await);
    }
    let full = Vec::from_iter(dump().await).concat();
    for text in ["-browser", "-address", "-phone", "-tenant", "-script", "-family", "@example"] {
        assert!(full.contains(&format!("erased{text}")), "the dump does not show {text}");
    }

    let (watcher, mut streams) = (service(second, 10), Vec::new());
    let keys = verifier(&watcher);
    for Held { pair, key, .. } in &held {
        for claims in [watcher.verify_live(&pair.access_token).await, keys.verify(key).await] {
            streams.push(tokio::spawn(wait_for_end(&watcher, &claims.unwrap())));
        }
    }
    warm(&watcher, &[&held[0].pair.access_token, &held[1].pair.access_token]).await;
    assert!(!streams.iter().any(|stream| stream.is_finished()));

    let deleted = shop().build().unwrap().erase(USER).await.unwrap();
    assert!((0..=2).contains(&(deleted - 2 * (RECORDS + 4))), "{deleted}");
    for (alias, held) in aliases.iter().zip(&held) {
        let cached = keys.verify(&held.key).await.map(drop);
        for outcome in checks(&watcher, alias, held).await.into_iter().chain([cached]) {
            assert!(outcome.unwrap_err().refusal().is_some());
        }
        assert_ended(&watcher, &held.pair).await;
    }
    for stream in streams {
        let reason = tokio::time::timeout(Duration::from_secs(60), stream).await.unwrap().unwrap();
        assert!(reason.refusal().is_some(), "{reason}");
    }

    // Only denylist entries have come or gone, and they name nobody.
    for line in dump().await.symmetric_difference(&before) {
        let is_anonymous = !line.contains(USER) && !line.contains("erased");
        assert!(line.contains("j_") && is_anonymous, "{line:?}");
    }
    for ((builder, subject), held) in others.iter().zip(&kept) {
        let service = builder().build().unwrap();
        checks(&service, subject, held).await.into_iter().for_each(Result::unwrap);
    }
    assert_eq!(store.revoke_family("shared").await.unwrap(), 1);

    for builder in [blog(), in_realm()] {
        assert!(builder.build().unwrap().erase(&aliases[1]).await.unwrap() >= RECORDS);
    }
    assert_eq!(dump().await.into_iter().find(|line| line.contains(USER)), None);
}

const PATIENCE: Duration = Duration::from_secs(60);

async fn on_turso(url: &str, by_hand: libsql::Connection) {
    let config = config(url, PATIENCE);
    let connect = async || TursoRefreshStorage::connect_with(&config).await.unwrap();
    let rows = async |sql: String| {
        let (mut rows, mut found) = (by_hand.query(&sql, ()).await.unwrap(), Vec::new());
        while let Some(row) = rows.next().await.unwrap() {
            found.push(Vec::from_iter(
                (0..rows.column_count()).map(|at| row.get_value(at).unwrap()),
            ));
        }
        found
    };
    let dump = async || {
        let mut dump = Dump::new();
        let tables =
            "SELECT name FROM sqlite_master WHERE type = 'table' AND name <> 'tokenwheel_changes'";
        for table in rows(tables.into()).await {
            let all = rows(format!("SELECT * FROM {}", table[0].as_text().unwrap())).await;
            dump.extend(all.iter().map(|row| format!("{row:?}")));
        }
        dump
    };
    leaves_nothing([connect().await, connect().await], dump).await;
}

async fn on_redis(url: &str, nodes: &[&Redis]) {
    const DUMP: &str = "
        local lines = {}
        for _, key in ipairs(redis.call('KEYS', '*')) do
          local kind = redis.call('TYPE', key).ok
          local parts = kind == 'string' and { redis.call('GET', key) }
            or kind == 'set' and redis.call('SMEMBERS', key) or redis.call('ZRANGE', key, 0, -1)
          for _, part in ipairs(parts) do lines[#lines + 1] = key .. ' ' .. part end
        end
        return lines";
    let config = config(url, PATIENCE);
    let connect = async || RedisRefreshStorage::connect_with(&config).await.unwrap();
    let dump = async || {
        let text =
            Vec::from_iter(nodes.iter().map(|it| it.command(&["EVAL", DUMP, "0"]))).join("\n");
        // The key `w` is empty, and lasts a second.
        let counts = |line: &&str| !line.starts_with(CHANGES_KEY) && !line.trim().ends_with("}:w");
        text.lines().filter(|line| !line.is_empty()).filter(counts).map(str::to_owned).collect()
    };
    leaves_nothing([connect().await, connect().await], dump).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn turso_in_a_file() {
    let (file, _folder) = new_file();
    on_turso(&file, on_file(&file).await).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs sqld; run `cargo xtask test`"]
async fn turso_on_sqld() {
    let server = Sqld::start();
    on_turso(&server.url(), on_sqld(&server.url(), "").await).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn postgres_under_the_manuals_grants() {
    let server = Postgres::start();
    PgRefreshStorage::connect(&server.url()).await.unwrap();
    server.sql("CREATE ROLE app LOGIN PASSWORD 'app'; CREATE ROLE verifier");
    let manual = include_str!("../../../docs/storage.md");
    server.sql(&String::from_iter(manual.lines().filter(|line| line.starts_with("GRANT "))));
    let config =
        config(format!("postgres://app:app@127.0.0.1:{}/postgres", server.port()), PATIENCE);
    let connect = async || PgRefreshStorage::connect_with(&config).await.unwrap();
    // Rows have tabs. The other lines are `pg_dump`'s own, and some are random.
    let dump =
        async || server.dump().lines().filter(|it| it.contains('\t')).map(str::to_owned).collect();
    leaves_nothing([connect().await, connect().await], dump).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn redis_under_the_manuals_acl() {
    let server = Redis::start_volatile();
    let [url, _] = with_the_manuals_users(&server.url(), std::slice::from_ref(&server));
    on_redis(&url, &[&server]).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn redis_cluster_under_the_manuals_acl() {
    let cluster = RedisCluster::start();
    let [url, _] = with_the_manuals_users(&cluster.url(), cluster.nodes());
    on_redis(&url, &Vec::from_iter(cluster.nodes())).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn redis_sentinel_and_its_replica() {
    let servers = RedisSentinel::start();
    on_redis(&servers.url(), &[servers.master(), servers.replica()]).await;
}
