//! A store whose live checks are counted, and can be made without its own `load_many`.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use tokenwheel::Error;
use tokenwheel::store::{Call, Record, RecordId, RecordStore, Scope, async_trait};

use crate::backend::Store;

pub struct Watched {
    store: Store,
    pub reads: Arc<AtomicU64>,
    loads_in_turn: bool,
}

impl Watched {
    pub fn new(store: Store) -> Self {
        Self { store, reads: Arc::default(), loads_in_turn: false }
    }

    pub fn loading_in_turn(self) -> Self {
        Self { loads_in_turn: true, ..self }
    }
}

#[async_trait]
impl RecordStore for Watched {
    async fn insert(&self, call: Call, record: &Record) -> Result<bool, Error> {
        self.store.insert(call, record).await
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
        self.reads.fetch_add(1, Relaxed);
        if !self.loads_in_turn {
            return self.store.load_many(call, ids, subject).await;
        }
        let mut found = Vec::new();
        for id in ids {
            found.extend(self.store.load(call, id).await?);
        }
        Ok(found)
    }

    async fn swap(
        &self,
        call: Call,
        id: &RecordId,
        hash: &str,
        next: &Record,
    ) -> Result<bool, Error> {
        self.store.swap(call, id, hash, next).await
    }

    async fn list(&self, call: Call, subject: &str) -> Result<Vec<Record>, Error> {
        self.store.list(call, subject).await
    }

    async fn revoke_scope(&self, call: Call, scope: Scope<'_>) -> Result<u64, Error> {
        self.store.revoke_scope(call, scope).await
    }

    async fn purge(&self, call: Call, limit: u32) -> Result<u64, Error> {
        self.store.purge(call, limit).await
    }
}
