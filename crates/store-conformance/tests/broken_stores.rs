//! The suite must pass a sound store, and fail ones that are broken on purpose.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::Duration;

use chrono::DateTime;
use store_conformance::Suite;
use token_core::store::{
    Call, Changes, IsExpected, Record, RecordId, RecordStore, Scope, Shard, async_trait,
};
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
    /// Has a column of this many bytes, which is too narrow for a state.
    NarrowState(usize),
    /// Holds an expiry in 32 bits.
    NarrowExpiry,
    /// Loads from a replica, which has seen no revocation yet.
    LaggingLoad,
    /// Reports changes by a sequence, whose numbers are drawn before their commits.
    NumberThenCommit,
    /// Reports a change before its write can be read.
    ReportThenWrite,
    /// Does not report the swap of a change of claims.
    UnreportedSwap,
    /// Erases only what an index of live records has.
    ErasesTheLive,
    /// Erases without asking which records are meant.
    ErasesAll,
}

/// The last field has the numbered changes, with the shard of each that has committed.
struct Broken(MemoryRefreshStorage, Fault, Mutex<BTreeMap<usize, Option<Shard>>>);

impl Broken {
    fn new(fault: Fault) -> Self {
        Self(MemoryRefreshStorage::new(), fault, Mutex::default())
    }

    /// Call this just before the write.
    async fn record(&self, call: Call, shard: Option<Shard>) {
        let number = {
            let mut changes = self.2.lock().unwrap();
            let number = changes.len() + 1;
            changes.insert(number, None);
            number
        };
        for _ in 0..if self.1 == Fault::NumberThenCommit { number % 4 } else { 0 } {
            yield_now().await;
        }
        self.2.lock().unwrap().insert(number, shard.filter(|_| call.is_change()));
        if self.1 == Fault::ReportThenWrite && call.is_change() {
            tokio::task::spawn_blocking(|| std::thread::sleep(Duration::from_millis(60)))
                .await
                .unwrap();
        }
    }
}

#[async_trait]
impl RecordStore for Broken {
    async fn insert(&self, call: Call, record: &Record) -> Result<bool, Error> {
        let mut record = record.clone();
        match self.1 {
            Fault::NarrowState(bytes) => {
                record.state.truncate(record.state.floor_char_boundary(bytes))
            }
            Fault::NarrowExpiry => {
                let last = DateTime::from_timestamp(u32::MAX.into(), 0).unwrap();
                record.expires_at = record.expires_at.min(last);
            }
            _ => {}
        }
        self.record(call, record.id.shard()).await;
        self.0.insert(call, &record).await
    }

    async fn load(&self, call: Call, id: &RecordId) -> Result<Option<Record>, Error> {
        let record = self.0.load(call, id).await?;
        yield_now().await;
        Ok(record.map(|it| Record { revoked: it.revoked && self.1 != Fault::LaggingLoad, ..it }))
    }

    async fn swap(
        &self,
        call: Call,
        id: &RecordId,
        hash: &str,
        next: &Record,
    ) -> Result<bool, Error> {
        let Some(old) = self.load(call, id).await? else { return Ok(false) };
        if self.1 != Fault::UnreportedSwap {
            self.record(call, id.shard()).await;
        }
        match self.1 {
            Fault::NoCompare => {
                let hash = self.0.load(call, id).await?.unwrap().secret_hash;
                self.0.swap(call, id, &hash, next).await
            }
            Fault::CompareThenSet if next.id != *id && old.is_live(call.now()) => {
                Ok(self.0.swap(call, id, hash, next).await? || self.0.insert(call, next).await?)
            }
            // At a time when the record has expired, an insert overwrites it.
            Fault::CompareThenSet if old.is_live(call.now()) && old.secret_hash == hash => {
                self.0.insert(Call::at(old.expires_at), next).await
            }
            _ => self.0.swap(call, id, hash, next).await,
        }
    }

    async fn list(&self, call: Call, subject: &str) -> Result<Vec<Record>, Error> {
        self.0.list(call, subject).await
    }

