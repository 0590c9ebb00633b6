//! What this instance knows of the store's changes.

use std::time::Duration;

use super::moment::Moment;
use crate::store::{Changes, Shard};

/// No proof outlasts this, so the changes since an older cursor are not worth reading.
const MAX_CURSOR_AGE: Duration = Duration::from_secs(60);

/// How long checks do without the changes, after a read that brought none.
const RETRY_PAUSE: Duration = Duration::from_millis(250);

pub(super) struct View {
    /// Rises each time that this instance learns of a change.
    version: u64,
    /// The version at which each shard last changed. With little memory, shards share places.
    changed_at: Vec<u64>,
    /// The version at which any shard may have changed.
    flushed_at: u64,
    pub(super) flushes: u64,
    reads_sent: u64,
    last_report: Option<Report>,
    /// When the last read ended, if it brought no report.
    failed_at: Option<Moment>,
}

/// One read of the changes. It reports every write that the store had confirmed when it was sent.
pub(super) struct Read {
    number: u64,
    sent_at: Moment,
    pub(super) cursor: Option<String>,
}

struct Report {
    /// With the cursor for the next one.
    read: Read,
    took: Duration,
}

/// One live check, and how old a read may be for it.
#[derive(Clone, Copy)]
pub(super) struct Check {
    pub(super) began_at: Moment,
    /// Clocks are too coarse to tell whether a read was sent after the check began.
    reads_before: u64,
    window: Duration,
}

impl View {
    /// A view that takes at most about `bytes`.
    pub(super) fn new(bytes: usize) -> Self {
        Self {
            version: 0,
            changed_at: vec![0; (bytes / size_of::<u64>()).clamp(1, 1 << 16)],
            flushed_at: 0,
            flushes: 0,
            reads_sent: 0,
            last_report: None,
            failed_at: None,
        }
    }

    pub(super) fn version(&self) -> u64 {
        self.version
    }

    pub(super) fn changed_at(&self, shard: Shard) -> u64 {
        self.changed_at[self.place_of(shard)]
    }

    pub(super) fn flushed_at(&self) -> u64 {
        self.flushed_at
    }

    pub(super) fn begin_check(&self, began_at: Moment, window: Duration) -> Check {
        Check { began_at, reads_before: self.reads_sent, window }
    }

    /// Whether the last report's read was sent within the window before `check` began, or later.
    pub(super) fn is_fresh_for(&self, check: &Check) -> bool {
        self.last_report.as_ref().is_some_and(|Report { read, .. }| {
            read.number > check.reads_before || check.began_at.since(read.sent_at) < check.window
        })
    }

    /// Whether the next read can be expected to keep the proofs good.
    pub(super) fn is_following(&self, now: Moment) -> bool {
        self.failed_at.is_none() && self.cursor(now).is_some()
    }

    pub(super) fn has_just_failed(&self, now: Moment) -> bool {
        self.failed_at.is_some_and(|at| now.since(at) < RETRY_PAUSE)
    }

    /// Whether the next read must be sent now, to be answered before the last one's window closes.
    pub(super) fn is_read_due(&self, now: Moment, window: Duration) -> bool {
        let is_due = |Report { read, took }: &Report| {
            now.since(read.sent_at) >= window - (window / 5 + *took).min(window / 2)
        };
        self.last_report.as_ref().is_some_and(is_due) && !self.has_just_failed(now)
    }

    /// Call this before the read is sent. Only one read may be under way.
    pub(super) fn begin_read(&mut self, sent_at: Moment) -> Read {
        self.reads_sent += 1;
        Read { number: self.reads_sent, sent_at, cursor: self.cursor(sent_at).cloned() }
    }

    /// A failure is a doubt too: the server that answers next may be another.
    pub(super) fn finish_read(&mut self, read: Read, changes: Changes, now: Moment) {
        self.note_changes(changes.shards);
        if self.failed_at.take().is_some() || read.cursor.is_none() || !changes.is_complete {
            self.flushed_at = self.version;
            self.flushes += u64::from(read.cursor.is_some());
        }
        let took = now.since(read.sent_at);
        self.last_report =
            Some(Report { read: Read { cursor: Some(changes.cursor), ..read }, took });
    }

    /// Returns whether the read before it had failed too.
    pub(super) fn fail_read(&mut self, now: Moment) -> bool {
        self.failed_at.replace(now).is_some()
    }

    pub(super) fn note_changes(&mut self, shards: impl IntoIterator<Item = Shard>) {
        self.version += 1;
        for shard in shards {
            let place = self.place_of(shard);
            self.changed_at[place] = self.version;
        }
    }

    fn cursor(&self, now: Moment) -> Option<&String> {
        let Report { read, .. } = self.last_report.as_ref()?;
        read.cursor.as_ref().filter(|_| now.since(read.sent_at) < MAX_CURSOR_AGE)
    }

    fn place_of(&self, shard: Shard) -> usize {
        usize::from(u16::from_be_bytes(shard.0)) % self.changed_at.len()
    }
}
