//! When a call that ends access has returned, no instance passes the token, however busy it is.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use token_core::{Error, RefreshTokenStorage, Refusal, TokenService};
use tokio::task::yield_now;

use super::Outcome;
use super::races::assert_none;
use crate::rig::{Rig, assert_refused, at_once, login, refresh, unique};

cases! {
    "live":
    every_change_is_over_on_another_instance_when_it_returns,
    no_racing_logout_is_missed_by_a_busy_instance,
}

/// Checks a token until that is done from memory, where the store allows it.
async fn warm(rig: &Rig, service: &TokenService, token: &str) -> Result<(), Error> {
    warm_by(rig, service, || check(service, token)).await
}

pub(super) async fn warm_by<T, F: Future<Output = Result<T, Error>>>(
    rig: &Rig,
    service: &TokenService,
    check: impl Fn() -> F,
) -> Outcome {
    let (is_cached, before) =
        (rig.reports_changes && !rig.store.is_in_memory(), service.cache_stats());
    for _ in 0..1000 {
        check().await?;
        if !is_cached || service.cache_stats().hits > before.hits {
            return Ok(());
        }
        yield_now().await;
    }
    panic!("no check was answered from memory; the store must answer within 25 ms");
}

async fn every_change_is_over_on_another_instance_when_it_returns(rig: Rig) -> Outcome {
    let (busy, other) = (rig.service_with_defaults(), rig.service_with_defaults());
    for way in 0..7 {
        let user = unique();
        let spent = login(&other, &user).await?;
        let token = refresh(&other, &spent).await?.access_token;
        let claims = busy.verify(&token)?;
        warm(&rig, &busy, &token).await?;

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
        // The first check of a quiet instance asks the store. The others read its changes.
        for outcome in at_once(4, |_| check(&busy, &token)).await {
            assert_refused(outcome, expected);
        }
    }
    Ok(())
}

fn check(service: &TokenService, token: &str) -> impl Future<Output = Outcome> + use<> {
    let (service, token) = (service.clone(), token.to_owned());
    async move { service.verify_live(&token).await.map(drop) }
}

/// Each token is checked without a pause, before, during and after its logout.
async fn no_racing_logout_is_missed_by_a_busy_instance(rig: Rig) -> Outcome {
    const USERS: usize = 4;
    let (busy, other) = (rig.service_with_defaults(), rig.service_with_defaults());
    let (rounds, mut late) = (rig.rounds.div_ceil(10), 0);
    for _ in 0..rounds {
        let race = async |rig: Rig, busy: TokenService, other: TokenService| {
            let token = login(&other, &unique()).await?.access_token;
            warm(&rig, &busy, &token).await?;
            let has_returned = Arc::new(AtomicBool::new(false));
            let (flag, ended) = (has_returned.clone(), token.clone());
            let logout = tokio::spawn(async move {
                let outcome = other.logout(&ended).await;
                flag.store(true, SeqCst);
                outcome
            });
            loop {
                let (is_promised, has_passed) =
                    (has_returned.load(SeqCst), check(&busy, &token).await.is_ok());
                if is_promised {
                    return logout.await.expect("a logout panicked").map(|_| has_passed);
                }
                yield_now().await;
            }
        };
        for has_passed in at_once(USERS, |_| race(rig.clone(), busy.clone(), other.clone())).await {
            late += usize::from(has_passed?);
        }
    }
    assert_none(late, rounds * USERS, "passed a token after its logout had returned")
}
