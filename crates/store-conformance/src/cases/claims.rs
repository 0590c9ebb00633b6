//! Changes of claims, alone and against the calls that could undo them.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use token_core::{ClaimsBuilder, Error, Refusal, Session, TokenPair, TokenService};
use tokio::sync::Semaphore;

use super::Outcome;
use super::races::{assert_none, linger, winners};
use crate::rig::{AWKWARD, Rig, assert_refused, at_once, login, refresh, unique};

cases! {
    "claims":
    a_change_makes_tokens_stale_and_ends_no_session,
    no_claims_that_a_refresh_was_loading_outlive_a_change,
    one_of_many_switches_wins_and_no_refresh_undoes_it,
    no_change_undoes_a_logout,
}

async fn a_change_makes_tokens_stale_and_ends_no_session(rig: Rig) -> Outcome {
    let (service, user) = (rig.service_with(|it| it.realm = Some("shop".into())), unique());
    let (first, other) = (login(&service, &user).await?, login(&service, &unique()).await?);
    let before = service.sessions(&user).await?;
    assert_eq!(service.expire_claims(&format!("user:{user}")).await?, 1);
    assert_eq!(service.sessions(&user).await?, before);
    assert_refused(service.verify_live(&first.access_token).await, Refusal::StaleClaims);
    service.verify_live(&other.access_token).await?;

    let second = refresh(&service, &first).await?;
    let claims = service.verify_live(&second.access_token).await?;
    service.set_granted_claims(&claims, [("tenant", AWKWARD)]).await?;
    assert_refused(service.verify_live(&second.access_token).await, Refusal::StaleClaims);
    let third = refresh(&service, &second).await?;
    assert_eq!(service.verify_live(&third.access_token).await?.custom["tenant"], AWKWARD);
    assert_refused(refresh(&service, &first).await, Refusal::Reused);
    Ok(())
}

/// Two tabs refresh with one token, so one of them retries, while two calls expire the claims.
async fn no_claims_that_a_refresh_was_loading_outlive_a_change(rig: Rig) -> Outcome {
    let (service, mut survived) = (rig.service(1), 0);
    let mut session = (String::new(), TokenPair::new(String::new(), String::new(), 0, 0));
    for round in 0..rig.rounds {
        rig.pause();
        // A session's first change is another write than its later ones.
        if round % 3 == 0 {
            let subject = format!("client:{}", unique());
            session = (subject.clone(), login(&service, &subject).await?);
        }
        let (is_admin, has_read) = (Arc::new(AtomicBool::new(true)), Arc::new(Semaphore::new(0)));
        let outcomes = at_once(4, |task| {
            let (service, (subject, pair)) = (service.clone(), session.clone());
            let (is_admin, has_read) = (is_admin.clone(), has_read.clone());
            async move {
                if task < 2 {
                    let outcome = refresh_as(&service, &pair, &is_admin, &has_read).await;
                    has_read.add_permits(1);
                    return outcome.map(Some);
                }
                if round % 2 == 0 {
                    _ = has_read.acquire().await;
                }
                is_admin.store(false, SeqCst);
                linger(round / 2).await;
                service.expire_claims(&subject).await.map(|_| None)
            }
        });
        let pairs = outcomes.await.into_iter().collect::<Result<Vec<_>, _>>()?;
        let mut has_admin_passed = false;
        for pair in pairs.iter().flatten().chain([&session.1]) {
            let live =
                winners(vec![service.verify_live(&pair.access_token).await], Refusal::StaleClaims);
            has_admin_passed |= live.iter().any(|claims| !claims.has_role("member"));
        }
        survived += usize::from(has_admin_passed);
        session.1 = refresh(&service, pairs[0].as_ref().expect("a pair")).await?;
        service.verify_live(&session.1.access_token).await?;
    }
    assert_none(survived, rig.rounds, "let the old claims pass")
}

async fn refresh_as(
    service: &TokenService,
    pair: &TokenPair,
    is_admin: &AtomicBool,
    has_read: &Semaphore,
) -> Result<TokenPair, Error> {
    let load = |session: Session| {
        let role = if is_admin.load(SeqCst) { "admin" } else { "member" };
        has_read.add_permits(1);
        std::future::ready(
            ClaimsBuilder::new().subject(session.subject).role(role).build().map(Some),
        )
    };
    service.refresh(&pair.refresh_token, load).await
}

async fn one_of_many_switches_wins_and_no_refresh_undoes_it(rig: Rig) -> Outcome {
    let (service, rounds, mut lost) = (rig.service(1), rig.rounds.div_ceil(2), 0);
    let mut pair = login(&service, &unique()).await?;
    for round in 0..rounds {
        rig.pause();
        let token = service.verify(&pair.access_token)?;
        let outcomes = at_once(3, |task| {
            let (service, pair, token) = (service.clone(), pair.clone(), token.clone());
            async move {
                if task == 0 {
                    linger(round).await;
                    return refresh(&service, &pair).await.map(|_| None);
                }
                let tenant = unique();
                service
                    .set_granted_claims(&token, [("tenant", &*tenant)])
                    .await
                    .map(|()| Some(tenant))
            }
        });
        let won =
            Vec::from_iter(winners(outcomes.await, Refusal::StaleClaims).into_iter().flatten());
        pair = refresh(&service, &pair).await?;
        let tenant =
            service.verify_live(&pair.access_token).await?.custom_claim_as::<String>("tenant");
        lost += usize::from(won.len() != 1 || tenant.as_ref() != won.first());
    }
    assert_none(lost, rounds, "did not keep exactly one switch")
}

async fn no_change_undoes_a_logout(rig: Rig) -> Outcome {
    let (service, rounds, mut survived) = (rig.service(10), rig.rounds.div_ceil(5), 0);
    for round in 0..rounds {
        let subject = format!("client:{}", unique());
        let pair = login(&service, &subject).await?;
        let token = service.verify(&pair.access_token)?;
        let outcomes = at_once(2, |task| {
            let (service, token) = (service.clone(), token.clone());
            async move {
                match (task, round % 2) {
                    (0, 0) => service.expire_claims(&token.sub).await.map(drop),
                    (0, _) => service.set_granted_claims(&token, [("tenant", 7)]).await,
                    _ => {
                        linger(round / 2).await;
                        service.logout_everywhere(&token.sub, None).await.map(drop)
                    }
                }
            }
        });
        winners(outcomes.await, Refusal::SessionEnded);
        survived += winners(vec![refresh(&service, &pair).await], Refusal::SessionEnded).len();
    }
    assert_none(survived, rounds, "left the session live")
}
