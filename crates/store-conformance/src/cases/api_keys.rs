//! API keys, which need only the port's required methods.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use chrono::TimeDelta;
use token_core::{
    ApiKeyVerifier, ClaimsBuilder, Grant, NewApiKey, NewOneTimeToken, Refusal, Runtime, Session,
    Task, TokenService,
};

use super::Outcome;
use super::live::warm_by;
use super::races::{assert_none, linger, winners};
use crate::rig::{AWKWARD, Rig, assert_refused, at_once, login, unique};

cases! {
    "api_keys":
    a_key_is_listed_and_used_until_it_expires,
    a_key_may_never_expire,
    the_largest_key_comes_back,
    a_demotion_or_a_revocation_is_over_on_another_instance_when_it_returns,
    a_logout_of_devices_spares_keys_and_one_everywhere_does_not,
    no_key_outlives_a_logout_everywhere_that_raced_its_creation,
}

/// Its timers never fire, so a check waits until the key's last use is stored.
struct Patient;

impl Runtime for Patient {
    fn spawn(&self, _: Task) -> bool {
        false
    }

    fn sleep(&self, _: Duration) -> Task {
        Box::pin(std::future::pending())
    }
}

/// One that has kept no claims yet, and asks the store each time.
fn verifier(rig: &Rig) -> ApiKeyVerifier {
    let service = rig.builder().runtime(Patient).build().expect("valid settings");
    verifier_of(&service, Arc::default())
}

fn verifier_of(service: &TokenService, is_admin: Arc<AtomicBool>) -> ApiKeyVerifier {
    let load = move |session: Session| {
        let role = if is_admin.load(SeqCst) { "admin" } else { "member" };
        std::future::ready(
            ClaimsBuilder::new().subject(session.subject).role(role).build().map(Some),
        )
    };
    ApiKeyVerifier::new(service.clone(), load).scope("read")
}

async fn a_key_is_listed_and_used_until_it_expires(rig: Rig) -> Outcome {
    let (service, user) = (rig.service(0), unique());
    let owner = service.verify(&login(&service, &user).await?.access_token)?;
    let new = NewApiKey::new(AWKWARD).grant(Grant::new().scope("read").claim("tenant", AWKWARD));
    let created = service.create_api_key(&owner, &new).await?;
    assert_eq!(created.key.expires_at, Some(rig.after(TimeDelta::days(90))));
    assert_eq!(service.api_keys(&user).await?, std::slice::from_ref(&created.key));
    assert_eq!(service.sessions(&user).await?.len(), 1, "a key is no session");

    rig.clock.advance(TimeDelta::days(89));
    let claims = verifier(&rig).verify(&created.secret).await?;
    assert_eq!((&claims.sub, claims.custom["tenant"].as_str()), (&user, Some(AWKWARD)));
    let mut used = created.key;
    used.last_used_at = Some(rig.call().now());
    assert_eq!(service.api_keys(&user).await?, [used]);

    rig.clock.advance(TimeDelta::days(1));
    assert_eq!(service.api_keys(&user).await?, []);
    let refusal = verifier(&rig).verify(&created.secret).await.err().and_then(|it| it.refusal());
    assert!(matches!(refusal, Some(Refusal::SessionExpired | Refusal::UnknownSession)));
    Ok(())
}

async fn a_key_may_never_expire(rig: Rig) -> Outcome {
    let (service, user) = (rig.service(0), unique());
    let created = service.create_api_key_for(&user, &NewApiKey::new("a").never_expires()).await?;
    // A later record that expires must not take the subject's index with it.
    login(&service, &user).await?;
    service.purge_batch().await?;
    assert_eq!(service.api_keys(&user).await?, [created.key]);

    rig.clock.advance(TimeDelta::days(200 * 365));
    verifier(&rig).verify(&created.secret).await?;
    assert_eq!(service.api_keys(&user).await?[0].expires_at, None);
    assert_eq!(service.logout_everywhere(&user, None).await?, 1);
    assert_refused(verifier(&rig).verify(&created.secret).await, Refusal::SessionEnded);
    Ok(())
}

