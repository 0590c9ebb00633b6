//! The port, method by method.

use std::time::Duration;

use chrono::{DateTime, TimeDelta};
use token_core::RefreshTokenMetadata;
use token_core::store::{Call, Record, Scope};

use super::Outcome;
use crate::rig::{AWKWARD, HOUR, Rig, unique};

cases! {
    "port":
    every_field_comes_back,
    the_largest_state_comes_back,
    a_record_may_last_until_the_year_9999,
    several_records_load_as_each_does_alone,
    an_id_in_use_is_not_overwritten,
    an_expired_id_can_be_used_again,
    a_swap_replaces_in_place,
    a_swap_compares_before_it_sets,
    a_swap_to_a_new_id_leaves_the_old_record_spent,
    a_swap_to_an_id_in_use_changes_nothing,
    a_list_holds_the_subjects_live_records,
    each_scope_ends_its_own_records,
    a_revocation_holds_for_a_slower_clock,
    texts_are_no_patterns,
    a_purge_is_bounded_and_takes_only_the_expired,
}

async fn every_field_comes_back(rig: Rig) -> Outcome {
    let text = format!("{}{AWKWARD}", unique());
    let longest = format!("{}{}x", unique(), "é".repeat(111));
    let metadata = RefreshTokenMetadata {
        user_agent: Some(AWKWARD.repeat(16)),
        ip_address: Some(String::new()),
        device_id: None,
        created_at: DateTime::from_timestamp_nanos(1_700_000_000_123_456_789),
    };
    let last_day = DateTime::from_timestamp_micros(253_402_300_000_000_001).expect("a date");
    for record in [
        Record { state: AWKWARD.to_owned(), metadata, ..rig.session(&text) },
        Record { expires_at: last_day, ..rig.token(&text, &text) },
        rig.token(&longest, &longest),
        rig.denylist_entry(),
    ] {
        assert_eq!(rig.load(&record.id).await?, None);
        let record = rig.put(record).await?;
        assert_eq!(rig.load(&record.id).await?, Some(record));
    }
    Ok(())
}

async fn the_largest_state_comes_back(rig: Rig) -> Outcome {
    // Random, so that it does not compress.
    let state = || format!("{AWKWARD}{}", [(); 128].map(|()| unique()).concat())[..4096].to_owned();
    let first = rig.put(Record { state: state(), ..rig.session(&unique()) }).await?;
    assert_eq!(rig.load(&first.id).await?.as_ref(), Some(&first));

    let next = Record { state: state(), secret_hash: unique(), ..first.clone() };
    assert!(rig.store.swap(rig.call(), &first.id, &first.secret_hash, &next).await?);
    assert_eq!(rig.store.list(rig.call(), &first.subject).await?, [next]);
    Ok(())
}

/// An API key that never expires is such a record.
async fn a_record_may_last_until_the_year_9999(rig: Rig) -> Outcome {
    let (store, subject) = (&rig.store, unique());
    let expires_at = DateTime::from_timestamp(253_402_300_799, 0).expect("a date");
    let first = rig.put(Record { expires_at, ..rig.session(&subject) }).await?;
    assert_eq!(rig.load(&first.id).await?.as_ref(), Some(&first));
    assert!(!store.insert(rig.call(), &first).await?, "it was taken for expired");

    let next = Record { secret_hash: unique(), ..first.clone() };
    assert!(store.swap(rig.call(), &first.id, &first.secret_hash, &next).await?);
    rig.put(rig.session(&subject)).await?;
    store.purge(rig.call(), 500).await?;
    let later = Call::at(expires_at - HOUR);
    assert_eq!(store.list(later, &subject).await?, [next]);

    assert_eq!(
        store.revoke_scope(later, Scope::Subject { subject: &subject, except: None }).await?,
        1
    );
    assert!(rig.load(&first.id).await?.is_some_and(|record| record.revoked));
    Ok(())
}

async fn several_records_load_as_each_does_alone(rig: Rig) -> Outcome {
    let subject = unique();
    let (session, ended) =
        (rig.put(rig.session(&subject)).await?, rig.put(rig.session(&subject)).await?);
    let (entry, token) =
        (rig.put(rig.denylist_entry()).await?, rig.put(rig.token(&subject, &subject)).await?);
    rig.store.revoke_scope(rig.call(), Scope::Record(&ended.id)).await?;
    let (no_session, no_entry) = (rig.session(&subject), rig.denylist_entry());
    for records in [
        &[&session, &entry][..],
        &[&ended, &no_entry],
        &[&no_session, &entry],
        &[&entry],
        &[&token, &no_entry, &session],
    ] {
        let (ids, mut expected) =
            (Vec::from_iter(records.iter().map(|it| it.id.clone())), Vec::new());
        for id in &ids {
            expected.extend(rig.load(id).await?);
        }
        for hint in [&*subject, "another"] {
            let found = rig.store.load_many(rig.call(), &ids, hint).await?;
            assert!(
                found.len() == expected.len() && expected.iter().all(|it| found.contains(it)),
                "{found:?}"
            );
        }
    }
    Ok(())
}

