//! An API key on a busy instance, while another instance ends or changes it.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use token_core::*;

use super::{Instance, READS};
use crate::polling::step;
use crate::support::*;

fn warm(instance: &Instance, verifier: &ApiKeyVerifier, key: &str) -> VerifiedClaims {
    for _ in 0..5 {
        instance.run(verifier.verify(key)).unwrap();
        instance.tasks.run(10);
    }
    instance.calls();
    let claims = instance.run(verifier.verify(key)).unwrap();
    assert_eq!(instance.calls(), []);
    claims
}

#[test]
fn a_key_that_is_answered_from_memory_is_refused_once_any_ending_has_returned() {
    let endings: [fn(&Instance, &str); 3] = [
        |it, id| assert!(it.run(it.service.revoke_api_key("1", id)).unwrap()),
        |it, _| assert_eq!(it.run(it.service.logout_everywhere("1", None)).unwrap(), 1),
        |it, _| assert_eq!(it.run(it.service.erase("1")).unwrap(), 1),
    ];
    for end in endings {
        let world = World::new();
        let (busy, key) = (world.instance(), key_of(&world.service(), "user:1"));
        let (verifier, tasks) = (keys(&busy.service), busy.tasks.clone());
        let claims = warm(&busy, &verifier, &key.secret);
        let spawn = |task| busy.tasks.spawn(task);
        let mut stream =
            busy.service.wait_for_end_on(&claims, spawn, move |time| tasks.sleep(time));
        let mut after_a_second = || {
            (0..4).for_each(|_| (world.wait_ms(250), busy.tasks.run(100)).1);
            step(Pin::new(&mut stream))
        };
        assert!(after_a_second().is_none());
        warm(&busy, &verifier, &key.secret);

        end(&world.instance(), &key.key.id);
        assert_eq!(remedy(busy.run(verifier.verify(&key.secret))), Remedy::SignIn);
        assert_eq!(after_a_second().unwrap().remedy(), Remedy::SignIn);
    }
}

#[test]
fn claims_that_began_to_load_before_expire_claims_serve_no_later_request() {
    let world = World::new();
    let (busy, other, key) =
        (world.instance(), world.instance(), key_of(&world.service(), "user:1"));
    let level = Arc::new(AtomicUsize::new(0));
    let users = level.clone();
    let verifier = ApiKeyVerifier::new(busy.service.clone(), move |_| {
        let claims =
            ClaimsBuilder::new().user("1").custom_claim("level", users.load(SeqCst)).build();
        async { (test_store::pause().await, claims.map(Some)).1 }
    });
    for polls in 0..6 {
        world.wait(900);
        let mut slow = Box::pin(verifier.verify(&key.secret));
        let has_ended = (0..polls).any(|_| step(slow.as_mut()).is_some());
        let now = level.fetch_add(1, SeqCst) + 1;
        other.run(other.service.expire_claims("1")).unwrap();
        assert!(has_ended || busy.run(slow).is_ok());
        assert!(busy.run(verifier.verify(&key.secret)).unwrap().has_claim("level", now));
        assert!(warm(&busy, &verifier, &key.secret).has_claim("level", now));
    }
}

#[test]
fn a_store_that_is_away_neither_passes_nor_refuses_a_key() {
    let world = World::new();
    let (busy, key) = (world.instance(), key_of(&world.service(), "user:1"));
    let verifier = keys(&busy.service);
    warm(&busy, &verifier, &key.secret);
    busy.wire().fails = READS;
    world.wait_ms(25);
    for verifier in [verifier, keys(&busy.service)] {
        assert_eq!(remedy(busy.run(verifier.verify(&key.secret))), Remedy::Retry);
    }
}
