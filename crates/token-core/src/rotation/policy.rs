//! The validated settings that rotation follows.

use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};

use crate::limits::storable;
use crate::{Error, Grant, RefreshTokenConfig, SessionConfig};

/// The grace period of the device that rotated, where none is set.
const DEFAULT_GRACE: TimeDelta = TimeDelta::seconds(10);

#[derive(Debug, Clone, Copy)]
pub(crate) struct Policy {
    pub(crate) enabled: bool,
    pub(crate) rotate: bool,
    pub(crate) detect_reuse: bool,
    /// `None` if neither the settings nor the grant set one.
    grace: Option<TimeDelta>,
    pub(crate) max_per_user: Option<u32>,
    pub(crate) max_api_keys: u32,
    pub(super) lifetime: TimeDelta,
    max_lifetime: Option<TimeDelta>,
    has_grant: bool,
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
            grace: sessions.grace_secs().map(TimeDelta::seconds),
            max_per_user: sessions.max_per_user,
            max_api_keys: sessions.max_api_keys,
            lifetime: TimeDelta::seconds(tokens.lifetime_secs),
            max_lifetime: sessions.max_lifetime_secs.map(TimeDelta::seconds),
            has_grant: false,
        })
    }

    /// The policy of a session with this grant, whose times must be in range.
    pub(crate) fn with_grant(self, grant: Option<&Grant>) -> Self {
        let Some(grant) = grant else { return self };
        let longest = grant.max_lifetime_secs.map(TimeDelta::seconds);
        Self {
            grace: grant.reuse_grace_secs.map(TimeDelta::seconds).or(self.grace),
            lifetime: grant.lifetime_secs.map_or(self.lifetime, TimeDelta::seconds),
            max_lifetime: longest.into_iter().chain(self.max_lifetime).min(),
            has_grant: true,
            ..self
        }
    }

    /// A caller's grace period. One that is set holds for anyone.
    pub(super) fn grace_for(&self, is_same_device: bool) -> TimeDelta {
        self.grace.or(is_same_device.then_some(DEFAULT_GRACE)).unwrap_or_default()
    }

    /// The lifetime of an access token while the absolute timeout is far off. Under a grant it is
    /// at most half of the idle timeout, so that an active user refreshes in time.
    pub(crate) fn access_lifetime(&self, default_lifetime: Duration) -> Duration {
        let half = Duration::from_secs((self.lifetime.num_seconds() / 2).max(1).unsigned_abs());
        if self.has_grant { default_lifetime.min(half) } else { default_lifetime }
    }

    /// The lifetime of an access token that is issued at `now`. Under a grant it is zero in the
    /// session's last second.
    pub(crate) fn access_lifetime_at(
        &self,
        default_lifetime: Duration,
        started: DateTime<Utc>,
        now: DateTime<Utc>,
    ) -> Duration {
        let left = self.cap_expiry(started, DateTime::<Utc>::MAX_UTC).timestamp() - now.timestamp();
        let left = Duration::from_secs(left.try_into().unwrap_or(0));
        if self.has_grant {
            self.access_lifetime(default_lifetime).min(left)
        } else {
            default_lifetime
        }
    }

    /// When a token issued at `now` expires, in a session that began at `started`.
    pub(crate) fn expiry(&self, started: DateTime<Utc>, now: DateTime<Utc>) -> DateTime<Utc> {
        storable(self.cap_expiry(started, now + self.lifetime))
    }

    /// `expiry`, or the absolute timeout if that comes first.
    pub(crate) fn cap_expiry(
        &self,
        started: DateTime<Utc>,
        expiry: DateTime<Utc>,
    ) -> DateTime<Utc> {
        let end = self.max_lifetime.and_then(|longest| started.checked_add_signed(longest));
        end.map_or(expiry, |end| end.min(expiry))
    }
}
