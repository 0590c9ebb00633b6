//! Writing the change log: appending to it, and keeping it in existence.

use chrono::TimeDelta;

use super::{ChangeLog, LIFETIME, Name, Stamp};
use crate::limits::storable;
use crate::store::handle::StoreHandle;
use crate::store::{Record, RecordId, RecordStore, Scope, Shard, TimeBudget};
use crate::{Error, Random};

/// After this many lost swaps a writer renames the log instead, which makes every cache forget
/// everything. One such swap serves all writers that are waiting.
const SWAPS_BEFORE_RENAMING: usize = 16;
const MAX_SWAPS: usize = 100;

/// Few, since a request waits for them, and another tries again soon.
const SWAPS_TO_RENEW: usize = 5;

/// Tells every cache that `shards` have changed. Call it after the store has confirmed the change.
///
/// Without a live log nobody caches, and whoever makes the next log reads the change itself. If the
/// log cannot be written, as when Redis is full, this revokes it. That turns every cache off.
pub(crate) async fn append<S: RecordStore + ?Sized>(
    store: &mut StoreHandle<'_, S>,
    random: &dyn Random,
    shards: &[Shard],
    budget: TimeBudget,
) -> Result<(), Error> {
    if shards.is_empty() {
        return Ok(());
    }
    let (mut first, mut last_tried, mut refusals, mut failure) = (None, None, 0, None);
    for attempt in 0..MAX_SWAPS {
        let found = store.load_change_log(budget).await?;
        let Some(record) = found.filter(|it| it.is_live(store.now())) else { return Ok(()) };
        // A swap that has neither won nor lost to another was refused.
        refusals += usize::from(last_tried.as_ref() == Some(&record.secret_hash));
        let Some(mut log) = ChangeLog::read(&record).filter(|_| refusals < 2) else {
            return revoke(store, budget, failure).await;
        };
        // Whatever was written since the first read was written after the change, and serves for it.
        if log.announces(shards, first.get_or_insert_with(|| log.clone())) {
            return Ok(());
        }
        if attempt < SWAPS_BEFORE_RENAMING {
            log.push(shards, fresh(random)?);
        } else {
            (log.name, log.entries) = (fresh(random)?, Vec::new());
        }
        match replace(store, &record, &log).await {
            Ok(true) => return Ok(()),
            outcome => (last_tried, failure) = (Some(record.secret_hash), outcome.err()),
        }
    }
    Err(Error::unavailable("the change log was written again each time that it was to be changed"))
}

async fn revoke<S: RecordStore + ?Sized>(
    store: &mut StoreHandle<'_, S>,
    budget: TimeBudget,
    cause: Option<Error>,
) -> Result<(), Error> {
    store.revoke(Scope::Record(&RecordId::change_log()), budget).await?;
    let error = cause.map(tracing::field::display);
    let effect = "live checks ask the store for about 20 minutes";
    tracing::warn!(target: "tokenwheel", error, "cannot append to the change log, so {effect}");
    Ok(())
}

/// Makes a log if there is none, or renews the one that there is.
pub(crate) async fn keep<S: RecordStore + ?Sized>(
    store: &mut StoreHandle<'_, S>,
    random: &dyn Random,
) -> Result<(), Error> {
    for _ in 0..SWAPS_TO_RENEW {
        let (found, now) = (store.load_change_log(TimeBudget::Half).await?, store.now());
        let Some(record) = found.filter(|it| it.expires_at > now) else {
            let log = ChangeLog::new(fresh(random)?, now);
            return store.insert(&log.to_record(now), |_| true).await.map(drop);
        };
        let Some(log) = ChangeLog::read(&record).filter(|log| log.needs_renewal(now)) else {
            break;
        };
        let renewed = ChangeLog { expires_at: storable(now + LIFETIME), ..log };
        if replace(store, &record, &renewed).await? {
            break;
        }
    }
    Ok(())
}

/// For `doctor`: inserts and swaps a record like the log, under an id of its own, for a minute.
pub(crate) async fn try_writing<S: RecordStore + ?Sized>(
    store: &mut StoreHandle<'_, S>,
    random: &dyn Random,
) -> Result<(), Error> {
    let (name, now): (Name, _) = (fresh(random)?, store.now());
    let (shard, expires_at) = (Shard::of(""), storable(now + TimeDelta::minutes(1)));
    let id = RecordId::for_session(shard, &name, None);
    let mut log = ChangeLog { expires_at, ..ChangeLog::new(name, now) };
    let first = Record { id, ..log.to_record(now) };
    store.insert(&first, |_| true).await?;
    log.push(&[shard], Stamp::default());
    match replace(store, &first, &log).await? {
        true => Ok(()),
        false => Err(Error::config("the store does not swap a record that has no subject")),
    }
}

async fn replace<S: RecordStore + ?Sized>(
    store: &mut StoreHandle<'_, S>,
    old: &Record,
    new: &ChangeLog,
) -> Result<bool, Error> {
    let next = Record { id: old.id.clone(), ..new.to_record(old.created_at) };
    store.swap(&old.id, &old.secret_hash, &next).await
}

fn fresh<const N: usize>(random: &dyn Random) -> Result<[u8; N], Error> {
    let mut bytes = [0; N];
    random.fill(&mut bytes).map(|()| bytes)
}
