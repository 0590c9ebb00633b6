//! What is made of an authentic payload.

use serde_json::{Value, json};

use crate::*;

fn verdict(payload: impl AsRef<[u8]>) -> Option<Refusal> {
    refusal(&secret_validator(), &signed(SECRET, HS256, payload))
}

/// The verdict on a token that has a subject, an expiry and these claims.
fn with_claims(more: &str) -> Option<Refusal> {
    verdict(format!(r#"{{"sub":"a","exp":2000000000,{more}}}"#))
}

#[test]
fn times_are_numbers_and_lists_are_arrays() {
    let claims = ClaimsBuilder::new().user("123").role("admin").build().unwrap();
    let token = generator(&key(Algorithm::Hs256)).generate_token(&claims).unwrap();
    let payload = URL_SAFE_NO_PAD.decode(token.split('.').nth(1).unwrap()).unwrap();
    let payload: Value = serde_json::from_slice(&payload).unwrap();
    assert_eq!((&payload["iat"], &payload["exp"]), (&json!(NOW), &json!(NOW + 900)));
    assert_eq!((&payload["roles"], &payload["perms"]), (&json!(["admin"]), &json!([])));
}

#[test]
fn an_expiry_that_is_missing_or_no_number_is_malformed() {
    assert_eq!(verdict(r#"{"sub":"a"}"#), malformed(Flaw::MissingExpiry));
    assert_eq!(verdict(r#"{"sub":"a","exp":null}"#), malformed(Flaw::MissingExpiry));
    for exp in [json!("2033-01-01T00:00:00Z"), json!("2000000000"), json!(true), json!([1])] {
        let payload = json!({ "sub": "a", "exp": exp }).to_string();
        assert_eq!(verdict(payload), malformed(Flaw::Claim("exp")));
    }
}

#[test]
fn the_leeway_covers_five_seconds_each_way() {
    let expiring = |exp: Value| verdict(json!({ "sub": "a", "exp": exp }).to_string());
    assert_eq!(expiring(json!(NOW - 4)), None);
    assert_eq!(expiring(json!(2e9 + 0.5)), None);
    for past in [json!(NOW - 5), json!(0), json!(i64::MIN), json!(-1e300)] {
        assert_eq!(expiring(past), Some(Refusal::Expired));
    }
    assert_eq!(with_claims(&format!(r#""iat":{}"#, NOW + 2)), None);
    assert_eq!(with_claims(&format!(r#""nbf":{}"#, NOW + 5)), None);
    for ahead in [6, 60] {
        assert_eq!(with_claims(&format!(r#""nbf":{}"#, NOW + ahead)), Some(Refusal::NotYetValid));
    }
    assert!(secret_validator().with_leeway_secs(301).is_err());
}

#[test]
fn the_audience_and_the_issuer_must_be_the_expected_ones() {
    let expecting = secret_validator().with_audience("api").with_issuer("us");
    let wrong = Some(Refusal::WrongAudience);
    let cases = [
        (json!("us"), json!("api"), None),
        (json!("us"), json!(["x", "api"]), None),
        (json!("us"), json!([]), wrong),
        (json!("us"), json!(["x"]), wrong),
        (json!("us"), json!(r#"["api"]"#), wrong),
        (json!("us"), json!(null), wrong),
        (json!("Us"), json!("api"), Some(Refusal::WrongIssuer)),
        (json!(null), json!("api"), Some(Refusal::WrongIssuer)),
    ];
    for (iss, aud, expected) in cases {
        let payload = json!({ "sub": "a", "exp": NOW + 1, "iss": iss, "aud": aud }).to_string();
        assert_eq!(refusal(&expecting, &signed(SECRET, HS256, &payload)), expected, "{payload}");
    }
    assert_eq!(with_claims(r#""aud":"api""#), Some(Refusal::UnexpectedAudience));
}

#[test]
fn a_name_given_twice_is_refused_however_spelled_and_wherever() {
    for twice in [
        r#""sub":"admin""#,
        r#""s\u0075b":"admin""#,
        r#""roles":null,"roles":["admin"]"#,
        r#""plan":"free","plan":"paid""#,
        r#""org":[{"admin":false,"admin":true}]"#,
    ] {
        assert_eq!(with_claims(twice), malformed(Flaw::DuplicateClaim), "{twice}");
    }
    assert_eq!(with_claims(r#""a":{"sub":1},"b":{"sub":2}"#), None);
}

#[test]
fn claims_past_a_limit_are_refused_once_they_are_authentic() {
    // The object that holds the claims is the first level.
    let nested = |levels: usize| format!(r#""x":{}{}"#, "[".repeat(levels), "]".repeat(levels));
    assert_eq!(with_claims(&nested(31)), None);
    assert_eq!(with_claims(&nested(32)), malformed(Flaw::TooDeep));
    assert_eq!(with_claims(&nested(5000)), malformed(Flaw::TooDeep));
    let forged = signed("another secret", HS256, format!("{{{}}}", nested(32)));
    assert_eq!(refusal(&secret_validator(), &forged), Some(Refusal::BadSignature));

    let about = |sub: &str| verdict(json!({ "sub": sub, "exp": NOW + 1 }).to_string());
    assert_eq!(about(&"s".repeat(255)), None);
    for sub in ["s".repeat(256), "a\0b".to_owned(), String::new()] {
        assert_eq!(about(&sub), malformed(Flaw::Claim("sub")));
    }
}

#[test]
fn a_payload_is_one_object_in_utf8() {
    let utf16: Vec<_> = CLAIMS.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for payload in [&b""[..], b"[]", b"null", b"{\"sub\":\"\xFF\"}", &utf16] {
        assert_eq!(verdict(payload), malformed(Flaw::Payload));
    }
}

#[test]
fn a_paseto_key_serves_no_jwt_and_debug_shows_no_secret() {
    let paseto = SigningKey::from_bytes(Algorithm::V4Local, SECRET).unwrap();
    assert!(JwtGenerator::from_key(&paseto, Default::default()).is_err());
    assert!(JwtValidator::new(KeySet::from(&paseto)).is_err());

    let key = SigningKey::from_bytes(Algorithm::Hs256, SECRET).unwrap();
    let shown = format!("{:?} {:?}", generator(&key), secret_validator());
    assert!(shown.contains(key.id()), "{shown}");
    assert!(!shown.contains(SECRET) && !shown.contains("97, 32, 115"), "{shown}");
}
