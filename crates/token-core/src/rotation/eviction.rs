//! Which sessions a login ends to keep within `max_per_user`.
//!
//! Clocks cannot say which of two logins came first. So a login lists the subject's sessions before
//! it stores its own, and counts as used later than all of those. It lists them again afterwards, to
//! find logins that raced it. All that race then see one order, and agree on who stays. The exception
//! is a session that is refreshed meanwhile: they may rank it differently, and end one too many.

use std::collections::HashSet;

use chrono::TimeDelta;

use super::StoredSession;
use crate::limits::CLOCK_MARGIN;
use crate::store::{Record, RecordId};

/// How many sessions one login ends at most. Each takes a round trip; later logins end the rest.
const MOST_PER_LOGIN: usize = 64;

/// The sessions that a login found before it stored its own.
pub(crate) struct Earlier(HashSet<RecordId>);

impl Earlier {
    /// Also dates the use of `new` after theirs, unless a clock is further off than clocks may be.
    pub(crate) fn than(new: &mut StoredSession, sessions: Vec<StoredSession>) -> Self {
        let after_theirs = sessions.iter().map(|it| it.last_use + TimeDelta::microseconds(1)).max();
        let now = new.last_use;
        new.last_use = after_theirs.unwrap_or(now).clamp(now, now + CLOCK_MARGIN);
        new.state.last_used_at = new.last_use;
        new.record.state = new.state.encode();
        Self(sessions.into_iter().map(|it| it.record.id).collect())
    }

    /// Those of the `live` sessions to end: the one that `new` replaces, if that still lives, and
    /// then the least recently used. Only a login that raced `new` can outrank it.
    pub(crate) fn beyond<'a>(
        &self,
        most: u32,
        new: &StoredSession,
        replaced: Option<&RecordId>,
        live: &'a [StoredSession],
    ) -> Vec<&'a Record> {
        let mut ranked = Vec::from_iter(live);
        ranked.sort_by_cached_key(|StoredSession { record, last_use, .. }| {
            let is_earlier = self.0.contains(&record.id);
            let rank = if is_earlier { new.last_use.min(*last_use) } else { *last_use };
            (Some(&record.id) != replaced, rank, !is_earlier, last_use, &record.id)
        });
        ranked.truncate(live.len().saturating_sub(most as usize).min(MOST_PER_LOGIN));
        ranked.into_iter().map(|session| &session.record).collect()
    }
}
