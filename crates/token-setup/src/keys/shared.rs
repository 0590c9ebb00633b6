//! The current snapshot, which requests read and the watcher threads replace.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use arc_swap::{ArcSwap, Guard};
use token_core::{Clock, Error};

use super::active_keys::{ALWAYS, ActiveKeys, Sources};
use super::key_config::KeyConfig;
use super::snapshot::{SharedClock, Snapshot};

pub(super) struct Shared {
    pub(super) config: KeyConfig,
    clock: SharedClock,
    /// Never held over a read or a fetch.
    sources: Mutex<Sources>,
    snapshot: ArcSwap<Snapshot>,
}

impl Shared {
    pub(super) fn new(
        config: KeyConfig,
        sources: Sources,
        clock: SharedClock,
    ) -> Result<Self, Error> {
        let snapshot = ArcSwap::from_pointee(snapshot_of(&config, &sources, &clock)?);
        Ok(Self { config, clock, sources: sources.into(), snapshot })
    }

    pub(super) fn now(&self) -> i64 {
        self.clock.now().timestamp()
    }

    pub(super) fn sources(&self) -> MutexGuard<'_, Sources> {
        self.sources.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The current snapshot. It is rebuilt first if a key has become active or has expired since.
    pub(super) fn snapshot(&self) -> Result<Guard<Arc<Snapshot>>, Error> {
        let is_current =
            |snapshot: &Snapshot| snapshot.span == ALWAYS || snapshot.span.contains(&self.now());
        let snapshot = self.snapshot.load();
        if is_current(&snapshot) {
            return Ok(snapshot);
        }
        let sources = self.sources();
        if !is_current(&self.snapshot.load()) {
            self.renew(&sources)?;
        }
        Ok(self.snapshot.load())
    }

    /// Changes the sources and replaces the snapshot. After an error, neither has changed.
    pub(super) fn change(&self, edit: impl FnOnce(&mut Sources)) -> Result<(), Error> {
        let mut sources = self.sources();
        let mut changed = sources.clone();
        edit(&mut changed);
        self.renew(&changed)?;
        *sources = changed;
        Ok(())
    }

    fn renew(&self, sources: &Sources) -> Result<(), Error> {
        let snapshot = snapshot_of(&self.config, sources, &self.clock)?
            .reuse_verifiers_of(&self.snapshot.load());
        self.snapshot.store(snapshot.into());
        Ok(())
    }
}

fn snapshot_of(
    config: &KeyConfig,
    sources: &Sources,
    clock: &SharedClock,
) -> Result<Snapshot, Error> {
    let keys = ActiveKeys::at(sources, clock.now().timestamp())?;
    match config.formats.iter().find(|format| !format.has_key_in(&keys.verifying)) {
        Some(format) if sources.fetched.is_none() => Err(format.lacks_key()),
        _ => Snapshot::new(config, keys, clock),
    }
}
