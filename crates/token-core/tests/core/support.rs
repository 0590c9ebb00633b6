//! What the tests share: a token format of their own, mocks, and a service on a manual clock.

use std::fmt::Debug;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use chrono::{DateTime, TimeDelta};
use mockall::mock;
use token_core::store::{Call, Record, RecordId, RecordStore, Scope, async_trait};
use token_core::*;

use crate::polling::within;

mock! {
    pub(crate) Store {}

    #[async_trait]
    impl RecordStore for Store {
        async fn insert(&self, call: Call, record: &Record) -> Result<bool, Error>;
        async fn load(&self, call: Call, id: &RecordId) -> Result<Option<Record>, Error>;
        async fn swap(&self, call: Call, id: &RecordId, hash: &str, next: &Record) -> Result<bool, Error>;
        async fn list(&self, call: Call, subject: &str) -> Result<Vec<Record>, Error>;
        async fn revoke_scope<'s, 'a>(&'s self, call: Call, scope: Scope<'a>) -> Result<u64, Error>;
        async fn purge(&self, call: Call, limit: u32) -> Result<u64, Error>;
    }
}

/// An application's own format: the claims as bare JSON.
#[derive(Clone)]
pub(crate) struct Json(ManualClock);

impl TokenGenerator for Json {
    fn generate_token(&self, claims: &Claims) -> Result<String, Error> {
        self.generate_token_with_expiry(claims, self.default_lifetime())
    }

    fn generate_token_with_expiry(&self, claims: &Claims, life: Duration) -> Result<String, Error> {
        let mut claims = claims.clone();
        claims.exp = (self.0.now() + life).timestamp();
        claims.jti = Some(uuid::Uuid::new_v4().to_string());
        Ok(serde_json::to_string(&claims).unwrap())
    }

    fn default_lifetime(&self) -> Duration {
        Duration::from_secs(900)
    }
}

impl TokenValidator for Json {
    fn validate_token(&self, token: &str) -> Result<Claims, Error> {
        serde_json::from_str(token).map_err(|_| Refusal::WrongFormat.into())
    }
}

pub(crate) struct Zeros;

impl Random for Zeros {
    fn fill(&self, bytes: &mut [u8]) -> Result<(), Error> {
        bytes.fill(0);
        Ok(())
    }
}

/// Waits out no lease, so that a logout on a mock needs one poll.
struct Impatient;

impl Runtime for Impatient {
    fn spawn(&self, _: Task) -> bool {
        false
    }

    fn sleep(&self, _: Duration) -> Task {
        Box::pin(async {})
    }
}

/// The store, clock and event log that several services may share.
#[derive(Clone)]
pub(crate) struct World {
    pub(crate) store: MemoryRefreshStorage,
    pub(crate) clock: ManualClock,
    events: Arc<Mutex<Vec<(EventKind, u64)>>>,
}

impl World {
    pub(crate) fn new() -> Self {
        let clock = ManualClock::new(DateTime::from_timestamp(1_800_000_000, 0).unwrap());
        Self { store: MemoryRefreshStorage::new(), clock, events: Arc::default() }
    }

    pub(crate) fn format(&self) -> Json {
        Json(self.clock.clone())
    }

    pub(crate) fn builder(&self) -> TokenServiceBuilder {
        let events = self.events.clone();
        TokenService::builder()
            .generator(self.format())
            .validator(self.format())
            .store(self.store.clone())
            .clock(self.clock.clone())
            .runtime(Impatient)
            .on_event(move |event: &Event| events.lock().unwrap().push((event.kind, event.ended)))
    }

    pub(crate) fn service(&self) -> TokenService {
        self.builder().build().unwrap()
    }

    pub(crate) fn call(&self) -> Call {
        Call::at(self.clock.now())
    }

    pub(crate) fn wait(&self, seconds: i64) {
        self.clock.advance(TimeDelta::seconds(seconds));
    }

    /// The events since the last time of asking.
    pub(crate) fn events(&self) -> Vec<(EventKind, u64)> {
        std::mem::take(&mut self.events.lock().unwrap())
    }

    /// The record of a subject's only session.
    pub(crate) fn record_of(&self, subject: &str) -> Record {
        let [record] = ready(self.store.list(self.call(), subject)).unwrap().try_into().unwrap();
        record
    }

    /// Puts an earlier record back, as a failover that loses writes does.
    pub(crate) fn restore(&self, earlier: &Record) {
        let hash = self.record_of(&earlier.subject).secret_hash;
        assert!(ready(self.store.swap(self.call(), &earlier.id, &hash, earlier)).unwrap());
    }
}

pub(crate) fn grace(seconds: i64) -> SessionConfig {
    let mut config = SessionConfig::default();
    config.reuse_grace_secs = seconds;
    config
}

/// The outcome of a future that never waits, as none does on the in-memory store.
pub(crate) fn ready<T>(future: impl Future<Output = T>) -> T {
    within(1, future).expect("the future waited")
}

pub(crate) fn claims_of(subject: &str) -> Claims {
    ClaimsBuilder::new().subject(subject).build().unwrap()
}

pub(crate) fn login(service: &TokenService) -> Result<TokenPair, Error> {
    ready(service.login(&claims_of("user:1"), &RefreshTokenMetadata::default()))
}

pub(crate) async fn same_claims(session: Session) -> Result<Option<Claims>, Error> {
    Ok(Some(claims_of(&session.subject)))
}

pub(crate) fn refresh(service: &TokenService, pair: &TokenPair) -> Result<TokenPair, Error> {
    ready(service.refresh(&pair.refresh_token, same_claims))
}

#[track_caller]
pub(crate) fn refusal(outcome: Result<impl Debug, Error>) -> Refusal {
    let error = outcome.unwrap_err();
    error.refusal().unwrap_or_else(|| panic!("not a refusal: {error}"))
}

#[track_caller]
pub(crate) fn remedy(outcome: Result<impl Debug, Error>) -> Remedy {
    outcome.unwrap_err().remedy()
}

pub(crate) fn signed_in(service: &TokenService) -> VerifiedClaims {
    service.verify(&login(service).unwrap().access_token).unwrap()
}

pub(crate) fn key_of(service: &TokenService, subject: &str) -> CreatedApiKey {
    ready(service.create_api_key_for(subject, &NewApiKey::new("script"))).unwrap()
}

/// A new verifier, which has loaded no claims yet.
pub(crate) fn keys(service: &TokenService) -> ApiKeyVerifier {
    ApiKeyVerifier::new(service.clone(), same_claims)
}

/// A one-time token of the purpose `reset`.
pub(crate) fn link_of(service: &TokenService, subject: &str) -> String {
    ready(service.issue_one_time_token_for(subject, &NewOneTimeToken::new("reset"))).unwrap()
}

pub(crate) fn peek(service: &TokenService, link: &str) -> Result<OneTimeToken, Error> {
    ready(service.peek_one_time_token("reset", link))
}
