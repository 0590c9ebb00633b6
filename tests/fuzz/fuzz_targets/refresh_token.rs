//! Presents a changed refresh token to a service whose session has been refreshed twice.
//!
//! The first byte picks the grace period, one of the session's three tokens, and what the rest is:
//! text to present as it is, or a mask over that token's bytes, with the checksum mended so that
//! the fuzzer gets past it.
#![no_main]

use std::pin::pin;
use std::sync::atomic::{AtomicU8, Ordering};
use std::task::{Context, Poll, Waker};

use base64::prelude::*;
use chrono::{DateTime, TimeDelta};
use sha2::{Digest, Sha512};
use tokenwheel::{
    ClaimsBuilder, Error, ManualClock, MemoryRefreshStorage, PasetoGenerator, Random, Refusal,
    Session, SessionConfig, TokenService,
};

/// The version, the shard and the session secret.
const SESSION_BYTES: usize = 19;
const BODY_BYTES: usize = 59;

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
        index => masked([&first, &second, &third][index], rest),
    };
    let well_formed = body(&presented).filter(|body| body[0] == 1 && encode(body) == presented);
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

fn refresh(service: &TokenService, token: &str) -> Result<String, Error> {
    let load = |session: Session| async {
        ClaimsBuilder::new().subject(session.subject).build().map(Some)
    };
    now(service.refresh(token, load)).map(|pair| pair.refresh_token)
}

fn masked(token: &str, mask: &[u8]) -> String {
    let mut body = body(token).unwrap();
    body.iter_mut().zip(mask).for_each(|(byte, mask)| *byte ^= mask);
    encode(&body)
}

fn body(token: &str) -> Option<Vec<u8>> {
    let bytes = BASE64_URL_SAFE_NO_PAD.decode(token.strip_prefix("twr_")?).ok()?;
    Some(bytes.get(..BODY_BYTES)?.to_vec())
}

fn encode(body: &[u8]) -> String {
    let sum = sha2::Sha256::new().chain_update("tokenwheel.v1.checksum:").chain_update(body);
    format!("twr_{}", BASE64_URL_SAFE_NO_PAD.encode([body, &sum.finalize()[..4]].concat()))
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
