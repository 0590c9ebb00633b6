//! The suite must pass a sound store, and fail ones that are broken on purpose.

use store_conformance::Suite;
use token_core::store::{Call, Record, RecordId, RecordStore, Scope, async_trait};
use token_core::{Error, MemoryRefreshStorage};
use tokio::task::yield_now;

#[derive(Clone, Copy, PartialEq)]
enum Fault {
    /// Swaps whatever hash the record holds.
    NoCompare,
    /// Compares, and then sets in a second step.
    CompareThenSet,
    /// Lists a subject's records, and then revokes them one by one.
    ListThenRevoke,
    /// Has a column that is too narrow for a state.
    NarrowState,
}

struct Broken(MemoryRefreshStorage, Fault);

#[async_trait]
impl RecordStore for Broken {
    async fn insert(&self, call: Call, record: &Record) -> Result<bool, Error> {
        let mut record = record.clone();
        if self.1 == Fault::NarrowState {
            record.state.truncate(4095);
        }
        self.0.insert(call, &record).await
    }

    async fn load(&self, call: Call, id: &RecordId) -> Result<Option<Record>, Error> {
        let record = self.0.load(call, id).await;
        yield_now().await;
        record
    }

    async fn swap(
        &self,
        call: Call,
        id: &RecordId,
        hash: &str,
        next: &Record,
    ) -> Result<bool, Error> {
        let Some(old) = self.load(call, id).await? else { return Ok(false) };
        match self.1 {
            Fault::NoCompare => {
                let hash = self.0.load(call, id).await?.unwrap().secret_hash;
                self.0.swap(call, id, &hash, next).await
            }
            Fault::CompareThenSet if next.id != *id && old.is_live(call.now()) => {
                Ok(self.0.swap(call, id, hash, next).await? || self.0.insert(call, next).await?)
            }
            _ => self.0.swap(call, id, hash, next).await,
        }
    }

    async fn list(&self, call: Call, subject: &str) -> Result<Vec<Record>, Error> {
        self.0.list(call, subject).await
    }

    async fn revoke_scope(&self, call: Call, scope: Scope<'_>) -> Result<u64, Error> {
        let (Fault::ListThenRevoke, Scope::Subject { subject, .. }) = (self.1, scope) else {
            return self.0.revoke_scope(call, scope).await;
        };
        let records = self.0.list(call, subject).await?;
        yield_now().await;
        for record in &records {
            self.0.revoke_scope(call, Scope::Record(&record.id)).await?;
        }
        Ok(records.len() as u64)
    }

    async fn purge(&self, call: Call, limit: u32) -> Result<u64, Error> {
        self.0.purge(call, limit).await
    }
}

/// As many as the real stores get, so these tests show that this is enough.
const ROUNDS: usize = 60;

async fn assert_caught(fault: Fault, case: &str) {
    let report = Suite::new(Broken(MemoryRefreshStorage::new(), fault))
        .rounds(ROUNDS)
        .only(case)
        .run()
        .await;
    println!("{report}");
    assert_eq!(report.failed().collect::<Vec<_>>(), [case]);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_memory_store_passes() {
    Suite::new(MemoryRefreshStorage::new()).rounds(ROUNDS).run().await.assert_passed();
}

#[tokio::test]
async fn a_swap_without_its_compare_is_caught() {
    assert_caught(Fault::NoCompare, "port::a_swap_compares_before_it_sets").await;
    assert_caught(Fault::NoCompare, "races::tabs_within_the_grace_time_share_one_successor").await;
    for case in [
        "claims::no_claims_that_a_refresh_was_loading_outlive_a_change",
        "claims::one_of_many_switches_wins_and_no_refresh_undoes_it",
        "live::no_racing_logout_is_missed_by_a_cache",
    ] {
        assert_caught(Fault::NoCompare, case).await;
    }
}

#[tokio::test]
async fn a_swap_in_two_steps_is_caught() {
    assert_caught(Fault::CompareThenSet, "races::one_of_many_rotations_wins").await;
}

#[tokio::test]
async fn a_revoke_that_misses_a_racing_rotation_is_caught() {
    assert_caught(Fault::ListThenRevoke, "races::no_token_outlives_its_users_revocation").await;
    assert_caught(Fault::ListThenRevoke, "races::no_token_of_a_crowd_slips_between_batches").await;
}

#[tokio::test]
async fn a_state_that_is_cut_short_is_caught() {
    assert_caught(Fault::NarrowState, "port::the_largest_state_comes_back").await;
}

#[tokio::test]
#[should_panic = "0 of 0 cases"]
async fn a_run_of_no_cases_is_no_pass() {
    Suite::new(MemoryRefreshStorage::new()).only("no such case").run().await.assert_passed();
}
