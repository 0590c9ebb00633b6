//! One instance's store, clocks, runtime, random source and token format.

use std::sync::{Arc, Mutex, MutexGuard};
use std::task::Poll;
use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use test_store::pause;
use token_core::store::{Call, Changes, Record, RecordId, RecordStore, Scope, Shard, async_trait};
use token_core::*;

use super::server::{Server, Shared, start};
use crate::support::ready;

/// How far a wall clock may be from the true time.
pub(super) const MAX_SKEW: TimeDelta = TimeDelta::seconds(150);

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Role {
    Writer,
    /// A writer without a runtime, whose dropped calls are a crash.
    Bare,
    Reader,
    /// The simulation's own, which never waits or fails.
    Direct,
}

pub(super) struct Clocks {
    pub(super) skew: TimeDelta,
    /// The monotonic clock's rate in percent, and the time during which it stood still.
    pub(super) rate: u32,
    pub(super) frozen_for: Duration,
}

#[derive(Clone)]
pub(super) struct Link {
    server: Shared,
    pub(super) role: Role,
    clocks: Arc<Mutex<Clocks>>,
}

impl Link {
    pub(super) fn new(server: &Shared, role: Role, skew: TimeDelta, rate: u32) -> Self {
        let clocks = Arc::new(Mutex::new(Clocks { skew, rate, frozen_for: Duration::ZERO }));
        Self { server: server.clone(), role, clocks }
    }

    pub(super) fn builder(&self) -> TokenServiceBuilder {
        let builder = TokenService::builder().generator(self.clone()).validator(self.clone());
        builder.store(self.clone()).clock(self.clone()).random(self.clone())
    }

    pub(super) fn clocks(&self) -> MutexGuard<'_, Clocks> {
        self.clocks.lock().unwrap()
    }

    /// One way over the network. Returns whether the message arrives.
    async fn travel(&self) -> bool {
        if self.role == Role::Direct {
            return true;
        }
        let (delay, arrives) = {
            let server = &mut *self.server.get();
            let is_slow = !server.is_calm && server.rng.u8(..100) < 8;
            let delay = if is_slow { server.rng.choice([3, 15, 30, 60, 2000]).unwrap() } else { 0 };
            (Duration::from_millis(delay), server.is_calm || server.rng.u8(..100) >= 1)
        };
        self.sleep(delay).await;
        pause().await;
        arrives
    }

    async fn send<T>(
        &self,
        work: impl FnOnce(&mut Server) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let lost = || Err(Error::unavailable("lost"));
        if !self.travel().await || self.role != Role::Direct && self.server.get().is_away {
            return lost();
        }
        let outcome = work(&mut self.server.get());
        if self.travel().await { outcome } else { lost() }
    }

    async fn write<T>(
        &self,
        work: impl FnOnce(&mut Server) -> Result<T, Error>,
    ) -> Result<T, Error> {
        assert_ne!(self.role, Role::Reader, "a live check wrote");
        self.send(work).await
    }
}

#[async_trait]
impl RecordStore for Link {
    async fn insert(&self, call: Call, record: &Record) -> Result<bool, Error> {
        self.write(|server| {
            server.ids.insert(record.id.clone());
            let outcome = ready(server.records.insert(call, record));
            outcome.inspect(|is_written| server.note(call, record.id.shard(), *is_written))
        })
        .await
    }

    async fn load(&self, call: Call, id: &RecordId) -> Result<Option<Record>, Error> {
        self.send(|server| ready(server.records.load(call, id))).await
    }

    async fn load_many(&self, call: Call, ids: &[RecordId], _: &str) -> Result<Vec<Record>, Error> {
        self.send(|server| ready(server.records.load_many(call, ids, ""))).await
    }

    async fn swap(
        &self,
        call: Call,
        id: &RecordId,
        hash: &str,
        next: &Record,
    ) -> Result<bool, Error> {
        self.write(|server| {
            let outcome = ready(server.records.swap(call, id, hash, next));
            outcome.inspect(|is_written| server.note(call, id.shard(), *is_written))
        })
        .await
    }

    async fn list(&self, call: Call, subject: &str) -> Result<Vec<Record>, Error> {
        let mut found = self.send(|it| ready(it.records.list(call, subject))).await?;
        found.sort_by(|a, b| a.id.cmp(&b.id));
        Ok(found)
    }

    async fn revoke_scope(&self, call: Call, scope: Scope<'_>) -> Result<u64, Error> {
        let shard = match scope {
            Scope::Record(id) => id.shard(),
            Scope::Subject { subject, .. } => Some(Shard::of(subject)),
            Scope::Family(_) => None,
        };
        self.write(|server| {
            let unrevoked = |it: &Server| it.snapshot().iter().filter(|it| !it.revoked).count();
            let (before, outcome) =
                (unrevoked(server), ready(server.records.revoke_scope(call, scope)));
            server.note(call, shard, unrevoked(server) < before);
            outcome
        })
        .await
    }

    async fn purge(&self, _: Call, _: u32) -> Result<u64, Error> {
        Ok(0)
    }

    async fn changes(&self, _: Call, cursor: Option<&str>) -> Result<Option<Changes>, Error> {
        self.send(|server| match server.are_changes_away {
            true => Err(Error::unavailable("their node is down")),
            false => Ok(Some(server.changes_since(cursor))),
        })
        .await
    }

    fn runtime(&self) -> Option<Arc<dyn Runtime>> {
        Some(Arc::new(self.clone()))
    }
}

impl Runtime for Link {
    fn spawn(&self, task: Task) -> bool {
        (self.role != Role::Bare).then(|| self.server.get().spawned.push(task)).is_some()
    }

    fn sleep(&self, time: Duration) -> Task {
        let (link, until) = (self.clone(), self.elapsed() + time);
        let has_passed = move || link.role == Role::Direct || link.elapsed() >= until;
        Box::pin(std::future::poll_fn(
            move |_| if has_passed() { Poll::Ready(()) } else { Poll::Pending },
        ))
    }

    fn elapsed(&self) -> Duration {
        let (time, clocks) = (self.server.get().time, self.clocks());
        (time - clocks.frozen_for) * clocks.rate / 100
    }
}

impl Clock for Link {
    fn now(&self) -> DateTime<Utc> {
        let time = self.server.get().time;
        start() + time + self.clocks().skew
    }

    fn monotonic_time(&self) -> Duration {
        self.elapsed()
    }
}

impl Random for Link {
    fn fill(&self, bytes: &mut [u8]) -> Result<(), Error> {
        self.server.get().rng.fill(bytes);
        Ok(())
    }
}

/// The claims as bare JSON. A token outlasts any run.
impl TokenGenerator for Link {
    fn generate_token(&self, claims: &Claims) -> Result<String, Error> {
        self.generate_token_with_expiry(claims, self.default_lifetime())
    }

    fn generate_token_with_expiry(&self, claims: &Claims, _: Duration) -> Result<String, Error> {
        let mut claims = claims.clone();
        claims.exp = (start() + TimeDelta::days(30)).timestamp();
        let server = &mut *self.server.get();
        claims.jti = server.has_jti.then(|| server.rng.u64(..).to_string());
        Ok(serde_json::to_string(&claims).unwrap())
    }

    fn default_lifetime(&self) -> Duration {
        Duration::from_secs(900)
    }
}

impl TokenValidator for Link {
    fn validate_token(&self, token: &str) -> Result<Claims, Error> {
        Ok(serde_json::from_str(token).unwrap())
    }
}
