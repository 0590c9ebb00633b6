//! `issuers`, `audiences` and `claim_names`, beside a service's own keys.

use serde_json::json;
use tokenwheel::Algorithm::{Es256, Hs256, Rs256, V4Local, V4Public};
use tokenwheel::{
    JwtGenerator, KeySet, PasetoGenerator, Remedy, SigningKey, TokenGenerator, TokenValidator,
};

use super::providers::{signed, with};
use super::*;

const NAMES: &str = "claim_names = { sub = 'client_id', scope = 'scp', roles = 'groups' }\n";

/// Claims that say one thing under the usual names, and another under [`NAMES`].
fn two_faced() -> ClaimsBuilder {
    let usual = ClaimsBuilder::new().subject("usual").role("usual").custom_claim("scope", "usual");
    ["client_id", "scp", "groups"].iter().fold(usual, |it, name| it.custom_claim(*name, "named"))
}

/// Which of the two it was read by.
fn face(claims: &Claims) -> &str {
    assert_eq!(
        (&claims.roles[..], &claims.custom["scope"]),
        (&[claims.sub.clone()][..], &json!(claims.sub))
    );
    &claims.sub
}

/// A service that has the key `own`, and trusts the key `other`; and the issuer that has `other`.
fn neighbours(own: Algorithm, other: Algorithm, settings: &str) -> [TokenService; 2] {
    let site = Site::new();
    site.write_key("own", &GeneratedKey::new(own).unwrap());
    site.write_key("other", shared_key(other));
    let second = if own.is_paseto() == other.is_paseto() { "" } else { &table(other, "") };
    let tables = table(own, "own") + second + &key_paths(&["other.verify"]) + settings;
    [tables, table(other, "other")].map(|tables| site.service(&tables).unwrap())
}

#[test]
fn a_machines_token_passes_with_scp_no_sub_and_either_audience() {
    let site = Site::new();
    site.write_key("idp", shared_key(Es256));
    let tables = format!(
        "[auth.jwt]\naudience = 'orders'\n{}{NAMES}audiences = ['api://orders']",
        key_paths(&["idp.verify"])
    );
    let service = site.service(&tables).unwrap();
    let token = |more| {
        let claims = json!({ "client_id": "cron", "scp": "read write", "exp": 1_i64 << 33 });
        signed(Es256, &json!({ "alg": "ES256" }), &with(claims, more))
    };
    for audience in ["orders", "api://orders"] {
        let claims = service.verify(&token(json!({ "aud": audience }))).unwrap();
        assert_eq!((&*claims.sub, claims.aud.as_deref()), ("cron", Some(audience)));
        assert!(claims.has_scope("read") && claims.has_scope("write"));
    }
    assert_eq!(refusal(&service, &token(json!({ "aud": "mail" }))), Some(Refusal::WrongAudience));
}

#[test]
fn claim_names_apply_only_to_what_another_issuers_key_verifies() {
    for (own, other) in
        [(V4Local, V4Local), (V4Public, V4Public), (Es256, Es256), (Hs256, Hs256), (V4Local, Rs256)]
    {
        let services = neighbours(own, other, &format!("{NAMES}[auth.tokens]\nissuer = 'us'"));
        let claims = two_faced().issuer("us").build().unwrap();
        let tokens = services.each_ref().map(|service| service.mint(&claims, None).unwrap());
        // The second time, they come from the cache.
        for _ in 0..2 {
            let read = tokens.each_ref().map(|token| services[0].verify(token).unwrap());
            assert_eq!(read.each_ref().map(|it| face(it)), ["usual", "named"], "{own}, {other}");
        }
    }
}

#[test]
fn the_key_decides_and_not_the_kid_or_a_second_listing() {
    let site = Site::new();
    site.write_key("a", shared_key(Es256));
    site.write_key("b", &GeneratedKey::new(Es256).unwrap());
    let verify = key_paths(&["a.verify", "b.verify"]) + NAMES;
    let claims = with(json!(two_faced().build().unwrap()), json!({ "exp": 1_i64 << 33 }));
    let token = signed(Es256, &json!({ "alg": "ES256", "kid": "unknown" }), &claims);
    for (own, read) in [("a", "usual"), ("b", "named"), ("", "named")] {
        let service = site.service(&(table(Es256, own) + &verify)).unwrap();
        assert_eq!(face(&service.verify(&token).unwrap()), read, "{own}");
    }
}

#[test]
fn a_list_alone_is_enforced_and_the_services_own_tokens_still_pass() {
    for algorithm in [V4Local, Es256] {
        let lists = "issuers = ['a', 'b']\naudiences = ['x', 'y']";
        let [service, other] = neighbours(algorithm, algorithm, lists);
        let verdict = |issuer: &TokenService, iss: Option<&str>, aud: Option<&str>| {
            let mut claims = user();
            (claims.iss, claims.aud) = (iss.map(Into::into), aud.map(Into::into));
            refusal(&service, &issuer.mint(&claims, None).unwrap())
        };
        for issuer in [&service, &other] {
            assert_eq!(verdict(issuer, Some("b"), Some("y")), None);
            assert_eq!(verdict(issuer, Some("c"), Some("y")), Some(Refusal::WrongIssuer));
            assert_eq!(verdict(issuer, Some("b"), Some("z")), Some(Refusal::WrongAudience));
        }
        assert_eq!(verdict(&service, None, None), None);
        assert_eq!(verdict(&other, None, Some("y")), Some(Refusal::WrongIssuer));
        assert_eq!(verdict(&other, Some("b"), None), Some(Refusal::WrongAudience));
    }
}

