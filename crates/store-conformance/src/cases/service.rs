//! `TokenService`, one call at a time.

use chrono::TimeDelta;
use token_core::{Caller, ClaimsBuilder, Grant, Refusal};

use super::Outcome;
use crate::rig::{AWKWARD, HOUR, Rig, assert_refused, at_once, login, refresh, unique};

cases! {
    "service":
    a_replay_ends_its_session_and_no_other,
    a_lost_reply_is_forgiven_within_the_grace_time,
    the_grace_time_covers_only_the_token_just_spent,
    a_logout_holds_at_once,
    a_revoked_access_token_is_remembered,
    sessions_are_listed_and_ended_by_their_owner,
    the_least_recently_used_sessions_go,
    a_session_keeps_its_grant,
    realms_keep_their_sessions_apart,
    a_session_stays_one_record,
    a_subject_with_very_many_sessions_is_revoked,
}

async fn a_replay_ends_its_session_and_no_other(rig: Rig) -> Outcome {
    let (service, subject) = (rig.service(0), unique());
    let (first, other) = (login(&service, &subject).await?, login(&service, &subject).await?);
    let second = refresh(&service, &first).await?;

    assert_refused(refresh(&service, &first).await, Refusal::Reused);
    assert_refused(refresh(&service, &second).await, Refusal::SessionEnded);
    refresh(&service, &other).await.map(drop)
}

async fn a_lost_reply_is_forgiven_within_the_grace_time(rig: Rig) -> Outcome {
    let service = rig.service(10);
    let first = login(&service, &unique()).await?;
    let lost = refresh(&service, &first).await?;

    rig.clock.advance(TimeDelta::seconds(5));
    assert_eq!(refresh(&service, &first).await?.refresh_token, lost.refresh_token);
    rig.clock.advance(TimeDelta::seconds(6));
    assert_refused(refresh(&service, &first).await, Refusal::Reused);
    Ok(())
}

async fn the_grace_time_covers_only_the_token_just_spent(rig: Rig) -> Outcome {
    let service = rig.service(60);
    let first = login(&service, &unique()).await?;
    let second = refresh(&service, &first).await?;
    rig.clock.advance(TimeDelta::seconds(11));
    let third = refresh(&service, &second).await?;

    assert_refused(refresh(&service, &first).await, Refusal::Reused);
    assert_refused(refresh(&service, &third).await, Refusal::SessionEnded);
    Ok(())
}

async fn a_logout_holds_at_once(rig: Rig) -> Outcome {
    let service = rig.service(10);
    let first = login(&service, &unique()).await?;
    let second = refresh(&service, &first).await?;
    service.verify_live(&second.access_token).await?;

    assert!(service.logout(&first.refresh_token).await?);
    assert!(!service.logout(&second.refresh_token).await?);
    assert_refused(service.verify_live(&second.access_token).await, Refusal::SessionEnded);
    for pair in [first, second] {
        assert_refused(refresh(&service, &pair).await, Refusal::SessionEnded);
    }
    Ok(())
}

async fn a_revoked_access_token_is_remembered(rig: Rig) -> Outcome {
    let (service, subject) = (rig.service(0), unique());
    let first = login(&service, &subject).await?;
    let claims = service.verify(&first.access_token)?;
    service.revoke_access_token(&claims).await?;
    service.revoke_access_token(&claims).await?;

    assert_refused(service.verify_live(&first.access_token).await, Refusal::Revoked);
    service.verify_live(&refresh(&service, &first).await?.access_token).await?;
    assert_eq!(service.sessions(&subject).await?.len(), 1);
    assert_eq!(service.logout_everywhere(&subject, None).await?, 1);
    Ok(())
}

async fn sessions_are_listed_and_ended_by_their_owner(rig: Rig) -> Outcome {
    let (service, subject) = (rig.service(0), unique());
    let started_at = rig.call().now();
    let first = login(&service, &subject).await?;
    for _ in 0..3 {
        rig.clock.advance(HOUR);
        login(&service, &subject).await?;
    }
    rig.clock.advance(HOUR);
    let first = refresh(&service, &first).await?;

    let listed = service.sessions(&subject).await?;
    assert_eq!(listed.len(), 4);
    assert_eq!(service.verify(&first.access_token)?.sid.as_ref(), Some(&listed[0].id));
    assert_eq!((listed[0].started_at, listed[0].last_used_at), (started_at, rig.call().now()));
    assert_eq!(listed[0].expires_at, rig.after(TimeDelta::days(7)));

    assert!(!service.revoke_session(&unique(), &listed[1].id).await?);
    assert!(service.revoke_session(&subject, &listed[1].id).await?);
    assert_eq!(service.logout_everywhere(&subject, Some(&listed[0].id)).await?, 2);
    assert_eq!(service.sessions(&subject).await?, listed[..1]);
    Ok(())
}

