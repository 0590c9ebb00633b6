//! Calls that race. Each case counts its bad rounds, so that a failure tells how often.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use token_core::{Error, RefreshTokenStorage, Refusal, Remedy, TokenPair, TokenService};
use tokio::sync::Notify;

use super::Outcome;
use crate::rig::{Rig, assert_refused, at_once, login, refresh, refresh_and, unique};

cases! {
    "races":
    one_of_many_rotations_wins,
    one_of_many_stores_gets_an_id,
    tabs_within_the_grace_time_share_one_successor,
    without_a_grace_time_one_refresh_wins_and_the_rest_are_reuse,
    no_token_outlives_its_familys_revocation,
    no_token_outlives_its_users_revocation,
    no_session_outlives_its_logout,
    no_session_outlives_a_logout_everywhere,
    overlapping_revocations_count_each_token_once,
    no_token_of_a_crowd_slips_between_batches,
}

async fn one_of_many_rotations_wins(rig: Rig) -> Outcome {
    let mut forked = 0;
    for _ in 0..rig.rounds {
        let (user, family) = (unique(), unique());
        let old = rig.issue(&user, &family).await?;
        let rotations = at_once(4, |_| {
            let (rig, old, user, family) = (rig.clone(), old.clone(), user.clone(), family.clone());
            async move { rig.rotate(&old, &unique(), &user, &family).await }
        });
        let won = winners(rotations.await, Refusal::NotLive).len();
        forked += usize::from(won != 1 || rig.store.list(rig.call(), &user).await?.len() != 1);
    }
    assert_none(forked, rig.rounds, "had not exactly one successor")
}

async fn one_of_many_stores_gets_an_id(rig: Rig) -> Outcome {
    let (mut shared, rounds) = (0, rig.rounds.div_ceil(5));
    for _ in 0..rounds {
        let id = unique();
        let stores = at_once(4, |_| {
            let (rig, id, user) = (rig.clone(), id.clone(), unique());
            async move { rig.issue_as(&id, &user, &unique()).await.map(|()| user) }
        });
        let mut outcomes = stores.await;
        outcomes.retain(|outcome| !matches!(outcome, Err(Error::IdInUse)));
        let owners = outcomes.into_iter().collect::<Result<Vec<_>, _>>()?;
        let holder = rig.store.get(&id).await?.map(|token| token.user_id);
        shared += usize::from(owners.len() != 1 || holder.as_ref() != owners.first());
    }
    assert_none(shared, rounds, "gave the id to not exactly one caller")
}

async fn tabs_within_the_grace_time_share_one_successor(rig: Rig) -> Outcome {
    let (service, mut forked) = (rig.service(1), 0);
    let mut pair = login(&service, &unique()).await?;
    for _ in 0..rig.rounds {
        rig.pause();
        let spent = pair.refresh_token.clone();
        let pairs = refresh_at_once(&service, &pair, 8).await;
        let pairs = pairs.into_iter().collect::<Result<Vec<_>, _>>()?;
        pair = pairs[0].clone();
        if pair.refresh_token == spent
            || pairs.iter().any(|it| it.refresh_token != pair.refresh_token)
        {
            forked += 1;
            pair = login(&service, &unique()).await?;
        }
    }
    service.verify_live(&pair.access_token).await?;
    assert_none(forked, rig.rounds, "had not exactly one successor")
}

async fn without_a_grace_time_one_refresh_wins_and_the_rest_are_reuse(rig: Rig) -> Outcome {
    let (service, mut forked) = (rig.service(0), 0);
    for round in 0..rig.rounds {
        let first = login(&service, &unique()).await?;
        let tasks = if round % 25 == 0 { 32 } else { 3 };
        match &*winners(refresh_at_once(&service, &first, tasks).await, Refusal::Reused) {
            [winner] => assert_refused(refresh(&service, winner).await, Refusal::SessionEnded),
            _ => forked += 1,
        }
    }
    assert_none(forked, rig.rounds, "had not exactly one successor")
}

async fn no_token_outlives_its_familys_revocation(rig: Rig) -> Outcome {
    rotation_against_revocation(rig, true).await
}

async fn no_token_outlives_its_users_revocation(rig: Rig) -> Outcome {
    rotation_against_revocation(rig, false).await
}

async fn rotation_against_revocation(rig: Rig, by_family: bool) -> Outcome {
    let mut survived = 0;
    for round in 0..rig.rounds {
        let (user, family, new) = (unique(), unique(), unique());
        let old = rig.issue(&user, &family).await?;
        let outcomes = at_once(2, |task| {
            let (rig, texts) = (rig.clone(), [&old, &new, &user, &family].map(String::clone));
            async move {
                let [old, new, user, family] = &texts;
                // The sides take turns at going first.
                if task == round % 2 {
                    return rig.rotate(old, new, user, family).await.map(|()| None);
                }
                linger(round / 2).await;
                match by_family {
                    true => rig.store.revoke_family(family).await.map(Some),
                    false => rig.store.revoke_all_for_user(user).await.map(Some),
                }
            }
        });
        let ended: u64 = winners(outcomes.await, Refusal::NotLive).into_iter().flatten().sum();
        survived += usize::from(ended != 1 || rig.is_live(&new).await?);
    }
    assert_none(survived, rig.rounds, "left a live token, or counted not exactly one")
}

