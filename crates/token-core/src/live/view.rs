//! What this instance knows of the change log.

use std::time::Duration;

use super::moment::Moment;
use crate::change_log::ChangeLog;
use crate::store::Shard;

pub(crate) struct LogView {
    /// Rises each time that this instance learns of a change.
    version: u64,
    /// The version at which each shard last changed. With little memory, shards share places. It is
    /// empty until there is a log.
    changed_at: Vec<u64>,
    places: usize,
    /// The version at which any shard may have changed.
    flushed_at: u64,
    pub(crate) flushes: u64,
    reads_sent: u64,
    /// The last read that was answered, and the log that it found.
    last_read: Option<Read>,
    log: Option<ChangeLog>,
}

/// One read of the log. It shows every change that had returned `Ok` when it was sent.
#[derive(Clone, Copy)]
pub(crate) struct Read {
    number: u64,
    sent_at: Moment,
}

/// One live check, and how old a read of the log may be for it.
#[derive(Clone, Copy)]
pub(crate) struct Check {
    began_at: Moment,
    /// Clocks are too coarse to tell whether a read was sent after the check began.
    reads_before: u64,
    max_staleness: Duration,
}

impl LogView {
    /// A view that takes at most about `bytes`.
    pub(crate) fn new(bytes: usize) -> Self {
        Self {
            version: 0,
            changed_at: Vec::new(),
            places: (bytes / size_of::<u64>()).clamp(1, 1 << 16),
            flushed_at: 0,
            flushes: 0,
            reads_sent: 0,
            last_read: None,
            log: None,
        }
    }

    pub(crate) fn version(&self) -> u64 {
        self.version
    }

    pub(super) fn changed_at(&self, shard: Shard) -> u64 {
        self.changed_at.get(self.place_of(shard)).copied().unwrap_or_default()
    }

    pub(super) fn flushed_at(&self) -> u64 {
        self.flushed_at
    }

    pub(crate) fn is_trusted(&self, now: Moment) -> bool {
        self.log.as_ref().is_some_and(|log| log.is_trusted(now.wall))
    }

    /// Whether the log is missing or should be renewed.
    pub(crate) fn needs_upkeep(&self, now: Moment) -> bool {
        self.log.as_ref().is_none_or(|log| log.needs_renewal(now.wall))
    }

    pub(crate) fn begin_check(&self, began_at: Moment, max_staleness: Duration) -> Check {
        Check { began_at, reads_before: self.reads_sent, max_staleness }
    }

    /// Whether the last read shows every change that returned `max_staleness` before `check` began.
    pub(crate) fn is_fresh_for(&self, check: &Check) -> bool {
        self.last_read.is_some_and(|read| {
            read.number > check.reads_before
                || check.began_at.is_within(check.max_staleness, read.sent_at)
        })
    }

    /// Call this before the read is sent. Only one read may be under way.
    pub(crate) fn begin_read(&mut self, sent_at: Moment) -> Read {
        self.reads_sent += 1;
        Read { number: self.reads_sent, sent_at }
    }

    pub(crate) fn finish_read(&mut self, read: Read, found: Option<ChangeLog>, now: Moment) {
        // Once the earlier log is near its expiry, a writer may have skipped it, even if someone has
        // renewed it since.
        let earlier = self.log.as_ref().filter(|log| log.is_trusted(now.wall));
        match earlier.zip(found.as_ref()).and_then(|(earlier, log)| log.changes_since(earlier)) {
            Some(shards) => self.note_changes(&shards),
            None => self.flush(),
        }
        if found.is_some() && self.changed_at.is_empty() {
            self.changed_at = vec![0; self.places];
        }
        (self.last_read, self.log) = (Some(read), found.filter(|log| log.is_trusted(now.wall)));
    }

    pub(crate) fn note_changes(&mut self, shards: &[Shard]) {
        self.version += 1;
        for &shard in shards {
            let place = self.place_of(shard);
            // Before the first log there is no place, and no proof that could pass.
            if let Some(changed_at) = self.changed_at.get_mut(place) {
                *changed_at = self.version;
            }
        }
    }

    fn flush(&mut self) {
        self.version += 1;
        self.flushed_at = self.version;
        self.flushes += u64::from(self.log.is_some());
    }

    fn place_of(&self, shard: Shard) -> usize {
        usize::from(u16::from_be_bytes(shard.0)) % self.places
    }
}