async fn an_id_in_use_is_not_overwritten(rig: Rig) -> Outcome {
    let mut first = rig.put(rig.token(&unique(), &unique())).await?;
    for revoked in [false, true] {
        if revoked {
            rig.store.revoke_scope(rig.call(), Scope::Record(&first.id)).await?;
            first.revoked = true;
        }
        for subject in [first.subject.clone(), unique()] {
            let second = Record { id: first.id.clone(), ..rig.token(&subject, &unique()) };
            assert!(!rig.store.insert(rig.call(), &second).await?);
            assert_eq!(rig.load(&first.id).await?.as_ref(), Some(&first));
            assert_eq!(rig.store.revoke_scope(rig.call(), Scope::Family(&second.family)).await?, 0);
        }
    }
    Ok(())
}

async fn an_expired_id_can_be_used_again(rig: Rig) -> Outcome {
    let (subject, old_family, family) = (unique(), unique(), unique());
    let for_insert = rig.put(rig.token(&subject, &old_family)).await?;
    let for_swap = rig.put(rig.token(&unique(), &old_family)).await?;
    rig.clock.advance(HOUR);

    let live = rig.put(Record { id: for_insert.id, ..rig.token(&subject, &family) }).await?;
    assert_eq!(rig.store.revoke_scope(rig.call(), Scope::Family(&old_family)).await?, 0);
    let next = Record { id: for_swap.id, ..rig.token(&subject, &family) };
    assert!(rig.store.swap(rig.call(), &live.id, "", &next).await?);
    assert_eq!(rig.load(&next.id).await?, Some(next));
    Ok(())
}

async fn a_swap_replaces_in_place(rig: Rig) -> Outcome {
    let old = rig.put(rig.session(&unique())).await?;
    let next =
        Record { id: old.id.clone(), expires_at: rig.after(HOUR * 2), ..rig.session(&old.subject) };
    assert!(rig.store.swap(rig.call(), &old.id, &old.secret_hash, &next).await?);

    rig.clock.advance(HOUR);
    assert_eq!(rig.load(&old.id).await?.as_ref(), Some(&next));
    assert_eq!(rig.store.list(rig.call(), &old.subject).await?, [next]);
    Ok(())
}

async fn a_swap_compares_before_it_sets(rig: Rig) -> Outcome {
    let mut old = rig.put(rig.session(&unique())).await?;
    let (id, hash) = (old.id.clone(), old.secret_hash.clone());
    let next = Record { secret_hash: unique(), ..old.clone() };
    let swap = async |call, hash: &str, next: Record| rig.store.swap(call, &id, hash, &next).await;

    for wrong in [&unique(), "", &hash[..8], &hash.to_uppercase()] {
        assert!(!swap(rig.call(), wrong, next.clone()).await?, "swapped on another hash");
    }
    let stranger = Record { subject: unique(), ..next.clone() };
    assert!(!swap(rig.call(), &hash, stranger).await?, "swapped for another subject");
    let stranger = Record { family: unique(), ..next.clone() };
    assert!(!swap(rig.call(), &hash, stranger).await?, "swapped for another family");
    assert!(!swap(Call::at(old.expires_at), &hash, next.clone()).await?, "swapped when expired");

    rig.store.revoke_scope(rig.call(), Scope::Record(&id)).await?;
    old.revoked = true;
    assert!(!swap(rig.call(), &hash, next).await?, "swapped when revoked");
    assert_eq!(rig.load(&id).await?, Some(old));

    let unknown = rig.session(&unique());
    assert!(!rig.store.swap(rig.call(), &unknown.id, &unknown.secret_hash, &unknown).await?);
    assert_eq!(rig.load(&unknown.id).await?, None);
    Ok(())
}

async fn a_swap_to_a_new_id_leaves_the_old_record_spent(rig: Rig) -> Outcome {
    let old = rig.put(rig.token(&unique(), &unique())).await?;
    rig.clock.advance(TimeDelta::minutes(1));
    let next = rig.token(&old.subject, &old.family);
    assert!(rig.store.swap(rig.call(), &old.id, "", &next).await?);

    assert_eq!(rig.load(&old.id).await?, Some(Record { revoked: true, ..old.clone() }));
    assert_eq!(rig.store.list(rig.call(), &old.subject).await?, [next]);
    assert_eq!(rig.store.revoke_scope(rig.call(), Scope::Family(&old.family)).await?, 1);
    Ok(())
}

async fn a_swap_to_an_id_in_use_changes_nothing(rig: Rig) -> Outcome {
    let old = rig.put(rig.token(&unique(), &unique())).await?;
    for subject in [old.subject.clone(), unique()] {
        let holder = rig.put(rig.token(&subject, &unique())).await?;
        let next = Record { id: holder.id.clone(), ..rig.token(&old.subject, &old.family) };
        assert!(!rig.store.swap(rig.call(), &old.id, "", &next).await?);
        assert_eq!(rig.load(&old.id).await?.as_ref(), Some(&old));
        assert_eq!(rig.load(&holder.id).await?, Some(holder));
    }
    Ok(())
}

