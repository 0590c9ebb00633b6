//! Which keys a config ends up with.

use tokenwheel::Algorithm::{Es256, Hs256, Rs256, V4Local, V4Public};
use tokenwheel::{KeySet, RefreshTokenMetadata, Remedy, SigningKey};

use super::*;

/// An Ed25519 public key, from RFC 8032 §7.1.
const BARE_PUBLIC: &str = "d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a";

#[track_caller]
fn assert_refused(site: &Site, tables: &str, words: &[&str]) {
    let error = site.service(tables).unwrap_err();
    assert_eq!(error.remedy(), Remedy::FixConfiguration);
    assert!(words.iter().all(|word| error.to_string().contains(word)), "{error}");
}

#[tokio::test]
async fn every_algorithm_logs_in_refreshes_and_verifies() {
    for &algorithm in Algorithm::ALL {
        let service = service(algorithm, "");
        let first = service.login(&user(), &RefreshTokenMetadata::default()).await.unwrap();
        let claims = |_| async { Ok::<_, Error>(Some(user())) };
        let second = service.refresh(&first.refresh_token, claims).await.unwrap();
        assert_eq!(service.verify_live(&second.access_token).await.unwrap().sub, "user:123");
    }
}

#[tokio::test]
async fn public_keys_alone_make_a_service_that_verifies_and_opens_no_store() {
    for algorithm in [V4Public, Rs256, Es256] {
        let site = Site::new();
        site.write_key("key", shared_key(algorithm));
        let token = mint(&service(algorithm, ""));
        site.write("jwks.json", site.config(&table(algorithm, "key")).jwks().unwrap());

        for file in ["key.verify", "jwks.json"] {
            let config = site.config(&(table(algorithm, "") + &key_paths(&[file])));
            let verifier = config.connect().await.unwrap();
            assert_eq!(refusal(&verifier, &token), None);
            assert_eq!(
                verifier.mint(&user(), None).unwrap_err().remedy(),
                Remedy::FixConfiguration
            );
            let live = verifier.verify_live(&token).await;
            assert_eq!(live.unwrap_err().remedy(), Remedy::FixConfiguration);
        }
        assert!(!site.0.path().join("tokenwheel.db").exists());
    }
}

