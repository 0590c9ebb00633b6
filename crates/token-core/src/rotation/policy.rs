//! The settings that rotation follows, checked.

use chrono::{DateTime, TimeDelta, Utc};

use crate::limits::storable;
use crate::{Error, RefreshTokenConfig, SessionConfig};

#[derive(Debug, Clone)]
pub(crate) struct Policy {
    pub(crate) enabled: bool,
    pub(crate) rotate: bool,
    pub(crate) detect_reuse: bool,
    pub(crate) grace: TimeDelta,
    pub(crate) max_per_user: Option<u32>,
    lifetime: TimeDelta,
    max_lifetime: Option<TimeDelta>,
}

impl Policy {
    pub(crate) fn new(
        tokens: &RefreshTokenConfig,
        sessions: &SessionConfig,
    ) -> Result<Self, Error> {
        tokens.validate()?;
        sessions.validate()?;
        Ok(Self {
            enabled: tokens.enabled,
            rotate: tokens.rotate_on_refresh,
            detect_reuse: tokens.detect_reuse,
            grace: TimeDelta::seconds(sessions.reuse_grace_secs),
            max_per_user: sessions.max_per_user,
            lifetime: TimeDelta::seconds(tokens.lifetime_secs),
            max_lifetime: sessions.max_lifetime_secs.map(TimeDelta::seconds),
        })
    }

    /// When a token issued at `now` expires, in a session that began at `started`.
    pub(crate) fn expiry(&self, started: DateTime<Utc>, now: DateTime<Utc>) -> DateTime<Utc> {
        storable(self.cap(started, now + self.lifetime))
    }

    /// `expiry`, or the end of the session's longest life if that comes first.
    pub(crate) fn cap(&self, started: DateTime<Utc>, expiry: DateTime<Utc>) -> DateTime<Utc> {
        let end = self.max_lifetime.and_then(|longest| started.checked_add_signed(longest));
        end.map_or(expiry, |end| end.min(expiry))
    }
}