async fn a_list_holds_the_subjects_live_records(rig: Rig) -> Outcome {
    let subject = unique();
    rig.put(rig.session(&subject)).await?;
    rig.clock.advance(HOUR);
    let revoked = rig.put(rig.session(&subject)).await?;
    rig.store.revoke_scope(rig.call(), Scope::Record(&revoked.id)).await?;
    rig.put(rig.session(&unique())).await?;
    let session = rig.put(rig.session(&subject)).await?;
    let token = rig.put(rig.token(&subject, &unique())).await?;

    let mut listed = rig.store.list(rig.call(), &subject).await?;
    listed.sort_by(|a, b| a.id.cmp(&b.id));
    assert_eq!(listed, [session, token]);
    Ok(())
}

async fn each_scope_ends_its_own_records(rig: Rig) -> Outcome {
    let (subject, other, family) = (unique(), unique(), unique());
    let single = rig.put(rig.session(&subject)).await?;
    let spared = rig.put(rig.session(&subject)).await?;
    let bystander = rig.put(rig.token(&other, &unique())).await?;
    rig.put(rig.token(&subject, &family)).await?;
    rig.put(rig.token(&other, &family)).await?;
    rig.put(rig.token(&subject, &unique())).await?;
    rig.put(rig.session(&subject)).await?;

    for (scope, ended) in [
        (Scope::Record(&single.id), 1),
        (Scope::Record(&rig.token(&subject, &family).id), 0),
        (Scope::Family(&family), 2),
        (Scope::Subject { subject: &subject, except: Some(&spared.id) }, 2),
    ] {
        assert_eq!(rig.store.revoke_scope(rig.call(), scope).await?, ended, "{scope:?}");
        assert_eq!(rig.store.revoke_scope(rig.call(), scope).await?, 0, "{scope:?} again");
    }
    assert_eq!(rig.store.list(rig.call(), &subject).await?, [spared]);
    assert_eq!(rig.store.list(rig.call(), &other).await?, [bystander]);
    assert_eq!(rig.load(&single.id).await?, Some(Record { revoked: true, ..single }));
    Ok(())
}

async fn a_revocation_holds_for_a_slower_clock(rig: Rig) -> Outcome {
    for which in 0..3 {
        let record = rig.put(rig.token(&unique(), &unique())).await?;
        let by_subject = Scope::Subject { subject: &record.subject, except: None };
        let scope = [Scope::Record(&record.id), Scope::Family(&record.family), by_subject][which];

        let fast = Call::at(record.expires_at);
        assert_eq!(rig.store.revoke_scope(fast, scope).await?, 0, "counted an expired record");
        let next = rig.token(&record.subject, &record.family);
        assert!(!rig.store.swap(rig.call(), &record.id, "", &next).await?, "{scope:?}");
    }
    Ok(())
}

async fn texts_are_no_patterns(rig: Rig) -> Outcome {
    let stem = unique();
    let record = rig.put(rig.token(&format!("{stem}ab"), &format!("{stem}ab"))).await?;
    for ending in ["", "%", "*", "a_", "a?", "[a]b", "AB", "ab ", "áb", "ab' OR '1'='1", "{ab}"] {
        let text = format!("{stem}{ending}");
        assert_eq!(rig.store.list(rig.call(), &text).await?, [], "{ending}");
        for scope in [Scope::Family(&text), Scope::Subject { subject: &text, except: None }] {
            assert_eq!(rig.store.revoke_scope(rig.call(), scope).await?, 0, "{scope:?}");
        }
    }
    assert_eq!(rig.load(&record.id).await?, Some(record));
    Ok(())
}

async fn a_purge_is_bounded_and_takes_only_the_expired(rig: Rig) -> Outcome {
    let subject = unique();
    let mut spent = rig.put(rig.token(&subject, &unique())).await?;
    rig.store.revoke_scope(rig.call(), Scope::Record(&spent.id)).await?;
    spent.revoked = true;
    let kept = [spent, rig.put(rig.session(&subject)).await?, rig.put(rig.denylist_entry()).await?];
    let mut expired = Vec::new();
    for record in [rig.session(&subject), rig.token(&subject, &unique()), rig.denylist_entry()] {
        expired.push(rig.put(Record { expires_at: rig.after(-HOUR), ..record }).await?);
    }

    assert!(rig.store.purge(rig.call(), 2).await? <= 2, "purged past the limit");
    while rig.store.purge(rig.call(), 500).await? > 0 {}

    for record in expired {
        // A store that expires records by itself may need a moment.
        let mut patience = 0..200;
        while rig.load(&record.id).await?.is_some() {
            assert!(patience.next().is_some(), "{record:?} outlived the purge");
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }
    for record in kept {
        assert_eq!(rig.load(&record.id).await?, Some(record));
    }
    Ok(())
}