async fn the_least_recently_used_sessions_go(rig: Rig) -> Outcome {
    let (service, subject) = (rig.service_with(|limits| limits.max_per_user = Some(2)), unique());
    let (busy, idle) = (login(&service, &subject).await?, login(&service, &subject).await?);
    rig.clock.advance(HOUR);
    let busy = refresh(&service, &busy).await?;
    let newest = login(&service, &subject).await?;

    assert_refused(refresh(&service, &idle).await, Refusal::SessionEnded);
    refresh(&service, &busy).await?;
    refresh(&service, &newest).await.map(drop)
}

async fn a_session_keeps_its_grant(rig: Rig) -> Outcome {
    let (service, subject) = (rig.service(0), unique());
    let old = login(&service, &subject).await?;
    let grant = Grant::new().claim("tenant", format!("{AWKWARD}\0")).scope("read write");
    let grant = grant.lifetime_secs(30 * 86_400).reuse_grace_secs(Grant::UNTIL_SUCCESSOR_USED);
    let caller = Caller::new().grant(grant.clone()).replaces(&service.verify(&old.access_token)?);
    let claims = ClaimsBuilder::new().subject(&subject).build()?;
    let first = service.login_with(&claims, &caller).await?;
    assert_refused(refresh(&service, &old).await, Refusal::SessionEnded);

    let lost = refresh(&service, &first).await?;
    rig.clock.advance(TimeDelta::days(29));
    let again = refresh(&service, &first).await?;
    assert_ne!(again.refresh_token, lost.refresh_token);
    refresh(&service, &lost).await?;
    let claims = service.verify_live(&again.access_token).await?;
    assert!(claims.has_scope("write") && claims.custom["tenant"] == grant.claims["tenant"]);
    assert_eq!(service.sessions(&subject).await?[0].grant, Some(grant));
    Ok(())
}

async fn realms_keep_their_sessions_apart(rig: Rig) -> Outcome {
    let (user, mut homes) = (format!("user:{}", unique()), Vec::new());
    for realm in [None, Some("shop"), Some("Shop"), Some("{a} %_*'é")] {
        let service = rig.service_with(|sessions| {
            (sessions.realm, sessions.max_per_user) = (realm.map(str::to_owned), Some(1));
        });
        let pair = refresh(&service, &login(&service, &user).await?).await?;
        homes.push((service, pair));
    }
    while let Some((service, pair)) = homes.pop() {
        for (_, foreign) in &homes {
            assert_refused(refresh(&service, foreign).await, Refusal::UnknownSession);
            let live = service.verify_live(&foreign.access_token).await;
            assert_refused(live, Refusal::UnknownSession);
            assert!(!service.logout(&foreign.access_token).await?);
        }
        service.verify_live(&pair.access_token).await?;
        assert_eq!(
            Vec::from_iter(service.sessions(&user).await?.iter().map(|it| &it.subject)),
            [&user]
        );
        assert_eq!(service.logout_everywhere(&user["user:".len()..], None).await?, 1);
        assert_refused(refresh(&service, &pair).await, Refusal::SessionEnded);
    }
    Ok(())
}

async fn a_session_stays_one_record(rig: Rig) -> Outcome {
    let (service, subject) = (rig.service(0), unique());
    // In the past, so that the purge below reaches nobody else's live records.
    rig.clock.advance(-TimeDelta::days(8));
    let first = login(&service, &subject).await?;
    let mut latest = first.clone();
    for _ in 0..rig.rounds * 20 {
        latest = refresh(&service, &latest).await?;
    }
    assert_eq!(rig.store.list(rig.call(), &subject).await?.len(), 1);
    assert_refused(refresh(&service, &first).await, Refusal::Reused);

    rig.clock.advance(TimeDelta::days(8));
    let mut purged = 0;
    while let batch @ 1.. = service.purge_batch().await? {
        purged += batch;
    }
    // A store that expires records by itself goes by the real time.
    let refusal = if purged > 0 { Refusal::UnknownSession } else { Refusal::SessionExpired };
    let refused = refresh(&service, &latest).await.err().and_then(|error| error.refusal());
    assert!([Some(refusal), Some(Refusal::UnknownSession)].contains(&refused), "{refused:?}");
    Ok(())
}

async fn a_subject_with_very_many_sessions_is_revoked(rig: Rig) -> Outcome {
    let (service, subject, rounds) = (rig.service(0), unique(), rig.rounds);
    let logins = at_once(4, |_| {
        let (service, subject) = (service.clone(), subject.clone());
        async move {
            for _ in 1..rounds * 5 {
                login(&service, &subject).await?;
            }
            login(&service, &subject).await
        }
    });
    let latest = logins.await.into_iter().collect::<Result<Vec<_>, _>>()?;

    assert_eq!(service.sessions(&subject).await?.len(), rounds * 20);
    assert_eq!(service.expire_claims(&subject).await?, rounds as u64 * 20);
    for pair in &latest {
        assert_refused(service.verify_live(&pair.access_token).await, Refusal::StaleClaims);
    }
    assert_eq!(service.logout_everywhere(&subject, None).await?, rounds as u64 * 20);
    assert_eq!(service.sessions(&subject).await?, []);
    for pair in latest {
        assert_refused(refresh(&service, &pair).await, Refusal::SessionEnded);
    }
    Ok(())
}
