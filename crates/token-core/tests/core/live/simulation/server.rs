//! A store that is slow, loses replies, goes away, fills up and fails over, and each instance's link
//! to it. Nothing here uses a real clock or an unseeded random source.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::Poll;
use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use test_store::pause;
use token_core::store::{Call, Record, RecordId, RecordStore, Scope, async_trait};
use token_core::*;

use crate::live::{is_log, log_id};
use crate::support::ready;

pub(super) struct Server {
    pub(super) rng: fastrand::Rng,
    /// The true time.
    pub(super) time: Duration,
    records: MemoryRefreshStorage,
    ids: BTreeSet<RecordId>,
    /// Whether a session or a denylist entry may have changed since this was last cleared.
    pub(super) is_dirty: bool,
    pub(super) has_lost_writes: bool,
    /// Whether tokens get a `jti`.
    pub(super) has_jti: bool,
    pub(super) is_away: bool,
    /// As on Redis, only revocations can be written.
    pub(super) is_full: bool,
    /// No call is slow or lost.
    pub(super) is_calm: bool,
}

#[derive(Clone)]
pub(super) struct Shared(Arc<Mutex<Server>>);

impl Shared {
    pub(super) fn new(seed: u64) -> Self {
        Self(Arc::new(Mutex::new(Server {
            rng: fastrand::Rng::with_seed(seed),
            time: Duration::ZERO,
            records: MemoryRefreshStorage::new(),
            ids: BTreeSet::new(),
            is_dirty: false,
            has_lost_writes: false,
            has_jti: !seed.is_multiple_of(4),
            is_away: false,
            is_full: false,
            is_calm: false,
        })))
    }

    pub(super) fn get(&self) -> MutexGuard<'_, Server> {
        self.0.lock().unwrap()
    }

    pub(super) fn sleep(&self, span: Duration) -> impl Future<Output = ()> + use<> {
        let (server, until) = (self.clone(), self.get().time + span);
        std::future::poll_fn(move |_| {
            if server.get().time < until { Poll::Pending } else { Poll::Ready(()) }
        })
    }
}

impl Server {
    pub(super) fn snapshot(&self) -> Vec<Record> {
        let load = |id| ready(self.records.load(Call::at(start()), id)).unwrap();
        self.ids.iter().filter_map(load).collect()
    }

    pub(super) fn log(&self) -> Option<Record> {
        ready(self.records.load(Call::at(start()), &log_id())).unwrap()
    }

    pub(super) fn restore(&mut self, records: &[Record]) {
        self.records = MemoryRefreshStorage::new();
        for record in records {
            assert!(ready(self.records.insert(Call::at(start()), record)).unwrap());
        }
    }
}

/// A bare store goes by the system's clock. By that one, nothing in a run has expired.
pub(super) fn start() -> DateTime<Utc> {
    DateTime::from_timestamp(18_000_000_000, 0).unwrap()
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Role {
    Writer,
    Reader,
    /// A program that writes to the store by itself, and knows of no log.
    Bypass,
    /// The simulation's own, which never waits or fails.
    Direct,
}

/// One instance's store, clock, random source and token format.
#[derive(Clone)]
pub(super) struct Link {
    pub(super) server: Shared,
    pub(super) role: Role,
    pub(super) skew: TimeDelta,
}

#[derive(PartialEq)]
enum Access {
    Read,
    Write,
    Revoke,
}

impl Link {
    pub(super) fn builder(&self) -> TokenServiceBuilder {
        let builder = TokenService::builder().generator(self.clone()).validator(self.clone());
        builder.store(self.clone()).clock(self.clone()).random(self.clone())
    }

    /// One way over the network. Returns whether the message arrives.
    async fn travel(&self) -> bool {
        if self.role == Role::Direct {
            return true;
        }
        let (delay, arrives) = {
            let server = &mut *self.server.get();
            let is_slow = !server.is_calm && server.rng.u8(..100) < 6;
            let delay = if is_slow { server.rng.u64(..2000) } else { 0 };
            (Duration::from_millis(delay), server.is_calm || server.rng.u8(..100) >= 2)
        };
        self.server.sleep(delay).await;
        pause().await;
        arrives
    }

    async fn send<T>(
        &self,
        access: Access,
        work: impl FnOnce(&mut Server) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let lost = || Err(Error::unavailable("lost"));
        if !self.travel().await {
            return lost();
        }
        let outcome = {
            let server = &mut *self.server.get();
            match self.role {
                Role::Direct => work(server),
                _ if server.is_away || server.is_full && access == Access::Write => lost(),
                Role::Reader if access != Access::Read => Err(Error::config("denied")),
                _ => work(server),
            }
        };
        if self.travel().await { outcome } else { lost() }
    }
}

#[async_trait]
impl RecordStore for Link {
    async fn insert(&self, call: Call, record: &Record) -> Result<bool, Error> {
        let is_revocation = record.id.kind() == store::RecordKind::RevokedJti;
        self.send(if is_revocation { Access::Revoke } else { Access::Write }, |server| {
            server.ids.insert(record.id.clone());
            server.is_dirty |= !is_log(&record.id);
            ready(server.records.insert(call, record))
        })
        .await
    }

    async fn load(&self, call: Call, id: &RecordId) -> Result<Option<Record>, Error> {
        Ok(self.load_many(call, std::slice::from_ref(id), "").await?.pop())
    }

    async fn load_many(&self, call: Call, ids: &[RecordId], _: &str) -> Result<Vec<Record>, Error> {
        let ids = ids.iter().filter(|id| !(self.role == Role::Bypass && is_log(id)));
        let ids = Vec::from_iter(ids.cloned());
        self.send(Access::Read, |server| ready(server.records.load_many(call, &ids, ""))).await
    }

    async fn swap(
        &self,
        call: Call,
        id: &RecordId,
        hash: &str,
        next: &Record,
    ) -> Result<bool, Error> {
        self.send(Access::Write, |server| {
            server.is_dirty |= !is_log(id);
            ready(server.records.swap(call, id, hash, next))
        })
        .await
    }

    async fn list(&self, call: Call, subject: &str) -> Result<Vec<Record>, Error> {
        let mut found = self.send(Access::Read, |it| ready(it.records.list(call, subject))).await?;
        found.sort_by(|a, b| a.id.cmp(&b.id));
        Ok(found)
    }

    async fn revoke_scope(&self, call: Call, scope: Scope<'_>) -> Result<u64, Error> {
        self.send(Access::Revoke, |server| {
            server.is_dirty = true;
            ready(server.records.revoke_scope(call, scope))
        })
        .await
    }

    async fn purge(&self, _: Call, _: u32) -> Result<u64, Error> {
        Ok(0)
    }
}

impl Clock for Link {
    fn now(&self) -> DateTime<Utc> {
        start() + self.server.get().time + self.skew
    }

    fn monotonic_time(&self) -> Duration {
        self.server.get().time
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
