//! What holds for every algorithm, whatever the claims.

use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestRunner};
use serde_json::{Value, json};
use tokenwheel::{Flaw, JwtValidator, KeySet, PasetoValidator, Remedy, TokenValidator};

use super::*;

fn runner(cases: u32) -> TestRunner {
    let (rng_seed, failure_persistence) = (RngSeed::Fixed(8725), None);
    TestRunner::new(ProptestConfig { cases, rng_seed, failure_persistence, ..Default::default() })
}

fn text() -> impl Strategy<Value = String> {
    prop::collection::vec(any::<char>(), 0..12).prop_map(String::from_iter)
}

fn value() -> impl Strategy<Value = Value> {
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        any::<u64>().prop_map(Value::from),
        any::<f64>().prop_map(Value::from),
        text().prop_map(Value::from),
        // Text that looks like a list, and the name that serde_json keeps for its raw values.
        Just(json!(r#"["admin"]"#)),
        Just(json!({ "$serde_json::private::RawValue": "1" })),
    ];
    leaf.prop_recursive(4, 16, 4, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..4).prop_map(Value::from),
            prop::collection::vec((text(), inner), 0..4).prop_map(Value::from_iter),
        ]
    })
}

fn claims() -> impl Strategy<Value = Claims> {
    let (optional, list) = (|| prop::option::of(text()), || prop::collection::vec(text(), 0..4));
    let custom = prop::collection::btree_map(text().prop_map(|name| name + "_"), value(), 0..4);
    (text(), [optional(), optional(), optional(), optional()], list(), list(), custom).prop_map(
        |(sub, texts, roles, perms, custom)| {
            let mut claims = user();
            claims.sub += &sub.replace('\0', "");
            [claims.email, claims.username, claims.iss, claims.sid] = texts;
            (claims.roles, claims.perms, claims.custom) = (roles, perms, custom);
            claims
        },
    )
}

#[test]
fn any_claims_come_back_as_they_went_in() {
    for &algorithm in Algorithm::ALL {
        let service = service(algorithm, "");
        let cases = if algorithm.is_symmetric() { 128 } else { 24 };
        let outcome = runner(cases).run(&claims(), |mut claims| {
            let back = service.verify(&service.mint(&claims, None)?)?.into_claims();
            prop_assert_eq!(back.iat, Some(back.exp - 900));
            (claims.exp, claims.iat, claims.jti) = (back.exp, back.iat, back.jti.clone());
            prop_assert_eq!(back, claims);
            Ok(())
        });
        outcome.unwrap_or_else(|failure| panic!("{algorithm}: {failure}"));
    }
}

/// Stronger than "not with other claims": no changed token verifies at all.
#[test]
fn no_token_verifies_with_one_character_changed_added_or_dropped() {
    let character = prop_oneof![
        3 => prop::sample::select(Vec::from_iter("ABQgw09-_.=+/ \n".chars())),
        1 => any::<char>(),
    ];
    let edits = (any::<prop::sample::Index>(), prop::option::of(character), 0..2_usize);
    for &algorithm in Algorithm::ALL {
        let service = service(algorithm, "");
        let token = mint(&service);
        let holds = |at: usize, new: Option<char>, dropped: usize| {
            let mut changed = token.clone();
            changed.replace_range(at..token.len().min(at + dropped), &String::from_iter(new));
            (changed == token) == refusal(&service, &changed).is_none()
        };
        let outcome = runner(256).run(&edits, |(at, new, dropped)| {
            prop_assert!(holds(at.index(token.len() + 1), new, dropped));
            Ok(())
        });
        outcome.unwrap_or_else(|failure| panic!("{algorithm}: {failure}"));

        // A part's last character has spare bits, which a lax decoder ignores.
        for end in token.match_indices('.').map(|(at, _)| at).chain([token.len()]) {
            assert!(('-'..='z').all(|new| holds(end - 1, Some(new), 1)), "{algorithm}");
        }
    }
}

#[test]
fn the_largest_token_that_is_minted_is_the_largest_that_verifies() {
    for &algorithm in Algorithm::ALL {
        let service = service(algorithm, "");
        let padded = |length: usize| {
            let mut claims = user();
            claims.username = Some("x".repeat(length));
            service.mint(&claims, None)
        };
        let lengths = Vec::from_iter(0..16 * 1024);
        let too_long = lengths.partition_point(|&length| padded(length).is_ok());
        assert_eq!(padded(too_long).unwrap_err().remedy(), Remedy::FixInput);
        let largest = padded(too_long - 1).unwrap();
        // Base64 skips one length in four.
        assert!((16 * 1024 - 1..=16 * 1024).contains(&largest.len()), "{algorithm}");

        let keys = KeySet::from_bytes(algorithm, shared_key(algorithm).private()).unwrap();
        let alone: Box<dyn TokenValidator> = match algorithm.is_paseto() {
            true => Box::new(PasetoValidator::new(keys).unwrap()),
            false => Box::new(JwtValidator::new(keys).unwrap()),
        };
        assert!(alone.validate_token(&largest).is_ok());
        let over = alone.validate_token(&format!("{largest:A<16385}")).unwrap_err();
        assert_eq!(over.refusal(), Some(Refusal::Malformed(Flaw::TooLong)));
    }
}
