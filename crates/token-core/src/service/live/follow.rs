//! Reading the change log, and keeping it in existence.

use std::sync::{Mutex, MutexGuard, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};
use std::time::Duration;

use crate::Error;
use crate::batcher::{Batcher, yield_now};
use crate::change_log::{self, ChangeLog};
use crate::live::{Check, LogView, Moment};
use crate::lock::lock;
use crate::service::{Store, TokenService};
use crate::store::TimeBudget;

const SECOND: Duration = Duration::from_secs(1);

/// The pause between two upkeeps in a row grows to this. A role that may only read fails each, and on
/// a PostgreSQL that has lost its synchronous standby each keeps a connection.
const MAX_UPKEEP_PAUSE: Duration = Duration::from_secs(256);

pub(crate) struct Follower {
    view: RwLock<LogView>,
    reads: Batcher<Check>,
    schedule: Mutex<Schedule>,
}

/// When the log is tried again. No answer depends on this.
#[derive(Default)]
struct Schedule {
    is_failing: bool,
    /// Whether several checks waited for the last read.
    is_busy: bool,
    last_read_at: Option<Moment>,
    /// The last upkeep, and the pause after it. `None` while the log needs none.
    upkeep: Option<(Moment, Duration)>,
}

impl Follower {
    pub(crate) fn new(view: LogView) -> Self {
        Self { view: view.into(), reads: Batcher::new(), schedule: Mutex::default() }
    }

    pub(crate) fn view(&self) -> RwLockReadGuard<'_, LogView> {
        self.view.read().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn view_mut(&self) -> RwLockWriteGuard<'_, LogView> {
        self.view.write().unwrap_or_else(PoisonError::into_inner)
    }

    fn schedule(&self) -> MutexGuard<'_, Schedule> {
        lock(&self.schedule)
    }

    /// Whether the last read failed. Checks then ask the store without waiting for the log, which on
    /// a cluster may be the only thing that is unavailable.
    pub(super) fn is_failing(&self) -> bool {
        self.schedule().is_failing
    }

    /// Whether a check that asks the store anyway should read the log first. One does, if the log has
    /// not been read for `max_staleness`, and for a second.
    pub(super) fn claim_probe(&self, now: Moment, max_staleness: Duration) -> bool {
        let last = &mut self.schedule().last_read_at;
        let is_due = last.is_none_or(|last| !now.is_within(max_staleness.max(SECOND), last));
        if is_due {
            *last = Some(now);
        }
        is_due
    }

    /// If this caller should make or renew the log: whether that is the first attempt in a row.
    fn claim_upkeep(&self, now: Moment) -> Option<bool> {
        let needs_upkeep = self.view().needs_upkeep(now);
        let schedule = &mut *self.schedule();
        let pause = match schedule.upkeep {
            _ if schedule.is_failing => return None,
            _ if !needs_upkeep => None,
            Some((last, pause)) if now.is_within(pause, last) => return None,
            Some((_, pause)) => Some(MAX_UPKEEP_PAUSE.min(pause * 4)),
            None => Some(SECOND),
        };
        schedule.upkeep = pause.map(|pause| (now, pause));
        pause.map(|pause| pause == SECOND)
    }
}

impl TokenService {
    /// A check that only a read sent from now on is fresh for.
    pub(crate) fn check_from_now(&self) -> Check {
        self.0.follower.view().begin_check(self.now(), Duration::ZERO)
    }

    /// Reads the log for `check`, and makes or renews it if that is due.
    pub(super) async fn follow_log(&self, store: &mut Store<'_>, check: Check) {
        _ = store.counting(self.read_log(check)).await;
        self.keep_log(store).await;
    }

    /// Brings the view up to date for `check`, by a read that concurrent checks share.
    pub(crate) async fn read_log(&self, check: Check) -> Result<(), Error> {
        let (service, was_failing) = (self.clone(), self.0.follower.is_failing());
        let run = async move |checks: Vec<Check>| {
            let follower = &service.0.follower;
            follower.schedule().is_busy = checks.len() > 1;
            // The read that they have waited for may have served them, or shown that none will.
            let are_served = checks.iter().all(|check| follower.view().is_fresh_for(check));
            if are_served || follower.is_failing() && !was_failing {
                return Ok(());
            }
            service.send_read().await
        };
        let read = self.0.follower.reads.submit(check, run);
        if self.0.max_staleness == Some(Duration::ZERO) && self.0.follower.schedule().is_busy {
            // Checks that are about to arrive share this read, instead of waiting for the next. For a
            // lone check, this would only wake another thread.
            yield_now().await;
        }
        read.await
    }

    async fn send_read(&self) -> Result<(), Error> {
        let (follower, mut store) = (&self.0.follower, self.store_to_read()?);
        let read = follower.view_mut().begin_read(self.now());
        // Half, so that a check can still ask about its token if this fails.
        let outcome = store.load_change_log(TimeBudget::Half).await.map(|found| {
            let log = found.as_ref().and_then(ChangeLog::read);
            follower.view_mut().finish_read(read, log, self.now());
        });
        let was_failing = {
            let mut schedule = follower.schedule();
            schedule.last_read_at = Some(self.now());
            std::mem::replace(&mut schedule.is_failing, outcome.is_err())
        };
        if let (Err(error), false) = (&outcome, was_failing) {
            let message = "cannot read the change log, so live checks ask the store";
            tracing::warn!(target: "tokenwheel", %error, "{message}");
        }
        outcome
    }

    /// Only one caller waits for this write, since writes can stall while reads go on.
    pub(crate) async fn keep_log(&self, store: &mut Store<'_>) {
        let Some(is_first) = self.0.follower.claim_upkeep(self.now()) else { return };
        match Box::pin(change_log::keep(store, &*self.0.random)).await {
            Ok(()) => _ = store.counting(self.read_log(self.check_from_now())).await,
            Err(error) if is_first => {
                let message = "cannot write the change log; unless another instance keeps it, live \
                               checks ask the store";
                tracing::warn!(target: "tokenwheel", %error, "{message}");
            }
            Err(_) => {}
        }
    }
}
