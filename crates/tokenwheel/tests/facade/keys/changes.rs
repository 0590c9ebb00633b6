//! Changing keys, algorithms and formats without signing anyone out.

use tokenwheel::Algorithm::{Es256, Es384, Hs256, Rs256, Rs512, V4Local, V4Public};
use tokenwheel::RefreshTokenMetadata;

use super::*;

/// Two instances go through these configs, one a step ahead of the other. The last step drops the
/// old key, and is taken once its tokens have expired.
fn walk(old: Algorithm, new: Algorithm, steps: [String; 4]) {
    let site = Site::new();
    site.write_key("old", shared_key(old));
    site.write_key("new", &GeneratedKey::new(new).unwrap());
    let instances = steps.map(|tables| site.service(&tables).expect(&tables));
    let tokens = instances.each_ref().map(mint);

    for ahead in 1..4 {
        let live = if ahead == 3 { &tokens[2..] } else { &tokens[..=ahead] };
        for (instance, token) in
            [ahead - 1, ahead].into_iter().flat_map(|at| live.iter().map(move |token| (at, token)))
        {
            let verdict = refusal(&instances[instance], token);
            assert_eq!(verdict, None, "{old} to {new}, at step {instance}: {token}");
        }
    }
    // The key did change: skipping a step is felt, and the old key is gone in the end.
    assert!(refusal(&instances[0], &tokens[2]).is_some());
    assert!(refusal(&instances[3], &tokens[1]).is_some());
}

#[test]
fn no_valid_token_is_refused_at_any_step_of_a_key_change() {
    let same = [V4Local, V4Public, Rs256, Es256, Hs256].map(|algorithm| (algorithm, algorithm));
    let other = [(V4Local, V4Public), (V4Public, V4Local), (Rs256, Es256), (Es256, Es384)];
    for (old, new) in same.into_iter().chain(other) {
        let steps = [
            table(old, "old"),
            table(old, "old") + &key_paths(&["new.verify"]),
            table(new, "new") + &key_paths(&["old.verify"]),
            table(new, "new"),
        ];
        walk(old, new, steps);
    }
}

#[test]
fn between_two_rs_algorithms_a_jwks_keeps_each_key_to_its_own() {
    let site = Site::new();
    let [old, new] = [(Rs256, "old"), (Rs512, "new")].map(|(algorithm, name)| {
        site.write_key(name, shared_key(algorithm));
        let tables = table(algorithm, name);
        site.write(&format!("{name}.json"), site.config(&tables).jwks().unwrap());
        tables
    });
    let announced = site.service(&(old + &key_paths(&["new.json"]))).unwrap();
    let switched = site.service(&(new + &key_paths(&["old.json"]))).unwrap();
    assert_eq!(refusal(&announced, &mint(&switched)), None);
    assert_eq!(refusal(&switched, &mint(&announced)), None);
}

#[test]
fn no_valid_token_is_refused_at_any_step_from_jwt_to_paseto() {
    for (old, new) in [(Rs256, V4Public), (Hs256, V4Local)] {
        let steps = [
            table(old, "old"),
            table(old, "old") + &table(new, "") + &key_paths(&["new.verify"]),
            table(old, "old") + &table(new, "new"),
            table(new, "new"),
        ];
        walk(old, new, steps);
    }
}

#[tokio::test]
async fn a_session_from_before_the_change_refreshes_into_the_new_format() {
    let (site, store) = (Site::new(), std::sync::Arc::new(MemoryRefreshStorage::new()));
    site.write_key("old", shared_key(Es256));
    site.write_key("new", shared_key(V4Local));
    let [before, after] =
        [table(Es256, "old"), table(Es256, "old") + &table(V4Local, "new")].map(|tables| {
            site.config(&tables).builder().unwrap().store(store.clone()).build().unwrap()
        });

    let first = before.login(&user(), &RefreshTokenMetadata::default()).await.unwrap();
    let claims = |_| async { Ok::<_, Error>(Some(user())) };
    let second = after.refresh(&first.refresh_token, claims).await.unwrap();
    assert!(first.access_token.starts_with("eyJ") && second.access_token.starts_with("v4.local."));
    for token in [&first.access_token, &second.access_token] {
        assert_eq!(after.verify_live(token).await.unwrap().sub, "user:123");
    }
}

#[test]
fn a_bare_eddsa_public_key_verifies() {
    let (site, algorithm) = (Site::new(), Algorithm::EdDsa);
    let keys = tokenwheel::KeySet::from_bytes(algorithm, shared_key(algorithm).private()).unwrap();
    site.write("issuer.pub", keys.iter().next().unwrap().expose_bytes());
    let verifier = site.service(&(table(algorithm, "") + &key_paths(&["issuer.pub"]))).unwrap();
    assert_eq!(refusal(&verifier, &mint(&service(algorithm, ""))), None);
}
