//! A one-time token works once: across processes, with lost replies, and after a failover.

mod racers;

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use futures_util::future::join_all;
use test_servers::{Postgres, Proxy, Redis, Sqld};
use tokenwheel::*;

use self::racers::{PASSED, Racers};
use crate::redis_logouts::{FAST_SYNC, follow};
use crate::support::*;

const PURPOSE: &str = "reset";
const RACES: usize = 500;

/// On a busy machine, the default timeout would make these tests about speed.
async fn service_at(url: &str) -> TokenService {
    let config = config(url, Duration::from_secs(60));
    match url.split(':').next().unwrap() {
        "redis" => service(RedisRefreshStorage::connect_with(&config).await.unwrap(), 0),
        "postgres" => service(PgRefreshStorage::connect_with(&config).await.unwrap(), 0),
        _ => service(TursoRefreshStorage::connect_with(&config).await.unwrap(), 0),
    }
}

async fn issue(service: &TokenService, user: usize) -> String {
    let (subject, token) = (format!("client:{user}"), NewOneTimeToken::new(PURPOSE));
    service.issue_one_time_token_for(&subject, &token).await.unwrap()
}

async fn issue_many(service: &TokenService, count: usize) -> Vec<String> {
    let mut tokens = Vec::new();
    for users in Vec::from_iter(0..count).chunks(10) {
        tokens.extend(join_all(users.iter().map(|user| issue(service, *user))).await);
    }
    tokens
}

/// How many of the `outcomes` passed. Each other one must be among the `allowed`.
#[track_caller]
fn passed(outcomes: &[String], allowed: &[&str]) -> usize {
    assert!(outcomes.iter().all(|it| it == PASSED || allowed.contains(&&**it)), "{outcomes:?}");
    outcomes.iter().filter(|it| *it == PASSED).count()
}

async fn each_race_has_one_winner_and_five_tries(url: &str) {
    let (service, mut racers) = (service_at(url).await, Racers::start(url));
    for token in issue_many(&service, RACES).await {
        assert_eq!(passed(&racers.race("redeem", &token, 1), &["Spent"]), 1, "winners");
    }
    for token in issue_many(&service, 25).await {
        assert_eq!(passed(&racers.race("try", &token, 4), &["TooManyTries"]), 5, "tries");
    }
}

async fn no_lost_reply_gives_a_second_winner(url: &str, port: u16, races: usize) {
    let (service, proxy) = (service_at(url).await, Proxy::start(port));
    let (mut racers, mut won) = (Racers::start(&rerouted(url, port, proxy.port())), 0);
    for (round, token) in issue_many(&service, races).await.iter().enumerate() {
        let mut outcomes = losing_a_reply(&proxy, round, || racers.race("redeem", token, 1));
        // A token that nobody has spent is still good, and no other is.
        let late = service.redeem_one_time_token(PURPOSE, token).await;
        outcomes
            .push(late.map_or_else(|it| format!("{:?}", it.refusal().unwrap()), |_| PASSED.into()));
        let winners = passed(&outcomes, &["Spent", "Retry"]);
        assert!(winners == 1 || winners == 0 && outcomes.contains(&"Retry".into()), "{outcomes:?}");
        won += winners;
    }
    assert!(won > 0 && proxy.cuts() >= races as u64 / 4, "{won} won, {} cuts", proxy.cuts());

    for (round, token) in issue_many(&service, 25).await.iter().enumerate() {
        let outcomes = losing_a_reply(&proxy, round, || racers.race("try", token, 4));
        assert!(passed(&outcomes, &["TooManyTries", "Retry"]) <= 5, "{outcomes:?}");
    }
}

