//! Writing the change log: appending to it, and keeping it in existence.

use chrono::TimeDelta;

use super::{ChangeLog, LIFETIME, Name, Stamp};
use crate::limits::storable;
use crate::store::handle::StoreHandle;
use crate::store::{Record, RecordId, RecordStore, Scope, Shard, TimeBudget};
use crate::{Error, Random};

/// A swap is lost only to one that wins, so this many losses in a row take a flood of changes.
const MAX_SWAPS: usize = 100;

/// Tells every cache that `shards` have changed. Call it after the store has confirmed the change.
///
/// Without a live log nobody caches, and whoever makes the next log reads the change itself. If the
/// log cannot be written, as when Redis is full, this revokes it. That turns every cache off.
pub(crate) async fn append<S: RecordStore + ?Sized>(
    store: &mut StoreHandle<'_, S>,
    random: &dyn Random,
    shards: &[Shard],
) -> Result<(), Error> {
    if shards.is_empty() {
        return Ok(());
    }
    let mut failure = None;
    for _ in 0..MAX_SWAPS {
        let found = store.load_change_log(TimeBudget::All).await?;
        let Some(record) = found.filter(|it| it.is_live(store.now())) else { return Ok(()) };
        let Some(mut log) = ChangeLog::read(&record) else { break };
        let mut stamp = Stamp::default();
        random.fill(&mut stamp)?;
        log.push(shards, stamp);
        match replace(store, &record, &log).await {
            Ok(true) => return Ok(()),
            Ok(false) => {}
            Err(error) => {
                if failure.replace(error).is_some() {
                    break;
                }
            }
        }
    }
    store.revoke(Scope::Record(&RecordId::change_log()), TimeBudget::All).await?;
    let error = failure.map(tracing::field::display);
    let effect = "live checks ask the store for up to 20 minutes";
    tracing::warn!(target: "tokenwheel", error, "cannot append to the change log, so {effect}");
    Ok(())
}

/// Makes a log if there is none, or renews the one that there is.
pub(crate) async fn keep<S: RecordStore + ?Sized>(
    store: &mut StoreHandle<'_, S>,
    random: &dyn Random,
) -> Result<(), Error> {
    let (found, now) = (store.load_change_log(TimeBudget::Half).await?, store.now());
    let Some(record) = found.filter(|it| it.expires_at > now) else {
        let mut name = Name::default();
        random.fill(&mut name)?;
        return store.insert(&ChangeLog::new(name, now).to_record(now), |_| true).await.map(drop);
    };
    if let Some(log) = ChangeLog::read(&record).filter(|log| log.needs_renewal(now)) {
        replace(store, &record, &ChangeLog { expires_at: storable(now + LIFETIME), ..log }).await?;
    }
    Ok(())
}

/// For `doctor`: inserts and swaps a record like the log, under an id of its own, for a minute.
pub(crate) async fn try_writing<S: RecordStore + ?Sized>(
    store: &mut StoreHandle<'_, S>,
    random: &dyn Random,
) -> Result<(), Error> {
    let (mut name, now) = (Name::default(), store.now());
    random.fill(&mut name)?;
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
