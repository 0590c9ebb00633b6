//! Erasure, for a store that has it.

use token_core::Error;
use token_core::store::{Call, Record, RecordStore, Scope, Shard};

use super::Outcome;
use crate::rig::{AWKWARD, HOUR, Rig, at_once, unique};

cases! {
    "erase":
    live_and_ended_records_go,
    a_record_that_is_not_meant_stays,
    other_subjects_stay_even_in_the_same_shard_and_family,
    an_erased_id_and_family_can_be_used_again,
    a_crowd_goes_around_a_crowd_that_stays,
    no_later_change_is_hidden,
}

async fn erase(rig: &Rig, subject: &str) -> Result<u64, Error> {
    rig.store.erase(rig.call().for_write(true), subject, &|_| true).await
}

/// Stores records in every state, and returns them as they are then.
async fn history(rig: &Rig, subject: &str, family: &str) -> Result<Vec<Record>, Error> {
    let mut records = Vec::new();
    for new in
        [&(|| rig.session(subject)) as &(dyn Fn() -> Record + Sync), &|| rig.token(subject, family)]
    {
        let (live, ended) = (rig.put(new()).await?, rig.put(new()).await?);
        rig.store.revoke_scope(rig.call(), Scope::Record(&ended.id)).await?;
        // Stored a day ago by its own clock, so that a store with a TTL still has it.
        let expired = Record { expires_at: rig.after(-HOUR), ..new() };
        assert!(rig.store.insert(Call::at(rig.after(-HOUR * 24)), &expired).await?);
        records.extend([live, Record { revoked: true, ..ended }, expired]);
    }
    let (spent, next) = (rig.put(rig.token(subject, family)).await?, rig.token(subject, family));
    assert!(rig.store.swap(rig.call(), &spent.id, "", &next).await?);
    records.extend([Record { revoked: true, ..spent }, next]);
    Ok(records)
}

/// As an instance sees it whose clock is so slow that nothing has expired.
async fn load(rig: &Rig, record: &Record) -> Result<Option<Record>, Error> {
    rig.store.load(Call::at(rig.after(-HOUR * 2)), &record.id).await
}

async fn assert_kept(rig: &Rig, records: &[Record]) -> Outcome {
    for record in records.iter().filter(|record| record.expires_at > rig.call().now()) {
        assert_eq!(load(rig, record).await?.as_ref(), Some(record));
    }
    Ok(())
}

async fn live_and_ended_records_go(rig: Rig) -> Outcome {
    let subject = format!("{}{AWKWARD}", unique());
    let records = history(&rig, &subject, &unique()).await?;
    let mut held = 0;
    for record in &records {
        held += u64::from(load(&rig, record).await?.is_some());
    }
    assert_eq!(erase(&rig, &subject).await?, held);
    for record in &records {
        assert_eq!(load(&rig, record).await?, None);
    }
    assert_eq!(rig.store.list(rig.call(), &subject).await?, []);
    assert_eq!(erase(&rig, &subject).await?, 0);
    Ok(())
}

async fn a_record_that_is_not_meant_stays(rig: Rig) -> Outcome {
    let (subject, family) = (unique(), unique());
    let (kept, gone) =
        (history(&rig, &subject, &family).await?, history(&rig, &subject, &family).await?);
    let is_meant = |record: &Record| gone.contains(record);
    rig.store.erase(rig.call().for_write(true), &subject, &is_meant).await?;
    for record in &gone {
        assert_eq!(load(&rig, record).await?, None);
    }
    assert_kept(&rig, &kept).await?;
    assert_eq!(rig.store.list(rig.call(), &subject).await?.len(), 3);
    assert_eq!(rig.store.revoke_scope(rig.call(), Scope::Family(&family)).await?, 2);
    Ok(())
}

async fn other_subjects_stay_even_in_the_same_shard_and_family(rig: Rig) -> Outcome {
    let stem = unique();
    let subject = format!("{stem}a%*");
    let shard = Shard::of(&subject);
    let neighbour = (0..).map(|it| format!("{subject}{it}")).find(|it| Shard::of(it) == shard);
    let others =
        [neighbour.expect("a search without end"), format!("{stem}ab"), format!("{stem}A%*")];

    let mut kept = vec![rig.put(rig.denylist_entry()).await?];
    for other in &others {
        // Each shares a family with the subject, which has that family's name.
        history(&rig, &subject, other).await?;
        kept.extend(history(&rig, other, other).await?);
        kept.push(rig.put(rig.token(other, &subject)).await?);
    }
    assert!(erase(&rig, &subject).await? > 0);
    assert_kept(&rig, &kept).await?;
    for other in &others {
        assert_eq!(rig.store.list(rig.call(), other).await?.len(), 4);
        assert_eq!(rig.store.revoke_scope(rig.call(), Scope::Family(other)).await?, 2);
    }
    Ok(())
}

async fn an_erased_id_and_family_can_be_used_again(rig: Rig) -> Outcome {
    let (subject, family) = (unique(), unique());
    let first = rig.put(rig.token(&subject, &family)).await?;
    assert_eq!(erase(&rig, &subject).await?, 1);
    let second = rig.put(Record { subject: unique(), ..first }).await?;
    assert_kept(&rig, &[second]).await?;
    assert_eq!(rig.store.revoke_scope(rig.call(), Scope::Family(&family)).await?, 1);
    Ok(())
}

/// A store that reads in batches must get past a batch of which it deletes nothing.
async fn a_crowd_goes_around_a_crowd_that_stays(rig: Rig) -> Outcome {
    const WRITERS: usize = 20;
    let subject = unique();
    for state in ["stays", "goes"] {
        let write = |_| {
            let (rig, subject) = (rig.clone(), subject.clone());
            async move {
                for _ in 0..rig.rounds {
                    rig.put(Record { state: state.to_owned(), ..rig.session(&subject) }).await?;
                }
                Ok(())
            }
        };
        at_once(WRITERS, write).await.into_iter().collect::<Outcome>()?;
    }
    rig.store.revoke_scope(rig.call(), Scope::Subject { subject: &subject, except: None }).await?;

    let (call, count) = (rig.call().for_write(true), (WRITERS * rig.rounds) as u64);
    assert_eq!(rig.store.erase(call, &subject, &|record| record.state == "goes").await?, count);
    assert_eq!(erase(&rig, &subject).await?, count);
    Ok(())
}

/// A counter that is kept in the records would go back, and give a number out twice.
async fn no_later_change_is_hidden(rig: Rig) -> Outcome {
    let (store, change) = (&rig.store, rig.call().for_write(true).as_change(true));
    let session = rig.put(rig.session(&unique())).await?;
    store.revoke_scope(change, Scope::Record(&session.id)).await?;
    let before = store.changes(rig.call(), None).await?;
    assert_eq!(erase(&rig, &session.subject).await?, 1);

    let entry = rig.denylist_entry();
    assert!(store.insert(change, &entry).await?);
    if let Some(before) = before
        && let Some(found) = store.changes(rig.call(), Some(&before.cursor)).await?
    {
        let is_reported = entry.id.shard().is_some_and(|shard| found.shards.contains(&shard));
        assert!(is_reported || !found.is_complete, "{found:?}");
    }
    Ok(())
}