    async fn revoke_scope(&self, call: Call, scope: Scope<'_>) -> Result<u64, Error> {
        match scope {
            Scope::Record(id) => self.record(call, id.shard()).await,
            Scope::Subject { subject, .. } => self.record(call, Some(Shard::of(subject))).await,
            Scope::Family(_) => {}
        }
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

    async fn erase(
        &self,
        call: Call,
        subject: &str,
        is_expected: IsExpected<'_>,
    ) -> Result<u64, Error> {
        let is_erased = |record: &Record| match self.1 {
            Fault::ErasesTheLive => !record.revoked && is_expected(record),
            fault => fault == Fault::ErasesAll || is_expected(record),
        };
        self.0.erase(call, subject, &is_erased).await
    }

    async fn changes(&self, _: Call, cursor: Option<&str>) -> Result<Option<Changes>, Error> {
        let (changes, since) =
            (self.2.lock().unwrap(), cursor.and_then(|it| it.parse::<usize>().ok()));
        let last =
            changes.iter().rfind(|(_, shard)| shard.is_some()).map_or(0, |(number, _)| *number);
        Ok(Some(Changes {
            shards: changes.range(since.unwrap_or(last) + 1..).filter_map(|it| *it.1).collect(),
            is_complete: since.is_some(),
            cursor: last.to_string(),
        }))
    }
}

/// As many as the real stores get, so these tests show that this is enough.
const ROUNDS: usize = 60;

async fn assert_caught(fault: Fault, case: &str) {
    let report = Suite::new(Broken::new(fault)).rounds(ROUNDS).only(case).run().await;
    println!("{report}");
    assert_eq!(report.failed().collect::<Vec<_>>(), [case]);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_memory_store_passes() {
    let report = Suite::new(MemoryRefreshStorage::new()).rounds(ROUNDS).run().await;
    report.assert_passed();
    assert_eq!(report.skipped().count(), 0);
}

/// Its one fault is elsewhere, so the next tests fail for theirs alone.
#[tokio::test]
async fn a_sound_report_of_changes_passes() {
    for cases in ["changes::", "live::", "api_keys::", "one_time::"] {
        let suite = Suite::new(Broken::new(Fault::NarrowState(4095))).rounds(ROUNDS);
        suite.only(cases).run().await.assert_passed();
    }
}

#[tokio::test]
async fn a_report_that_misses_a_change_or_runs_ahead_of_it_is_caught() {
    let case = "changes::writers_that_commit_out_of_order_are_all_reported";
    assert_caught(Fault::NumberThenCommit, case).await;
    assert_caught(Fault::UnreportedSwap, "changes::each_kind_is_reported_and_then_no_more").await;
    assert_caught(Fault::ReportThenWrite, "live::no_racing_logout_is_missed_by_a_busy_instance")
        .await;
}

#[tokio::test]
async fn a_swap_without_its_compare_is_caught() {
    assert_caught(Fault::NoCompare, "port::a_swap_compares_before_it_sets").await;
    assert_caught(Fault::NoCompare, "races::tabs_within_the_grace_time_share_one_successor").await;
    for case in [
        "claims::no_claims_that_a_refresh_was_loading_outlive_a_change",
        "claims::one_of_many_switches_wins_and_no_refresh_undoes_it",
    ] {
        assert_caught(Fault::NoCompare, case).await;
    }
}

#[tokio::test]
async fn a_swap_in_two_steps_is_caught() {
    for case in [
        "races::one_of_many_rotations_wins",
        "one_time::one_of_many_redemptions_wins",
        "one_time::five_of_many_tries_pass",
        "one_time::racing_issues_leave_one_token_and_five_tries_in_all",
    ] {
        assert_caught(Fault::CompareThenSet, case).await;
    }
}

#[tokio::test]
async fn a_revoke_that_misses_a_racing_rotation_is_caught() {
    assert_caught(Fault::ListThenRevoke, "races::no_token_outlives_its_users_revocation").await;
    assert_caught(Fault::ListThenRevoke, "races::no_token_of_a_crowd_slips_between_batches").await;
}

#[tokio::test]
async fn a_state_that_is_cut_short_is_caught() {
    assert_caught(Fault::NarrowState(4095), "port::the_largest_state_comes_back").await;
    assert_caught(Fault::NarrowState(3500), "api_keys::the_largest_key_comes_back").await;
    assert_caught(Fault::NarrowState(3500), "one_time::the_largest_token_comes_back").await;
}

#[tokio::test]
async fn an_expiry_that_is_cut_short_is_caught() {
    assert_caught(Fault::NarrowExpiry, "api_keys::a_key_may_never_expire").await;
}

#[tokio::test]
async fn a_load_that_misses_a_revocation_is_caught() {
    for case in [
        "api_keys::a_demotion_or_a_revocation_is_over_on_another_instance_when_it_returns",
        "api_keys::a_logout_of_devices_spares_keys_and_one_everywhere_does_not",
        "api_keys::no_key_outlives_a_logout_everywhere_that_raced_its_creation",
    ] {
        assert_caught(Fault::LaggingLoad, case).await;
    }
}

#[tokio::test]
async fn an_erasure_of_too_little_or_too_much_is_caught() {
    assert_caught(Fault::ErasesTheLive, "erase::live_and_ended_records_go").await;
    assert_caught(Fault::ErasesAll, "erase::a_record_that_is_not_meant_stays").await;
}

#[tokio::test]
#[should_panic = "0 of 0 cases"]
async fn a_run_of_no_cases_is_no_pass() {
    Suite::new(MemoryRefreshStorage::new()).only("no such case").run().await.assert_passed();
}
