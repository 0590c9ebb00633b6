//! The port for time.

use std::sync::{Arc, LazyLock, Mutex, MutexGuard, OnceLock};
use std::time::{Duration, Instant};

use chrono::{DateTime, TimeDelta, Utc};

use crate::lock::lock;

/// Tells the time. The service, generators and validators each take one, so that no test has to
/// sleep until a token expires.
#[auto_impl::auto_impl(Arc)]
pub trait Clock: Send + Sync {
    /// The current time.
    fn now(&self) -> DateTime<Utc>;

    /// The time since some fixed moment, for timeouts. Setting the wall clock does not move it. The
    /// default is the system's.
    fn monotonic_time(&self) -> Duration {
        static START: LazyLock<Instant> = LazyLock::new(Instant::now);
        START.elapsed()
    }
}

/// The system's clock: the default everywhere.
#[derive(Debug, Clone, Copy, Default)]
pub struct SystemClock;

impl Clock for SystemClock {
    fn now(&self) -> DateTime<Utc> {
        Utc::now()
    }
}

/// The clock that a service will be built with, for parts that are made before it. Until then it is
/// the system's.
#[derive(Clone, Default)]
pub(crate) struct ServiceClock(pub(crate) Arc<OnceLock<Arc<dyn Clock>>>);

impl Clock for ServiceClock {
    fn now(&self) -> DateTime<Utc> {
        self.0.get().map_or_else(Utc::now, |clock| clock.now())
    }
}

/// A clock for tests that moves only when told to. Its clones share one time.
#[derive(Debug, Clone)]
pub struct ManualClock(Arc<Mutex<Times>>);

#[derive(Debug)]
struct Times {
    wall: DateTime<Utc>,
    /// The sum of the steps forwards.
    monotonic: Duration,
}

impl ManualClock {
    /// A clock that stands at `start`.
    pub fn new(start: DateTime<Utc>) -> Self {
        Self(Arc::new(Mutex::new(Times { wall: start, monotonic: Duration::ZERO })))
    }

    /// Moves the clock, backwards if `step` is negative.
    pub fn advance(&self, step: TimeDelta) {
        let mut times = self.times();
        times.wall += step;
        times.monotonic += step.to_std().unwrap_or_default();
    }

    fn times(&self) -> MutexGuard<'_, Times> {
        lock(&self.0)
    }
}

impl Clock for ManualClock {
    fn now(&self) -> DateTime<Utc> {
        self.times().wall
    }

    fn monotonic_time(&self) -> Duration {
        self.times().monotonic
    }
}
