//! Live checks from memory. They rest on the change log: a session's kind of record with no subject.

use std::time::Duration;

use chrono::TimeDelta;
use token_core::store::{Record, Scope};
use token_core::{RefreshTokenStorage, Refusal, TokenService};

use super::Outcome;
use crate::rig::{Rig, assert_refused, at_once, login, refresh, unique};

cases! {
    "live":
    a_record_without_a_subject_is_swapped_and_revoked,
    every_change_reaches_another_instances_cache,
    no_racing_logout_is_missed_by_a_cache,
}

fn caching(rig: &Rig, millis: u64) -> TokenService {
    rig.builder().max_staleness(Duration::from_millis(millis)).build().expect("valid settings")
}

async fn a_record_without_a_subject_is_swapped_and_revoked(rig: Rig) -> Outcome {
    let first = rig.put(rig.session("")).await?;
    let (id, ids) = (&first.id, std::slice::from_ref(&first.id));
    let next = Record { secret_hash: unique(), state: unique(), ..first.clone() };
    assert!(rig.store.swap(rig.call(), id, &first.secret_hash, &next).await?);
    assert!(!rig.store.swap(rig.call(), id, &first.secret_hash, &first).await?);
    assert_eq!(rig.store.load_many(rig.call(), ids, "").await?, std::slice::from_ref(&next));

    assert_eq!(rig.store.revoke_scope(rig.call(), Scope::Record(id)).await?, 1);
    let revoked = Record { revoked: true, ..next };
    assert_eq!(rig.store.load_many(rig.call(), ids, "").await?, [revoked]);
    Ok(())
}

async fn every_change_reaches_another_instances_cache(rig: Rig) -> Outcome {
    let (cache, other) = (caching(&rig, 500), rig.service(0));
    for way in 0..7 {
        let (user, before) = (unique(), cache.cache_stats().hits);
        let spent = login(&other, &user).await?;
        let token = refresh(&other, &spent).await?.access_token;
        let claims = cache.verify_live(&token).await?;
        rig.clock.advance(TimeDelta::milliseconds(500));
        cache.verify_live(&token).await?;
        assert_eq!(cache.cache_stats().hits, before + 1, "the second check was not from memory");

        let expected = match way {
            0 => other.logout(&token).await.map(|_| Refusal::SessionEnded)?,
            1 => other.logout_everywhere(&user, None).await.map(|_| Refusal::SessionEnded)?,
            2 => rig.store.revoke_all_for_user(&user).await.map(|_| Refusal::SessionEnded)?,
            3 => other.revoke_access_token(&claims).await.map(|()| Refusal::Revoked)?,
            4 => other.expire_claims(&user).await.map(|_| Refusal::StaleClaims)?,
            5 => other
                .set_granted_claims(&claims, [("a", 1)])
                .await
                .map(|()| Refusal::StaleClaims)?,
            _ => {
                assert_refused(refresh(&other, &spent).await, Refusal::Reused);
                Refusal::SessionEnded
            }
        };
        rig.clock.advance(TimeDelta::milliseconds(500));
        assert_refused(cache.verify_live(&token).await, expected);
    }
    assert_eq!(cache.cache_stats().flushes, 0);
    Ok(())
}

/// Each logout is another instance's, so their swaps of the log race.
async fn no_racing_logout_is_missed_by_a_cache(rig: Rig) -> Outcome {
    let (cache, instances) = (caching(&rig, 0), [(); 4].map(|()| rig.service(0)));
    for _ in 0..rig.rounds.div_ceil(10) {
        let mut tokens = Vec::new();
        for instance in &instances {
            let token = login(instance, &unique()).await?.access_token;
            for _ in ["a miss", "a hit"] {
                cache.verify_live(&token).await?;
            }
            tokens.push(token);
        }
        let logouts = at_once(instances.len(), |task| {
            let (instance, token) = (instances[task].clone(), tokens[task].clone());
            async move { instance.logout(&token).await }
        });
        for (logout, token) in logouts.await.into_iter().zip(&tokens) {
            logout?;
            assert_refused(cache.verify_live(token).await, Refusal::SessionEnded);
        }
    }
    assert!(cache.cache_stats().hits > 0, "no check was answered from memory");
    Ok(())
}