/// Every other round loses the reply to the first swap. The rest lose one to a later and later call:
/// a read, a loser's swap, or the winner's revocation.
fn losing_a_reply<T>(proxy: &Proxy, round: usize, race: impl FnOnce() -> T) -> T {
    if round.is_multiple_of(2) {
        // Only the writes of a record hold its metadata.
        proxy.cut_after_write(b"user_agent");
        return race();
    }
    let (due, is_over) = (proxy.round_trips() + round as u64 / 2 % 10, AtomicBool::new(false));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while proxy.round_trips() < due && !is_over.load(SeqCst) {
                std::thread::sleep(Duration::from_micros(50));
            }
            // Each call has the record's id.
            proxy.cut_after_write(b"s_");
        });
        let outcome = race();
        is_over.store(true, SeqCst);
        outcome
    })
}

#[tokio::test(flavor = "multi_thread")]
async fn races_in_a_file() {
    racers::serve_if_asked().await;
    let (file, _folder) = new_file();
    each_race_has_one_winner_and_five_tries(&file).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn races_on_redis() {
    each_race_has_one_winner_and_five_tries(&Redis::start_volatile().url()).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn races_on_postgres() {
    each_race_has_one_winner_and_five_tries(&Postgres::start().url()).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs sqld; run `cargo xtask test`"]
async fn races_on_sqld() {
    each_race_has_one_winner_and_five_tries(&Sqld::start().url()).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn lost_replies_on_redis() {
    let server = Redis::start_volatile();
    no_lost_reply_gives_a_second_winner(&server.url(), server.port(), RACES).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn lost_replies_on_postgres() {
    let server = Postgres::start();
    no_lost_reply_gives_a_second_winner(&server.url(), server.port(), RACES).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs sqld; run `cargo xtask test`"]
async fn lost_replies_on_sqld() {
    // A race takes five times as long here as on Redis.
    let (server, races) = (Sqld::start(), if crate::LONG { RACES } else { RACES / 5 });
    no_lost_reply_gives_a_second_winner(&server.url(), server.port(), races).await;
}

#[tokio::test]
#[ignore = "needs Redis; run `cargo xtask test`"]
async fn a_redemption_that_a_replica_lacks_has_no_winner() {
    let (master, replica) = (Redis::start_with(FAST_SYNC), Redis::start_volatile());
    follow(&replica, master.port()).await;
    let is_online = async || master.command(&["INFO", "replication"]).contains("state=online");
    eventually("a replica", is_online).await;
    let patient = service_at(&master.url()).await;
    let (confirmed, unconfirmed) = (issue(&patient, 1).await, issue(&patient, 2).await);
    // A new replica's first answer may take a second.
    eventually("an answer", async || patient.logout_everywhere("nobody", None).await.is_ok()).await;
    patient.redeem_one_time_token(PURPOSE, &confirmed).await.unwrap();

    replica.stall();
    let store = RedisRefreshStorage::connect(&master.url()).await.unwrap();
    let impatient = service(store.with_timeout(Duration::from_secs(1)), 0);
    assert_retry(impatient.redeem_one_time_token(PURPOSE, &unconfirmed).await);

    master.kill();
    replica.resume();
    replica.command(&["REPLICAOF", "NO", "ONE"]);
    let again = service_at(&replica.url()).await.redeem_one_time_token(PURPOSE, &confirmed).await;
    assert_eq!(again.unwrap_err().refusal(), Some(Refusal::Spent));
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
async fn a_redemption_is_on_disk_though_other_commits_do_not_wait_for_it() {
    let server = Postgres::start_with(&["synchronous_commit=off", "wal_writer_delay=10s"]);
    let service = service_at(&server.url()).await;
    let (spent, unspent) = (issue(&service, 1).await, issue(&service, 2).await);
    server.sql("CHECKPOINT");
    service.redeem_one_time_token(PURPOSE, &spent).await.unwrap();

    server.restart();
    let again = service.redeem_one_time_token(PURPOSE, &spent).await;
    assert_eq!(again.unwrap_err().refusal(), Some(Refusal::Spent));
    service.redeem_one_time_token(PURPOSE, &unspent).await.unwrap();
}
