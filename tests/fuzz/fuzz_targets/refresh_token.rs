//! Presents a changed refresh token to a service whose session has been refreshed twice.
//!
//! The first byte picks the grace period, one of the session's three tokens, and what the rest is:
//! text to present as it is, or a mask over that token's bytes, with the checksum mended so that
//! the fuzzer gets past it. An API key and a one-time token get the same text or mask.
#![no_main]

use std::pin::pin;
use std::sync::atomic::{AtomicU8, Ordering};
use std::task::{Context, Poll, Waker};

use base64::prelude::*;
use chrono::{DateTime, TimeDelta};
use sha2::{Digest, Sha512};
use tokenwheel::{
    ApiKeyVerifier, Claims, ClaimsBuilder, Error, ManualClock, MemoryRefreshStorage, NewApiKey,
    NewOneTimeToken, PasetoGenerator, Random, Refusal, Session, SessionConfig, TokenService,
};

/// The version, the shard and the session secret.
const SESSION_BYTES: usize = 19;
const BODY_BYTES: usize = 59;
const CHECKSUM: &str = "checksum";

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let [mode, rest @ ..] = data else { return };
    let grace = mode & 1 == 1;
    let clock = ManualClock::new(DateTime::from_timestamp(1_800_000_000, 0).unwrap());
    let service = service(grace, clock.clone());
    let claims = ClaimsBuilder::new().user("1").build().unwrap();
    let login = || now(service.login(&claims, &Default::default())).unwrap().refresh_token;
    let (bystander, first) = (login(), login());
    let second = refresh(&service, &first).unwrap();
    clock.advance(TimeDelta::seconds(11));
    let third = refresh(&service, &second).unwrap();
    clock.advance(TimeDelta::seconds(11));

    let presented = match usize::from(mode >> 1 & 3) {
        3 => String::from_utf8_lossy(rest).into_owned(),
        index => masked([&first, &second, &third][index], CHECKSUM, rest),
    };
    let well_formed =
        body(&presented).filter(|body| body[0] == 1 && encode("twr_", CHECKSUM, body) == presented);
    let of_the_session = well_formed
        .as_ref()
        .is_some_and(|given| given[..SESSION_BYTES] == body(&third).unwrap()[..SESSION_BYTES]);
    let good = presented == third || (grace && presented == second);

    match refresh(&service, &presented).map_err(|error| error.refusal().expect("a refusal")) {
        Ok(next) => assert!(good && (next == third) == (presented == second)),
        Err(Refusal::Malformed(_)) => assert!(well_formed.is_none()),
        Err(Refusal::UnknownSession) => assert!(well_formed.is_some() && !of_the_session),
        Err(Refusal::Reused | Refusal::LostWrite) => assert!(of_the_session && !good),
        Err(other) => panic!("{other:?}"),
    }
    let live = now(service.sessions("user:1")).unwrap().len();
    assert_eq!(live, if of_the_session && !good { 1 } else { 2 });

    let ended = now(service.logout(&presented)).unwrap_or(false);
    assert_eq!(ended, good);
    assert!(now(service.logout(&bystander)).unwrap());

    let key = now(service.create_api_key_for("2", &NewApiKey::new("a"))).unwrap().secret;
    let link = now(service.issue_one_time_token_for("2", &NewOneTimeToken::new("p"))).unwrap();
    let keys = ApiKeyVerifier::new(service.clone(), load);
    let changed = [(&key, "api-key-checksum"), (&link, "one-time-checksum")]
        .map(|(token, label)| masked(token, label, rest));
    for text in changed.into_iter().chain([presented]) {
        assert_eq!(now(keys.verify(&text)).is_ok(), text == key);
        assert_eq!(now(service.peek_one_time_token("p", &text)).is_ok(), text == link);
    }
});

fn service(grace: bool, clock: ManualClock) -> TokenService {
    let generator = PasetoGenerator::with_symmetric_key([7; 32], Default::default());
    let mut sessions = SessionConfig::default();
    sessions.reuse_grace_secs = if grace { 60 } else { 0 };
    TokenService::builder()
        .validator(generator.validator().unwrap())
        .generator(generator)
        .store(MemoryRefreshStorage::new())
        .sessions(sessions)
        .clock(clock)
        .random(Repeatable::default())
        .build()
        .unwrap()
}

async fn load(session: Session) -> Result<Option<Claims>, Error> {
    ClaimsBuilder::new().subject(session.subject).build().map(Some)
}

fn refresh(service: &TokenService, token: &str) -> Result<String, Error> {
    now(service.refresh(token, load)).map(|pair| pair.refresh_token)
}

/// `label` is that of the token's checksum.
fn masked(token: &str, label: &str, mask: &[u8]) -> String {
    let (prefix, encoded) = token.split_at(4);
    let mut body = BASE64_URL_SAFE_NO_PAD.decode(encoded).unwrap();
    body.truncate(body.len() - 4);
    assert_eq!(encode(prefix, label, &body), token);
    body.iter_mut().zip(mask).for_each(|(byte, mask)| *byte ^= mask);
    encode(prefix, label, &body)
}

fn body(token: &str) -> Option<Vec<u8>> {
    let bytes = BASE64_URL_SAFE_NO_PAD.decode(token.strip_prefix("twr_")?).ok()?;
    Some(bytes.get(..BODY_BYTES)?.to_vec())
}

fn encode(prefix: &str, label: &str, body: &[u8]) -> String {
    let sum =
        sha2::Sha256::new().chain_update(format!("tokenwheel.v1.{label}:")).chain_update(body);
    format!("{prefix}{}", BASE64_URL_SAFE_NO_PAD.encode([body, &sum.finalize()[..4]].concat()))
}

/// The memory store never waits.
fn now<T>(future: impl Future<Output = T>) -> T {
    match pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => output,
        Poll::Pending => panic!("the memory store waited"),
    }
}

/// The same secrets in every run, so that a finding can be replayed.
#[derive(Default)]
struct Repeatable(AtomicU8);

impl Random for Repeatable {
    fn fill(&self, bytes: &mut [u8]) -> Result<(), Error> {
        let block = Sha512::digest([self.0.fetch_add(1, Ordering::Relaxed)]);
        bytes.copy_from_slice(&block[..bytes.len()]);
        Ok(())
    }
}