/// JSON escapes each character of its name. A use and a change of claims add to its state.
async fn the_largest_key_comes_back(rig: Rig) -> Outcome {
    let (service, user, name) = (rig.service(0), unique(), "\u{1}".repeat(255));
    let grant = Grant::new().scope("read").claim("c", "c".repeat(2037));
    let new = NewApiKey::new(&name).grant(grant.clone());
    let created = service.create_api_key_for(&user, &new).await?;
    verifier(&rig).verify(&created.secret).await?;
    assert_eq!(service.expire_claims(&user).await?, 1);

    let key = service.api_keys(&user).await?.remove(0);
    assert_eq!((key.name, key.grant), (name, grant));
    let size = rig.store.list(rig.call(), &user).await?[0].state.len();
    assert!(size <= 4096, "its state has {size} bytes");
    Ok(())
}

async fn a_demotion_or_a_revocation_is_over_on_another_instance_when_it_returns(
    rig: Rig,
) -> Outcome {
    let (busy, other, user) = (rig.service_with_defaults(), rig.service_with_defaults(), unique());
    let is_admin = Arc::new(AtomicBool::new(true));
    let keys = verifier_of(&busy, is_admin.clone());
    let created = other.create_api_key_for(&user, &NewApiKey::new("a")).await?;
    let check = || keys.verify(&created.secret);

    assert!(check().await?.has_role("admin"));
    warm_by(&rig, &busy, check).await?;
    is_admin.store(false, SeqCst);
    assert_eq!(other.expire_claims(&user).await?, 1);
    assert!(!check().await?.has_role("admin"), "the key has kept its role");

    assert!(!other.revoke_api_key(&unique(), &created.key.id).await?, "a stranger revoked it");
    warm_by(&rig, &busy, check).await?;
    assert!(other.revoke_api_key(&user, &created.key.id).await?);
    assert_refused(check().await, Refusal::SessionEnded);
    assert_eq!(other.api_keys(&user).await?, []);
    Ok(())
}

async fn a_logout_of_devices_spares_keys_and_one_everywhere_does_not(rig: Rig) -> Outcome {
    let (service, user, keys) = (rig.service(0), unique(), verifier(&rig));
    let key = service.create_api_key_for(&user, &NewApiKey::new("a")).await?.secret;
    let bystanders = service.create_api_key_for(&unique(), &NewApiKey::new("a")).await?.secret;
    let this_device = login(&service, &user).await?.access_token;
    let except = service.verify(&this_device)?.sid.clone();

    for is_everywhere in [false, true] {
        keys.verify(&key).await?;
        let other_device = login(&service, &user).await?.access_token;
        let link = service.issue_one_time_token_for(&user, &NewOneTimeToken::new("p")).await?;
        match is_everywhere {
            false => assert_eq!(service.logout_devices(&user, except.as_deref()).await?, 2),
            true => assert_eq!(service.logout_everywhere(&user, except.as_deref()).await?, 3),
        }
        assert_refused(service.verify_live(&other_device).await, Refusal::SessionEnded);
        assert_refused(service.redeem_one_time_token("p", &link).await, Refusal::Spent);
        service.verify_live(&this_device).await?;
    }
    assert_refused(keys.verify(&key).await, Refusal::SessionEnded);
    keys.verify(&bystanders).await.map(drop)
}

async fn no_key_outlives_a_logout_everywhere_that_raced_its_creation(rig: Rig) -> Outcome {
    let (service, keys, rounds) = (rig.service(0), verifier(&rig), rig.rounds.div_ceil(2));
    let mut survived = 0;
    for round in 0..rounds {
        let owner = service.verify(&login(&service, &unique()).await?.access_token)?;
        let outcomes = at_once(2, |task| {
            let (rig, service, owner) = (rig.clone(), service.clone(), owner.clone());
            async move {
                if task == 0 {
                    return service.create_api_key(&owner, &NewApiKey::new("a")).await.map(Some);
                }
                // Reads keep the store's pace, so the logout meets each step of the creation.
                for _ in 0..round % 7 {
                    rig.store.list(rig.call(), &owner.sub).await?;
                }
                linger(round).await;
                service.logout_everywhere(&owner.sub, None).await.map(|_| None)
            }
        });
        let mut left = 0;
        for created in winners(outcomes.await, Refusal::SessionEnded).into_iter().flatten() {
            left += winners(vec![keys.verify(&created.secret).await], Refusal::SessionEnded).len();
        }
        survived += usize::from(left + service.api_keys(&owner.sub).await?.len() > 0);
    }
    assert_none(survived, rounds, "left a live key")
}
