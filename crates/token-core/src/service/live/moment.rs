//! The time, by both clocks.

use std::time::Duration;

use chrono::{DateTime, Utc};

#[derive(Clone, Copy)]
pub(super) struct Moment {
    pub(super) wall: DateTime<Utc>,
    pub(super) monotonic: Duration,
}

impl Moment {
    /// The time since `earlier`, by the clock that shows more. The wall clock can be set back, and
    /// the monotonic one stands still while a machine is suspended.
    pub(super) fn since(self, earlier: Self) -> Duration {
        let by_wall = (self.wall - earlier.wall).to_std().unwrap_or_default();
        self.monotonic.saturating_sub(earlier.monotonic).max(by_wall)
    }
}
