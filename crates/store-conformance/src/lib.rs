//! tokenwheel's storage contract as a test suite. Every store that ships with tokenwheel passes it,
//! and so should yours.
//!
//! ```no_run
//! # #[tokio::main]
//! # async fn main() {
//! let store = token_core::MemoryRefreshStorage::new();
//! store_conformance::Suite::new(store).run().await.assert_passed();
//! # }
//! ```
//!
//! It tests the [port](token_core::store::RecordStore), and through it `RefreshTokenStorage` and
//! `TokenService`, races included. Run it on a multi-threaded Tokio runtime, against the real
//! server. The database need not be empty, but it should be a throwaway: the suite leaves records
//! behind, and purges any that have expired.

mod cases;
mod rig;
mod unsigned;

use std::fmt;
use std::sync::Arc;

use token_core::store::RecordStore;
use tokio::task::JoinError;

use crate::rig::Rig;

/// The suite, for one store.
#[derive(derive_more::Debug)]
#[must_use]
pub struct Suite {
    #[debug(skip)]
    store: Arc<dyn RecordStore>,
    rounds: usize,
    filter: String,
}

impl Suite {
    /// All cases, with 500 rounds of each race.
    pub fn new(store: impl RecordStore + 'static) -> Self {
        Self { store: Arc::new(store), rounds: 500, filter: String::new() }
    }

    /// Sets how often each race is run, at least once. The two long cases, one session's refreshes
    /// and one subject's sessions, count to twenty times this, and a crowd of tokens to twelve.
    pub fn rounds(self, rounds: usize) -> Self {
        Self { rounds: rounds.max(1), ..self }
    }

    /// Keeps only the cases whose name holds `text`, such as `races::`.
    pub fn only(self, text: impl Into<String>) -> Self {
        Self { filter: text.into(), ..self }
    }

    /// Runs the cases one after another. One that fails does not stop the rest. Those of `changes::`
    /// and `erase::` are skipped for a store without [`changes`](RecordStore::changes) or
    /// [`erase`](RecordStore::erase).
    pub async fn run(self) -> Report {
        let mut report = Report { passed: 0, skipped: Vec::new(), failures: Vec::new() };
        let rig = |reports_changes| Rig::new(self.store.clone(), self.rounds, reports_changes);
        // After an error the cases run, and fail with it.
        let reports_changes = rig(false).probe_changes().await.unwrap_or(true);
        let lacking =
            [("changes::", !reports_changes), ("erase::", rig(false).lacks_erase().await)];
        for (name, case) in cases::all().filter(|(name, _)| name.contains(&self.filter)) {
            if lacking.iter().any(|(method, lacks)| *lacks && name.starts_with(method)) {
                report.skipped.push(name);
                continue;
            }
            match tokio::spawn(case(rig(reports_changes))).await {
                Ok(Ok(())) => report.passed += 1,
                Ok(Err(error)) => {
                    report.failures.push((name, format!("unexpected error: {error}")))
                }
                Err(stopped) => report.failures.push((name, message_of(stopped))),
            }
        }
        report
    }
}

/// How a run went. It displays as a count, and a line for each failure.
#[derive(Debug)]
#[must_use = "call `assert_passed`, or the suite can never fail"]
pub struct Report {
    passed: usize,
    skipped: Vec<&'static str>,
    failures: Vec<(&'static str, String)>,
}

impl Report {
    /// The names of the cases that failed.
    pub fn failed(&self) -> impl Iterator<Item = &str> {
        self.failures.iter().map(|(name, _)| *name)
    }

    /// The names of the cases that were not run, since the store lacks their method.
    pub fn skipped(&self) -> impl Iterator<Item = &str> {
        self.skipped.iter().copied()
    }

    /// Panics if a case failed, or if none ran.
    #[track_caller]
    pub fn assert_passed(&self) {
        assert!(self.failures.is_empty() && self.passed > 0, "{self}");
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} of {} cases held", self.passed, self.passed + self.failures.len())?;
        if !self.skipped.is_empty() {
            let mut methods = Vec::from_iter(self.skipped().filter_map(|it| it.split("::").next()));
            methods.dedup();
            let (count, methods) = (self.skipped.len(), methods.join("` and `"));
            write!(f, "; {count} were not run, since the store lacks `{methods}`")?;
        }
        self.failures.iter().try_for_each(|(name, message)| write!(f, "\n{name}: {message}"))
    }
}

fn message_of(stopped: JoinError) -> String {
    let Ok(panic) = stopped.try_into_panic() else { return "cancelled".to_owned() };
    let text = panic.downcast_ref::<String>().map(String::as_str);
    text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("panicked").to_owned()
}
