//! A whole store, written outside the core, and the suite run on it.
//!
//! One lock makes each method atomic. A real store gets that from a conditional write, and has
//! indexes where this one scans.

use std::collections::HashMap;

use token_core::Error;
use token_core::store::{Call, Record, RecordId, RecordStore, Scope, async_trait};
use tokio::sync::Mutex;

#[derive(Default)]
struct MapStore(Mutex<HashMap<RecordId, Record>>);

fn in_use(records: &HashMap<RecordId, Record>, id: &RecordId, call: Call) -> bool {
    records.get(id).is_some_and(|record| record.expires_at > call.now())
}

#[async_trait]
impl RecordStore for MapStore {
    async fn insert(&self, call: Call, record: &Record) -> Result<bool, Error> {
        let mut records = self.0.lock().await;
        if in_use(&records, &record.id, call) {
            return Ok(false);
        }
        records.insert(record.id.clone(), record.clone());
        Ok(true)
    }

    async fn load(&self, _: Call, id: &RecordId) -> Result<Option<Record>, Error> {
        Ok(self.0.lock().await.get(id).cloned())
    }

    async fn swap(
        &self,
        call: Call,
        id: &RecordId,
        expected_hash: &str,
        next: &Record,
    ) -> Result<bool, Error> {
        let mut records = self.0.lock().await;
        if next.id != *id && in_use(&records, &next.id, call) {
            return Ok(false);
        }
        let Some(old) = records.get_mut(id) else { return Ok(false) };
        let same_owner = old.subject == next.subject && old.family == next.family;
        if !(old.is_live(call.now()) && old.secret_hash == expected_hash && same_owner) {
            return Ok(false);
        }
        // With the same id, `next` overwrites this at once.
        old.revoked = true;
        records.insert(next.id.clone(), next.clone());
        Ok(true)
    }

    async fn list(&self, call: Call, subject: &str) -> Result<Vec<Record>, Error> {
        let wanted = |record: &&Record| record.subject == subject && record.is_live(call.now());
        Ok(self.0.lock().await.values().filter(wanted).cloned().collect())
    }

    async fn revoke_scope(&self, call: Call, scope: Scope<'_>) -> Result<u64, Error> {
        let mut ended = 0;
        for record in self.0.lock().await.values_mut() {
            let in_scope = match scope {
                Scope::Record(id) => record.id == *id,
                Scope::Family(family) => record.family == family,
                Scope::Subject { subject, except } => {
                    record.subject == subject && Some(&record.id) != except
                }
            };
            if in_scope {
                ended += u64::from(record.is_live(call.now()));
                record.revoked = true;
            }
        }
        Ok(ended)
    }

    async fn purge(&self, call: Call, limit: u32) -> Result<u64, Error> {
        let mut records = self.0.lock().await;
        let expired = records.extract_if(|_, record| record.expires_at <= call.now());
        Ok(expired.take(limit as usize).count() as u64)
    }
}

#[tokio::main]
async fn main() {
    let report = store_conformance::Suite::new(MapStore::default()).rounds(100).run().await;
    report.assert_passed();
    println!("{report}");
}

#[test]
fn the_example_store_passes_the_suite() {
    main();
}