#[test]
fn the_lists_neither_change_what_is_issued_nor_excuse_a_missing_claim() {
    for lists in ["issuers = ['a']\naudiences = ['x']", "issuers = []\naudiences = []"] {
        let with_lists = |own: &str| service(V4Local, &format!("{own}\n[auth.verify]\n{lists}"));
        let tokens = with_lists("issuer = 'us'\naudience = 'api'");
        let own = tokens.verify(&mint(&tokens)).unwrap();
        assert_eq!((own.iss.as_deref(), own.aud.as_deref()), (Some("us"), Some("api")));
        for (settings, refused) in
            [("audience = 'api'", Refusal::WrongIssuer), ("issuer = 'us'", Refusal::WrongAudience)]
        {
            assert_eq!(refusal(&tokens, &mint(&with_lists(settings))), Some(refused), "{lists}");
        }
    }
}

#[test]
fn an_empty_list_that_leaves_nothing_to_accept_is_an_error() {
    let site = Site::new();
    site.write_key("idp", shared_key(Es256));
    for list in ["issuers", "audiences"] {
        let tables = format!("[auth.jwt]\n{}{list} = []", key_paths(&["idp.verify"]));
        let error = site.service(&tables).unwrap_err();
        assert_eq!(error.remedy(), Remedy::FixConfiguration);
        assert!(error.to_string().contains(&format!("`{list}` is empty")), "{error}");
    }
}

#[tokio::test]
async fn a_verifier_with_claim_names_still_heeds_sessions_and_the_cookie_mark() {
    let (site, store) = (Site::new(), MemoryRefreshStorage::new());
    site.write_key("key", shared_key(Es256));
    let open = |tables: String| {
        site.config(&tables).builder().unwrap().store(store.clone()).build().unwrap()
    };
    let issuer = open(table(Es256, "key"));
    let names = "claim_names = { scope = 'tokenwheel:cookie', roles = 'sid', perms = 'tokenwheel:revision' }";
    let verifier = open(table(Es256, "") + &key_paths(&["key.verify"]) + names);
    let live =
        async |token: &str| verifier.verify_live(token).await.err().and_then(|it| it.refusal());

    let marked = json!({ "sub": "a", "exp": 1_i64 << 33, "tokenwheel:cookie": true });
    let marked = signed(Es256, &json!({ "alg": "ES256" }), &marked);
    assert_eq!(refusal(&verifier, &marked), Some(Refusal::CookieOnly));

    let first = issuer.login(&user(), &Default::default()).await.unwrap();
    issuer.expire_claims("user:123").await.unwrap();
    let load = |_| async { Ok::<_, Error>(Some(user())) };
    let second = issuer.refresh(&first.refresh_token, load).await.unwrap();
    assert_eq!(live(&first.access_token).await, Some(Refusal::StaleClaims));
    assert_eq!(live(&second.access_token).await, None);

    let other_subject =
        open(table(Es256, "") + &key_paths(&["key.verify"]) + "claim_names.sub = 'jti'");
    issuer.logout(&second.refresh_token).await.unwrap();
    assert_eq!(live(&second.access_token).await, Some(Refusal::SessionEnded));
    assert!(other_subject.verify(&second.access_token).is_ok());
    assert!(other_subject.verify_live(&second.access_token).await.is_err());
}

macro_rules! validator_test {
    ($name:ident, $generator:ident, $algorithm:expr) => {
        #[test]
        fn $name() {
            let files = [(); 3].map(|()| GeneratedKey::new($algorithm).unwrap());
            let keys = files
                .each_ref()
                .map(|it| SigningKey::from_bytes($algorithm, it.private()).unwrap());
            let [own, retired, other] =
                keys.each_ref().map(|key| $generator::from_key(key, Default::default()).unwrap());
            let plain = own.validator().unwrap().with_keys(KeySet::from(&keys[1])).unwrap();
            let public = KeySet::from_bytes($algorithm, files[2].public().unwrap()).unwrap();
            let plain = plain.with_keys(public).unwrap();
            let named = [("sub", "client_id"), ("scope", "scp"), ("roles", "groups")]
                .iter()
                .fold(plain.clone(), |it, (claim, name)| it.with_claim_name(claim, name).unwrap());

            let claims = two_faced().build().unwrap();
            let tokens = [&own, &retired, &other].map(|it| it.generate_token(&claims).unwrap());
            // Clones that differ in their names must not answer from each other's cache.
            for (validator, foreign) in [(&plain, "usual"), (&named, "named"), (&plain, "usual")] {
                let read = tokens.each_ref().map(|token| validator.validate_token(token).unwrap());
                assert_eq!(read.each_ref().map(|it| face(it)), ["usual", "usual", foreign]);
            }

            let token = other.with_issuer("b").with_audience("y").generate_token(&claims).unwrap();
            let verdict = |issuers: &[&str], audiences: &[&str]| {
                let listed = plain.clone().with_issuers(issuers.to_vec())?;
                listed.with_audiences(audiences.to_vec())?.validate_token(&token)
            };
            assert!(verdict(&["a", "b"], &["x", "y"]).is_ok());
            assert_eq!(verdict(&[], &["y"]).unwrap_err().refusal(), Some(Refusal::WrongIssuer));
            assert_eq!(verdict(&["b"], &[]).unwrap_err().refusal(), Some(Refusal::WrongAudience));
            assert_eq!(verdict(&["b", ""], &["y"]).unwrap_err().remedy(), Remedy::FixConfiguration);
        }
    };
}

validator_test!(a_jwt_validator_tells_its_own_keys_from_others, JwtGenerator, Es256);
validator_test!(a_paseto_validator_tells_its_own_keys_from_others, PasetoGenerator, V4Public);
