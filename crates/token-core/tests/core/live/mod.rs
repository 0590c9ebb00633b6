//! Live checks from memory, and streams that end.

mod cache;
mod changes;
mod simulation;
mod streams;

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use chrono::TimeDelta;
use token_core::store::{Call, Record, RecordId, RecordStore, Scope, async_trait};
use token_core::*;

use crate::stepwise::pause;
use crate::support::{World, ready};

fn log_id() -> RecordId {
    format!("s_{:036}", 0).parse().unwrap()
}

fn is_log(id: &RecordId) -> bool {
    id.as_str().bytes().skip(2).all(|digit| digit == b'0')
}

impl World {
    fn at_the_systems_time() -> Self {
        let world = Self::new();
        world.clock.advance(SystemClock.now() - world.clock.now());
        world
    }

    /// A service with `max_staleness_ms` as given, and its link to the store.
    fn instance(&self, max_staleness_ms: Option<u64>) -> (TokenService, Link) {
        let link = Link(self.store.clone(), Arc::default());
        let setting = max_staleness_ms.map(Duration::from_millis).into_iter();
        let builder = self.builder().store(link.clone());
        (setting.fold(builder, TokenServiceBuilder::max_staleness).build().unwrap(), link)
    }

    fn wait_ms(&self, millis: i64) {
        self.clock.advance(TimeDelta::milliseconds(millis));
    }

    fn log(&self) -> Option<Record> {
        ready(self.store.load(self.call(), &log_id())).unwrap()
    }

    /// Ends a session as an earlier release does, or SQL by hand.
    fn bypass(&self, subject: &str) {
        let scope = Scope::Subject { subject, except: None };
        assert_eq!(ready(self.store.revoke_scope(self.call(), scope)).unwrap(), 1);
    }

    fn signed_in(&self, subject: &str) -> VerifiedClaims {
        let (service, claims) = (self.service(), crate::support::claims_of(subject));
        let pair = ready(service.login(&claims, &Default::default())).unwrap();
        service.verify(&pair.access_token).unwrap()
    }
}

/// A link to the store that names its calls, and makes some of them fail or hang. Each call yields.
#[derive(Clone)]
struct Link(MemoryRefreshStorage, Arc<Mutex<Wire>>);

/// A call's name is its verb and its object: `read`, `write` or `revoke`, and `log` or `token`.
#[derive(Default)]
struct Wire {
    calls: Vec<String>,
    /// Calls whose names hold this fail, and those that hold the other hang.
    fails: Option<&'static str>,
    hangs: Option<&'static str>,
}

impl Link {
    fn wire(&self) -> MutexGuard<'_, Wire> {
        self.1.lock().unwrap()
    }

    /// The calls since the last time of asking.
    fn calls(&self) -> Vec<String> {
        std::mem::take(&mut self.wire().calls)
    }

    fn count(&self, name: &str) -> usize {
        self.calls().iter().filter(|call| *call == name).count()
    }

    async fn run<T>(
        &self,
        (verb, is_log): (&str, bool),
        work: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        let name = format!("{verb} {}", if is_log { "log" } else { "token" });
        self.wire().calls.push(name.clone());
        while self.wire().hangs.is_some_and(|part| name.contains(part)) {
            pause().await;
        }
        let fails = self.wire().fails.is_some_and(|part| name.contains(part));
        let outcome = if fails { Err(Error::unavailable("no answer")) } else { work.await };
        pause().await;
        outcome
    }
}

#[async_trait]
impl RecordStore for Link {
    async fn insert(&self, call: Call, record: &Record) -> Result<bool, Error> {
        self.run(("write", is_log(&record.id)), self.0.insert(call, record)).await
    }

    async fn load(&self, call: Call, id: &RecordId) -> Result<Option<Record>, Error> {
        self.run(("read", is_log(id)), self.0.load(call, id)).await
    }

    async fn load_many(&self, call: Call, ids: &[RecordId], _: &str) -> Result<Vec<Record>, Error> {
        self.run(("read", is_log(&ids[0])), self.0.load_many(call, ids, "")).await
    }

    async fn swap(
        &self,
        call: Call,
        id: &RecordId,
        hash: &str,
        next: &Record,
    ) -> Result<bool, Error> {
        self.run(("write", is_log(id)), self.0.swap(call, id, hash, next)).await
    }

    async fn list(&self, call: Call, subject: &str) -> Result<Vec<Record>, Error> {
        self.run(("read", false), self.0.list(call, subject)).await
    }

    async fn revoke_scope(&self, call: Call, scope: Scope<'_>) -> Result<u64, Error> {
        let is_log = matches!(scope, Scope::Record(id) if is_log(id));
        self.run(("revoke", is_log), self.0.revoke_scope(call, scope)).await
    }

    async fn purge(&self, call: Call, limit: u32) -> Result<u64, Error> {
        self.0.purge(call, limit).await
    }
}
