//! Footers, implicit assertions, and finding the key.

use token_paseto::SigningKey;

use crate::*;

#[test]
fn the_footer_names_the_key_by_its_paserk_id() {
    for (algorithm, kind) in [(Algorithm::V4Local, "k4.lid."), (Algorithm::V4Public, "k4.pid.")] {
        let key = SigningKey::from_bytes(algorithm, KEY).unwrap();
        let generator = PasetoGenerator::from_key(&key, Default::default()).unwrap();
        let token = generator.generate_token(&user()).unwrap();
        let (_, footer) = generator.validator().unwrap().validate_with_footer(&token).unwrap();
        let footer: serde_json::Value = serde_json::from_slice(&footer).unwrap();
        assert_eq!(footer, serde_json::json!({ "kid": key.id() }));
        assert!(key.id().starts_with(kind));
    }
}

#[test]
fn a_token_without_a_kid_or_with_a_strangers_finds_its_key() {
    let keys = |byte| KeySet::from_bytes(Algorithm::V4Local, [byte; 32]).unwrap();
    let without = PasetoValidator::new(keys(1)).unwrap().with_keys(keys(2)).unwrap();
    let with = without.clone().with_keys(keys(7)).unwrap();
    for footer in [&b""[..], br#"{"kid":"2026-12"}"#, b"not JSON \xFF"] {
        let token = local().with_footer(footer).generate_token(&user()).unwrap();
        assert_eq!(with.validate_with_footer(&token).unwrap().1, footer);
        assert_eq!(refusal(&without, &token), Some(Refusal::BadSignature));
    }
}

#[test]
fn a_token_that_names_a_key_is_tried_with_that_key_alone() {
    let other = SigningKey::from_bytes(Algorithm::V4Local, [1; 32]).unwrap();
    let validator = local().validator().unwrap().with_keys(KeySet::from(&other)).unwrap();
    let lying = local().with_footer(format!(r#"{{"kid":"{}"}}"#, other.id()));
    let token = lying.generate_token(&user()).unwrap();
    assert_eq!(refusal(&validator, &token), Some(Refusal::BadSignature));
}

#[test]
fn a_demanded_footer_must_be_there_and_no_footer_can_be_swapped() {
    for generator in [local(), public()] {
        let issue =
            |footer: &str| generator.clone().with_footer(footer).generate_token(&user()).unwrap();
        let any = generator.validator().unwrap();
        let demanding = any.clone().with_footer("eu");
        assert_eq!(refusal(&demanding, &issue("eu")), None);
        assert_eq!(refusal(&demanding, &issue("us")), Some(Refusal::WrongFooter));
        assert_eq!(refusal(&demanding, &issue("")), Some(Refusal::WrongFooter));

        let token = issue("eu");
        let (stripped, _) = token.rsplit_once('.').unwrap();
        assert_eq!(refusal(&any, stripped), Some(Refusal::BadSignature));
        assert_eq!(refusal(&any, &format!("{stripped}.dXM")), Some(Refusal::BadSignature));
    }
}

#[test]
fn an_implicit_assertion_must_match_and_is_not_in_the_token() {
    for generator in [local(), public()] {
        let bound = generator.clone().with_implicit_assertion("tenant-a");
        let [plain, token] = [&generator, &bound].map(|it| it.generate_token(&user()).unwrap());
        assert_eq!(plain.len(), token.len());
        assert_eq!(refusal(&bound.validator().unwrap(), &token), None);

        let unbound = generator.validator().unwrap();
        let other = unbound.clone().with_implicit_assertion("tenant-b");
        assert_eq!(refusal(&unbound, &token), Some(Refusal::BadSignature));
        assert_eq!(refusal(&other, &token), Some(Refusal::BadSignature));
        assert_eq!(refusal(&other, &plain), Some(Refusal::BadSignature));
    }
}
