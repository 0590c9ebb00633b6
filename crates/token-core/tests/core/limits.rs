//! Bad input is refused before any storage call: a mock without expectations fails on the first.

use chrono::Utc;
use token_core::*;

use crate::support::*;

#[test]
fn an_overlong_id_or_one_with_nul_never_reaches_the_store() {
    let (store, expiry, metadata) = (MockStore::new(), Utc::now(), RefreshTokenMetadata::default());
    let service = World::new().builder().store(MockStore::new()).build().unwrap();
    for (bad, cause) in [(&*"é".repeat(128), "256 bytes"), ("a\0b", "NUL")] {
        let mut claims = claims_of("user:1");
        let client = ready(service.login_with(&claims, &Caller::new().client_id(bad)));
        claims.sub = bad.to_owned();
        for outcome in [
            ready(store.store(bad, "u", "f", expiry, &metadata)),
            ready(store.store("t", bad, "f", expiry, &metadata)),
            ready(store.store("t", "u", bad, expiry, &metadata)),
            ready(store.rotate(bad, "n", "u", "f", expiry, &metadata)),
            ready(store.rotate("t", bad, "u", "f", expiry, &metadata)),
            ready(store.get(bad)).map(drop),
            ready(store.revoke(bad)),
            ready(store.revoke_family(bad)).map(drop),
            ready(store.revoke_all_for_user(bad)).map(drop),
            client.map(drop),
            ready(service.login(&claims, &metadata)).map(drop),
            ready(service.sessions(bad)).map(drop),
            ready(service.revoke_session("user:1", bad)).map(drop),
            ready(service.logout_everywhere("user:1", Some(bad))).map(drop),
        ] {
            let error = outcome.unwrap_err();
            assert_eq!(error.remedy(), Remedy::FixInput);
            assert!(
                error.to_string().contains(cause) && !error.to_string().contains(bad),
                "{error}"
            );
        }
    }
}

#[test]
fn an_empty_id_names_nobody() {
    let (store, metadata) = (MockStore::new(), RefreshTokenMetadata::default());
    assert_eq!(ready(store.revoke_family("")).unwrap(), 0);
    assert_eq!(ready(store.revoke_all_for_user("")).unwrap(), 0);
    for [token, user, family] in [["", "u", "f"], ["t", "", "f"], ["t", "u", ""]] {
        let outcome = ready(store.store(token, user, family, Utc::now(), &metadata));
        assert_eq!(remedy(outcome), Remedy::FixInput);
    }
}

#[test]
fn a_damaged_refresh_token_never_reaches_the_store() {
    let world = World::new();
    let good = login(&world.service()).unwrap().refresh_token;
    let service = world.builder().store(MockStore::new()).build().unwrap();
    let swapped = if good.ends_with('A') { 'B' } else { 'A' };
    for (token, flaw) in [
        (String::new(), Flaw::Encoding),
        (format!("{good} "), Flaw::Encoding),
        (good[1..].to_owned(), Flaw::Encoding),
        (format!("{}{swapped}", &good[..good.len() - 1]), Flaw::Checksum),
    ] {
        assert_eq!(refusal(ready(service.refresh(&token, same_claims))), Refusal::Malformed(flaw));
    }
}

#[test]
fn a_service_token_and_a_stored_token_id_never_meet() {
    let world = World::new();
    let pair = login(&world.service()).unwrap();
    let sid = world.service().verify(&pair.access_token).unwrap().into_claims().sid.unwrap();
    for text in [&pair.refresh_token, &sid] {
        assert_eq!(ready(world.store.get(text)).unwrap(), None);
    }
    assert_eq!(
        refusal(ready(world.service().refresh(&sid, same_claims))),
        Refusal::Malformed(Flaw::Encoding)
    );
}
