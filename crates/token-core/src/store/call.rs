//! What a store is told about one call.

use std::time::Duration;

use chrono::{DateTime, Utc};

use crate::limits::storable;

/// The time of one call to a [`RecordStore`](super::RecordStore), and how long it may take.
#[derive(Debug, Clone, Copy)]
pub struct Call {
    now: DateTime<Utc>,
    /// How long earlier calls of the same operation have waited for the store.
    waited: Duration,
    budget: TimeBudget,
    is_for_write: bool,
    is_change: bool,
}

/// How much of an operation's remaining time one call may take. The number is the divisor.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum TimeBudget {
    All = 1,
    /// Leaves time for what must follow, such as reading back a write whose outcome is unknown.
    Half = 2,
    /// For a call whose outcome changes no answer.
    Tenth = 10,
}

impl Call {
    /// A call at `now` that has all of the store's timeout.
    pub fn at(now: DateTime<Utc>) -> Self {
        Self {
            now: storable(now),
            waited: Duration::ZERO,
            budget: TimeBudget::All,
            is_for_write: false,
            is_change: false,
        }
    }

    /// The time that decides what has expired.
    pub fn now(&self) -> DateTime<Utc> {
        self.now
    }

    /// This call's share of the store's `timeout`. One operation can take several calls; if each
    /// keeps to its share, the operation keeps to the timeout.
    pub fn time_left(&self, timeout: Duration) -> Duration {
        timeout.saturating_sub(self.waited) / self.budget as u32
    }

    /// Whether the call belongs to an operation that writes, such as a logout or a refresh. Its reads
    /// must fail on a server that takes no writes: that may be a former primary, which lacks the
    /// session to end, or shows a good token as unknown.
    ///
    /// Other calls, such as a live check's, should also work for a role that may only read.
    pub fn is_for_write(&self) -> bool {
        self.is_for_write
    }

    /// Sets [`is_for_write`](Self::is_for_write).
    #[must_use]
    pub fn for_write(self, is_for_write: bool) -> Self {
        Self { is_for_write, ..self }
    }

    /// Whether the call is a write that can end access, which [`changes`](super::RecordStore::changes)
    /// must report: a revocation that can reach a session, a denylist entry, or the swap of a change of
    /// claims. A login and a rotation are none.
    pub fn is_change(&self) -> bool {
        self.is_change
    }

    /// Sets [`is_change`](Self::is_change).
    #[must_use]
    pub fn as_change(self, is_change: bool) -> Self {
        Self { is_change, ..self }
    }

    /// The same call, once `waited` of its time is spent. A store that takes several steps, or wraps
    /// another store, passes this on.
    #[must_use]
    pub fn after(self, waited: Duration) -> Self {
        Self { waited: self.waited + waited, ..self }
    }

    pub(super) fn with_budget(self, budget: TimeBudget) -> Self {
        Self { budget, ..self }
    }
}
