//! What can go wrong in a run.

use std::time::Duration;

use chrono::TimeDelta;

use super::link::MAX_SKEW;
use super::run::Run;

impl Run {
    pub(super) fn disturb(&mut self) {
        match self.below(24) {
            0..6 => self.drop_a_call(),
            6..10 => self.upset_a_clock(self.below(4), [30, 1000, 11_000][self.below(3)]),
            10..13 => self.fail_over(),
            13..16 => self.server.get().history += 1,
            16..18 => self.set_away(true),
            18..20 => self.server.get().are_changes_away = true,
            20..23 => self.bypass(self.token()),
            _ => self.advance(Duration::from_secs(61)),
        }
    }

    pub(super) fn heal(&mut self) {
        self.set_away(false);
        self.server.get().are_changes_away = false;
    }

    pub(super) fn drop_a_call(&mut self) {
        let index = self.below(self.tasks.len().max(1));
        if self.tasks.get(index).is_some_and(|task| !task.is_spawned) {
            self.tasks.remove(index);
        }
    }

    /// Time passes, and one of the instance's clocks misses it. Half of the instances are frozen, with
    /// their monotonic clocks, and the others have their wall clocks set back.
    pub(super) fn upset_a_clock(&mut self, instance: usize, millis: u64) {
        let span = Duration::from_millis(millis);
        self.advance(span);
        let mut clocks = self.instances[instance].link.clocks();
        match instance % 2 {
            0 => clocks.frozen_for += span,
            _ => clocks.skew = (clocks.skew - TimeDelta::from_std(span).unwrap()).max(-MAX_SKEW),
        }
    }

    /// SQL by hand ends the token's session, or the store evicts it.
    pub(super) fn bypass(&mut self, token: usize) {
        self.now();
        let (sid, is_evicted) = (self.tokens[token].claims.sid.clone(), self.below(2) == 0);
        let mut records = self.server.get().snapshot();
        records.retain_mut(|record| {
            let is_hit = Some(record.id.as_str()) == sid.as_deref();
            record.revoked |= is_hit;
            !(is_hit && is_evicted)
        });
        self.server.get().restore(&records);
        self.server.get().has_hidden_writes = true;
        self.now();
    }

    /// To a replica that lags. On a cluster, the node with the changes may be another one.
    fn fail_over(&mut self) {
        let (copied, records) = self.replica.clone();
        self.now();
        {
            let server = &mut *self.server.get();
            server.restore(&records);
            (server.has_lost_writes, server.has_hidden_writes) = (true, server.rng.u8(..4) == 0);
            server.history += u32::from(!server.has_hidden_writes);
        }
        self.tokens.iter_mut().for_each(|it| it.changes.retain(|(at, _)| at.step < copied.step));
        self.failovers += 1;
        self.replica = (self.now(), records);
    }

    fn set_away(&mut self, is_away: bool) {
        self.away_since = is_away.then(|| self.away_since.unwrap_or_else(|| self.now()));
        self.server.get().is_away = is_away;
    }
}
