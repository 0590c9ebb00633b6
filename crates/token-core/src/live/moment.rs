//! The time, by both clocks.

use std::time::Duration;

use chrono::{DateTime, Utc};

use crate::Clock;

#[derive(Clone, Copy)]
pub(crate) struct Moment {
    pub(crate) wall: DateTime<Utc>,
    pub(crate) monotonic: Duration,
}

impl Moment {
    pub(crate) fn of(clock: &dyn Clock) -> Self {
        Self { wall: clock.now(), monotonic: clock.monotonic_time() }
    }

    /// Whether less than `limit` has passed since `earlier` by both clocks. The wall clock can be set
    /// back, and the monotonic one stands still while a machine is suspended.
    pub(crate) fn is_within(self, limit: Duration, earlier: Self) -> bool {
        let by_wall = (self.wall - earlier.wall).to_std().unwrap_or_default();
        self.monotonic.saturating_sub(earlier.monotonic).max(by_wall) < limit
    }
}
