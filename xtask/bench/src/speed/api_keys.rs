//! Requests with an API key beside those with an access token, and the writes that the keys cause.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use anyhow::Result;
use async_trait::async_trait;
use tokenwheel::store::{Call, Changes, Record, RecordId, RecordStore, Scope};
use tokenwheel::{Error, Runtime};

use super::{Row, clients, requests};
use crate::backend::{Kind, Store, service_on};
use crate::statistics::verdict;
use crate::{crowd, site};

pub async fn compare(kind: Kind, quick: bool) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    for (count, label) in clients::COUNTS {
        let (backend, work) = (kind.start()?, format!("API key, {}, {label}", kind.name()));
        let issuer = backend.service().await?;
        let keys = site::api_keys(&issuer).await?;
        let tokens = crowd::log_in(&issuer, keys.len()).await?;

        let store = Arc::new(Counting { store: backend.store().await?, writes: 0.into() });
        let (service, start) = (service_on(store.clone(), "")?, Instant::now());
        let sides = [
            site::scripts(service.clone(), &keys, count).await?,
            site::scripts(service, &tokens, count).await?,
        ];
        let [ours, theirs] = requests::rates(sides, if quick { 1 } else { 5 }, None).await?;

        let (writes, seconds) = (store.writes.load(Relaxed), start.elapsed().as_secs());
        let each = writes as f64 / keys.len() as f64;
        let result = verdict(each <= seconds.div_ceil(60) as f64);
        println!("{work}: {each:.2} writes a key in {seconds} s (target 1 a minute: {result})");
        rows.push(Row { work, beside: "an access token", target: 0.8, ours, theirs });
    }
    Ok(rows)
}

/// Counts the writes that are sent, whether they succeed or not.
struct Counting {
    store: Store,
    writes: AtomicUsize,
}

impl Counting {
    fn to_write(&self) -> &Store {
        self.writes.fetch_add(1, Relaxed);
        &self.store
    }
}

#[async_trait]
impl RecordStore for Counting {
    async fn insert(&self, call: Call, record: &Record) -> Result<bool, Error> {
        self.to_write().insert(call, record).await
    }

    async fn swap(
        &self,
        call: Call,
        id: &RecordId,
        hash: &str,
        next: &Record,
    ) -> Result<bool, Error> {
        self.to_write().swap(call, id, hash, next).await
    }

    async fn revoke_scope(&self, call: Call, scope: Scope<'_>) -> Result<u64, Error> {
        self.to_write().revoke_scope(call, scope).await
    }

    /// Purges go by the clock, and no key causes one.
    async fn purge(&self, call: Call, limit: u32) -> Result<u64, Error> {
        self.store.purge(call, limit).await
    }

    async fn load(&self, call: Call, id: &RecordId) -> Result<Option<Record>, Error> {
        self.store.load(call, id).await
    }

    async fn load_many(
        &self,
        call: Call,
        ids: &[RecordId],
        subject: &str,
    ) -> Result<Vec<Record>, Error> {
        self.store.load_many(call, ids, subject).await
    }

    async fn list(&self, call: Call, subject: &str) -> Result<Vec<Record>, Error> {
        self.store.list(call, subject).await
    }

    async fn changes(&self, call: Call, cursor: Option<&str>) -> Result<Option<Changes>, Error> {
        self.store.changes(call, cursor).await
    }

    fn runtime(&self) -> Option<Arc<dyn Runtime>> {
        self.store.runtime()
    }
}