async fn no_session_outlives_its_logout(rig: Rig) -> Outcome {
    refresh_against_logout(rig, false).await
}

async fn no_session_outlives_a_logout_everywhere(rig: Rig) -> Outcome {
    refresh_against_logout(rig, true).await
}

async fn refresh_against_logout(rig: Rig, everywhere: bool) -> Outcome {
    let (service, mut survived) = (rig.service(10), 0);
    for round in 0..rig.rounds {
        let (subject, has_read) = (unique(), Arc::new(Notify::new()));
        let pair = login(&service, &subject).await?;
        let outcomes = at_once(2, |task| {
            let (service, subject) = (service.clone(), subject.clone());
            let (pair, has_read) = (pair.clone(), has_read.clone());
            async move {
                if task == 0 {
                    let outcome = refresh_and(&service, &pair, || has_read.notify_one()).await;
                    has_read.notify_one();
                    return outcome.map(drop);
                }
                // Half of the logouts aim at the refresh's write, and half start with its read.
                if round % 2 == 0 {
                    has_read.notified().await;
                }
                linger(round / 2).await;
                match everywhere {
                    true => service.logout_everywhere(&subject, None).await.map(drop),
                    false => service.logout(&pair.refresh_token).await.map(drop),
                }
            }
        });
        winners(outcomes.await, Refusal::SessionEnded);
        let refusal = service.verify_live(&pair.access_token).await.err();
        survived += usize::from(refusal.and_then(|e| e.refusal()) != Some(Refusal::SessionEnded));
    }
    assert_none(survived, rig.rounds, "left the session live")
}

async fn overlapping_revocations_count_each_token_once(rig: Rig) -> Outcome {
    let (mut miscounted, rounds) = (0, rig.rounds.div_ceil(25));
    for _ in 0..rounds {
        let (user, family) = (unique(), unique());
        for _ in 0..20 {
            rig.issue(&user, &family).await?;
        }
        let counts = at_once(4, |task| {
            let (store, user, family) = (rig.store.clone(), user.clone(), family.clone());
            async move {
                match task % 2 {
                    0 => store.revoke_family(&family).await,
                    _ => store.revoke_all_for_user(&user).await,
                }
            }
        });
        miscounted += usize::from(counts.await.into_iter().sum::<Result<u64, _>>()? != 20);
    }
    assert_none(miscounted, rounds, "miscounted")
}

/// A store may end a large scope in batches, and over several tries. Tokens that keep moving to new
/// ids must not get behind it.
async fn no_token_of_a_crowd_slips_between_batches(rig: Rig) -> Outcome {
    const MOVERS: usize = 4;
    let (user, family) = (unique(), unique());
    let crowd = at_once(4, |_| {
        let (rig, user, family) = (rig.clone(), user.clone(), family.clone());
        async move {
            for _ in 0..rig.rounds * 3 {
                rig.issue(&user, &family).await?;
            }
            rig.issue(&user, &family).await
        }
    });
    let movers = crowd.await.into_iter().collect::<Result<Vec<_>, _>>()?;

    let is_done = Arc::new(AtomicBool::new(false));
    let tasks = at_once(MOVERS + 1, |task| {
        let (rig, user, family) = (rig.clone(), user.clone(), family.clone());
        let (token, is_done) = (movers.get(task).cloned(), is_done.clone());
        async move {
            let Some(mut token) = token else {
                let outcome = end_in_several_tries(&rig, &user).await;
                is_done.store(true, SeqCst);
                return outcome;
            };
            while !is_done.load(SeqCst) {
                let next = unique();
                match rig.rotate(&token, &next, &user, &family).await {
                    Ok(()) => token = next,
                    Err(_) => break,
                }
                tokio::task::yield_now().await;
            }
            Ok(())
        }
    });
    tasks.await.into_iter().collect::<Outcome>()?;
    assert_eq!(rig.store.list(rig.call(), &user).await?.len(), 0, "tokens are still live");
    Ok(())
}

async fn end_in_several_tries(rig: &Rig, user: &str) -> Outcome {
    let mut tries = 0..20;
    loop {
        match rig.store.revoke_all_for_user(user).await {
            Err(error) if error.remedy() == Remedy::Retry && tries.next().is_some() => {}
            outcome => return outcome.map(drop),
        }
    }
}

async fn refresh_at_once(
    service: &TokenService,
    pair: &TokenPair,
    tasks: usize,
) -> Vec<Result<TokenPair, Error>> {
    let task = |_| {
        let (service, pair) = (service.clone(), pair.clone());
        async move { refresh(&service, &pair).await }
    };
    at_once(tasks, task).await
}

/// The successes. Every failure must be the `expected` refusal.
#[track_caller]
pub(super) fn winners<T>(outcomes: Vec<Result<T, Error>>, expected: Refusal) -> Vec<T> {
    let loser = |error| assert_refused(Err::<(), _>(error), expected);
    outcomes.into_iter().filter_map(|outcome| outcome.map_err(loser).ok()).collect()
}

/// Shifts one side of a race by a little, differently from round to round.
pub(super) async fn linger(round: usize) {
    for _ in 0..round % 4 {
        tokio::task::yield_now().await;
    }
}

#[track_caller]
pub(super) fn assert_none(bad: usize, rounds: usize, what: &str) -> Outcome {
    assert!(bad == 0, "{bad} of {rounds} rounds {what}");
    Ok(())
}
