//! The report of changes, for a store that has one.

use std::collections::HashSet;
use std::sync::{Arc, Mutex};

use token_core::Error;
use token_core::store::{Call, Changes, Record, RecordStore, Scope, Shard};
use tokio::task::yield_now;

use super::Outcome;
use super::races::assert_none;
use crate::rig::{HOUR, Rig, at_once, unique};

cases! {
    "changes":
    each_kind_is_reported_and_then_no_more,
    logins_and_rotations_are_not_reported,
    a_missing_or_strange_cursor_is_incomplete,
    a_purge_hides_no_later_change,
    writers_that_commit_out_of_order_are_all_reported,
}

/// The ways to make a change.
const KINDS: usize = 4;

async fn read(rig: &Rig, cursor: Option<&str>) -> Result<Changes, Error> {
    Ok(rig.store.changes(rig.call(), cursor).await?.expect("the store stopped reporting changes"))
}

/// Makes a change, and returns its shard.
async fn change(rig: &Rig, kind: usize) -> Result<Shard, Error> {
    let (store, call, subject) = (&rig.store, rig.call().for_write(true).as_change(true), unique());
    let record = match kind % KINDS {
        0 => rig.denylist_entry(),
        _ => rig.put(rig.session(&subject)).await?,
    };
    let (id, next) = (&record.id, Record { secret_hash: unique(), ..record.clone() });
    let is_done = match kind % KINDS {
        0 => store.insert(call, &record).await?,
        1 => store.swap(call, id, &record.secret_hash, &next).await?,
        2 => store.revoke_scope(call, Scope::Record(id)).await? == 1,
        _ => {
            store.revoke_scope(call, Scope::Subject { subject: &subject, except: None }).await? == 1
        }
    };
    assert!(is_done, "a change of kind {} was not made", kind % KINDS);
    Ok(id.shard().expect("only a token has no shard"))
}

async fn each_kind_is_reported_and_then_no_more(rig: Rig) -> Outcome {
    let (mut cursor, mut shards) = (read(&rig, None).await?.cursor, Vec::new());
    for kind in 0..KINDS {
        shards.push(change(&rig, kind).await?);
        let found = read(&rig, Some(&cursor)).await?;
        assert!(found.is_complete && found.shards.contains(&shards[kind]), "{kind}: {found:?}");
        cursor = found.cursor;
    }
    // Someone else's change may have one of these shards.
    let later = read(&rig, Some(&cursor)).await?.shards;
    assert!(!shards[..KINDS - 1].iter().all(|it| later.contains(it)), "the cursor does not move");
    Ok(())
}

async fn logins_and_rotations_are_not_reported(rig: Rig) -> Outcome {
    let (cursor, mut shards) = (read(&rig, None).await?.cursor, Vec::new());
    for _ in 0..4 {
        let first = rig.put(rig.session(&unique())).await?;
        let next = Record { secret_hash: unique(), ..first.clone() };
        assert!(rig.store.swap(rig.call(), &first.id, &first.secret_hash, &next).await?);
        shards.extend(first.id.shard());
    }
    let found = read(&rig, Some(&cursor)).await?;
    assert!(found.is_complete && !shards.iter().all(|it| found.shards.contains(it)), "{found:?}");
    Ok(())
}

async fn a_missing_or_strange_cursor_is_incomplete(rig: Rig) -> Outcome {
    for cursor in [None, Some(""), Some("another store's")] {
        assert!(!read(&rig, cursor).await?.is_complete, "{cursor:?}");
    }
    Ok(())
}

/// A counter that is kept in the records would go back, and give a number out twice.
async fn a_purge_hides_no_later_change(rig: Rig) -> Outcome {
    let expired = Record { expires_at: rig.after(-HOUR), ..rig.denylist_entry() };
    assert!(rig.store.insert(Call::at(rig.after(-HOUR * 2)).as_change(true), &expired).await?);
    let cursor = read(&rig, None).await?.cursor;
    while rig.store.purge(rig.call(), 500).await? > 0 {}
    let shard = change(&rig, 0).await?;
    let found = read(&rig, Some(&cursor)).await?;
    assert!(found.shards.contains(&shard) || !found.is_complete, "{found:?}");
    Ok(())
}

/// One task reads without a pause while eight write, so many reads fall between a writer's start and
/// its commit, after a later writer's.
async fn writers_that_commit_out_of_order_are_all_reported(rig: Rig) -> Outcome {
    const WRITERS: usize = 8;
    let (total, confirmed) = (WRITERS * rig.rounds, Arc::new(Mutex::new(Vec::new())));
    let mut cursor = read(&rig, None).await?.cursor;
    let (shared, writing) = (confirmed.clone(), rig.clone());
    let writers = tokio::spawn(at_once(WRITERS, move |writer| {
        let (rig, confirmed) = (writing.clone(), shared.clone());
        async move {
            for round in 0..rig.rounds {
                let shard = change(&rig, writer + round).await?;
                confirmed.lock().expect("no writer has panicked").push(shard);
            }
            Ok(())
        }
    }));

    let (mut reported, mut missed, mut incomplete, mut is_last) = (HashSet::new(), 0, 0, false);
    while !is_last {
        is_last = writers.is_finished();
        let due = std::mem::take(&mut *confirmed.lock().expect("no writer has panicked"));
        let found = read(&rig, Some(&cursor)).await?;
        reported.extend(found.shards);
        missed += due.iter().filter(|shard| !reported.contains(shard)).count();
        (cursor, incomplete) = (found.cursor, incomplete + usize::from(!found.is_complete));
        yield_now().await;
    }
    writers.await.expect("a writer panicked").into_iter().collect::<Outcome>()?;
    assert_eq!(incomplete, 0, "a healthy store's reports were incomplete");
    assert_none(missed, total, "were not reported by a read that began after them")
}
