//! Which sessions a login ends to keep within `max_per_user`.
//!
//! Clocks cannot say which of two logins came first. So a login lists the subject's sessions before
//! it stores its own, and ranks itself after all of those. It lists them again afterwards, to find
//! logins that raced it. Racing logins then see the same order, and agree on which sessions stay.
//! The exception is a session that is refreshed meanwhile: they may rank it differently, and end
//! one session too many.

use std::collections::HashSet;

use chrono::TimeDelta;

use super::StoredSession;
use crate::limits::CLOCK_MARGIN;
use crate::store::{Record, RecordId};

/// How many sessions one login ends at most. Each takes a round trip; later logins end the rest.
const MAX_PER_LOGIN: usize = 64;

/// The sessions that a login found before it stored its own.
pub(crate) struct PriorSessions(HashSet<RecordId>);

impl PriorSessions {
    /// Also moves the last use of `new` to just after theirs, by at most the margin for clocks.
    pub(crate) fn rank_after(new: &mut StoredSession, sessions: Vec<StoredSession>) -> Self {
        let theirs = sessions.iter().map(|it| it.state.last_use()).max();
        let now = new.state.refreshed_at;
        let after_theirs = theirs.map_or(now, |last| last + TimeDelta::microseconds(1));
        new.state.refreshed_at = after_theirs.clamp(now, now + CLOCK_MARGIN);
        new.record = new.record_with(&new.state, new.record.expires_at);
        Self(sessions.into_iter().map(|it| it.record.id).collect())
    }

    /// The `live` sessions to end: first those that `new` replaces, and then the least recently
    /// used. Only a login that raced `new` can rank above it.
    pub(crate) fn to_evict<'a>(
        &self,
        most: u32,
        new: &StoredSession,
        replaced: &[RecordId],
        live: &'a [StoredSession],
    ) -> Vec<&'a Record> {
        let mut ranked = Vec::from_iter(live);
        ranked.sort_by_cached_key(|StoredSession { record, state, .. }| {
            let (is_prior, last_use) = (self.0.contains(&record.id), state.last_use());
            let rank = if is_prior { new.state.last_use().min(last_use) } else { last_use };
            (!replaced.contains(&record.id), rank, !is_prior, last_use, &record.id)
        });
        ranked.truncate(live.len().saturating_sub(most as usize).min(MAX_PER_LOGIN));
        ranked.into_iter().map(|session| &session.record).collect()
    }
}