#[test]
fn the_jwks_has_every_public_key_and_no_secret() {
    let site = Site::new();
    for algorithm in [V4Local, V4Public, Hs256, Es256] {
        site.write_key(algorithm.name(), shared_key(algorithm));
    }
    let tables = table(V4Local, "v4.local") + &table(Hs256, "HS256");
    assert_eq!(site.config(&tables).jwks().unwrap(), r#"{"keys":[]}"#);

    // Private files only verify here, and only their public halves are published.
    let jwks = site.config(&(tables + &key_paths(&["v4.public", "ES256"]))).jwks().unwrap();
    let [ed25519, ec] = [V4Public, Es256]
        .map(|it| KeySet::from_bytes(it, shared_key(it).public().unwrap()).unwrap());
    assert_eq!(jwks, ed25519.merge(ec).unwrap().to_jwks());
}

#[test]
fn a_bare_public_key_needs_the_purpose_said() {
    let site = Site::new();
    site.write("bare", BARE_PUBLIC);
    assert!(site.service(&(table(V4Public, "") + &key_paths(&["bare"]))).is_ok());
    for tables in ["", "[auth.paseto]\n"] {
        let tables = tables.to_owned() + &key_paths(&["bare"]);
        assert_refused(&site, &tables, &["bare", r#"purpose = "public""#, "k4.local."]);
    }
}

#[test]
fn a_bare_key_whose_file_says_public_never_becomes_a_secret() {
    for (algorithm, name) in [(V4Local, "old.pub"), (Hs256, "old.PUBLIC")] {
        let site = Site::new();
        site.write(name, BARE_PUBLIC);
        site.write_key("key", shared_key(algorithm));
        let tables = table(algorithm, "key") + &key_paths(&[name]);
        assert_refused(&site, &tables, &[name, "k4.public."]);
    }
}

#[test]
fn a_retired_raw_local_key_verifies_beside_the_new_one() {
    let site = Site::new();
    site.write("old", [0xF1; 32]);
    site.write("new", [0xF2; 32]);
    let token = mint(&site.service(&table(V4Local, "old")).unwrap());
    let service = site.service(&(table(V4Local, "new") + &key_paths(&["old"]))).unwrap();
    assert_eq!(refusal(&service, &token), None);
}

#[test]
fn one_file_cannot_serve_two_roles() {
    let site = Site::new();
    site.write("bare", BARE_PUBLIC);
    site.write_key("local", shared_key(V4Local));
    site.write_key("hmac", shared_key(Hs256));
    let both = table(V4Local, "local") + &table(Hs256, "hmac");
    assert_refused(&site, &(both + &key_paths(&["bare"])), &["bare", "PASERK"]);
    assert_refused(&site, &(table(V4Local, "bare") + &table(Hs256, "bare")), &["one algorithm"]);
    assert_refused(&site, &(table(V4Public, "bare") + &key_paths(&["bare"])), &["bare", "seed"]);
}

#[test]
fn a_public_key_beside_an_hmac_secret_stays_a_public_key() {
    let site = Site::new();
    site.write_key("hmac", shared_key(Hs256));
    site.write_key("rsa", shared_key(Rs256));
    assert_refused(&site, &table(Hs256, "rsa.verify"), &["rsa.verify", "RSA key", "HMAC secret"]);

    let mixed = site.service(&(table(Hs256, "hmac") + &key_paths(&["rsa.verify"]))).unwrap();
    assert_eq!(refusal(&mixed, &mint(&service(Rs256, ""))), None);
}

#[test]
fn a_format_without_a_key_and_a_key_without_its_format_are_errors() {
    let site = Site::new();
    site.write_key("local", shared_key(V4Local));
    site.write_key("ec", shared_key(Es256));
    let paseto = table(V4Local, "local");
    assert_refused(&site, "", &["[auth.paseto] has no key", "key_path", "keygen"]);
    assert_refused(&site, &(paseto.clone() + "[auth.jwt]"), &["[auth.jwt] has no key"]);
    assert_refused(&site, &(paseto + &key_paths(&["ec.verify"])), &["ec.verify", "[auth.jwt]"]);
    assert_refused(&site, "[auth.jwt]\nalgorithm = 'v4.local'", &["`algorithm` must be one of"]);
}

#[test]
fn a_token_of_a_format_that_is_not_configured_is_refused_as_such() {
    let (paseto, jwt) = (service(V4Local, ""), service(Hs256, ""));
    assert_eq!(refusal(&paseto, &mint(&jwt)), Some(Refusal::WrongFormat));
    assert_eq!(refusal(&jwt, &mint(&paseto)), Some(Refusal::WrongFormat));
}

#[test]
fn the_configured_leeway_reaches_both_validators() {
    for algorithm in [V4Local, Hs256] {
        let mut early = user();
        early.nbf = Some(chrono::Utc::now().timestamp() + 200);
        let (strict, lenient) =
            (service(algorithm, ""), service(algorithm, "[auth.verify]\nleeway_secs = 300"));
        let token = strict.mint(&early, None).unwrap();
        assert_eq!(refusal(&strict, &token), Some(Refusal::NotYetValid));
        assert_eq!(refusal(&lenient, &token), None);
    }
}

#[test]
fn a_key_pasted_where_its_path_belongs_is_not_echoed() {
    for algorithm in [V4Local, V4Public, Hs256, Es256] {
        let key = shared_key(algorithm).private();
        let part = &key.lines().max_by_key(|line| line.len()).unwrap()[12..28];
        assert!(SigningKey::from_bytes(algorithm, key).is_ok());
        for tables in [table(algorithm, key), table(algorithm, "") + &key_paths(&[key])] {
            let error = Site::new().service(&tables).unwrap_err();
            let told = format!("{error} {error:?} {:?}", Config::from_toml(&tables));
            assert!(told.contains("TOKENWHEEL_KEY") && !told.contains(part), "{told}");
        }
    }
}

#[tokio::test]
async fn required_claims_hold_for_api_keys_too() {
    use tokenwheel::{ApiKeyVerifier, Grant, NewApiKey};

    let service = service(Algorithm::V4Local, "\n[auth.verify]\nrequired_claims = { tenant = 7 }");
    let keys = ApiKeyVerifier::new(service.clone(), async |_| Ok::<_, Error>(Some(user())));
    for (tenant, expected) in [(7, None), (8, Some(Refusal::WrongClaim))] {
        let new = NewApiKey::new("script").grant(Grant::new().claim("tenant", tenant));
        let key = service.create_api_key_for("user:123", &new).await.unwrap();
        assert_eq!(keys.verify(&key.secret).await.err().map(|it| it.refusal().unwrap()), expected);
    }
}
