//! Keys and tokens that were once written, by us or by acton-service, must keep working.

use serde_json::json;
use token_paseto::SigningKey;

use crate::*;

fn fixture(name: &str) -> String {
    std::fs::read_to_string(format!("{}/tests/fixtures/{name}", env!("CARGO_MANIFEST_DIR")))
        .unwrap()
}

#[test]
fn the_tokens_keys_and_jwks_of_0_1_still_work() {
    let readers = [
        (Algorithm::V4Local, "private"),
        (Algorithm::V4Public, "private"),
        (Algorithm::V4Public, "public"),
        (Algorithm::V4Public, "jwks"),
    ];
    for (algorithm, kind) in readers {
        let file = |kind: &str| fixture(&format!("0.1/{algorithm}.{kind}"));
        let at = |time| {
            let validator = PasetoValidator::new(KeySet::from_bytes(algorithm, file(kind))?)?;
            let validator = validator.with_issuer("issuer").with_audience("api");
            validator.with_clock(clock_at(time)).validate_with_footer(file("token").trim())
        };
        let (claims, footer) = at("2030-03-17T17:46:40Z").unwrap();
        assert_eq!(claims, serde_json::from_str(&file("claims")).unwrap());
        let key = SigningKey::from_bytes(algorithm, file("private")).unwrap();
        assert_eq!(footer, json!({ "kid": key.id() }).to_string().as_bytes());
        assert_eq!(at("2030-03-17T18:01:45Z").unwrap_err().refusal(), Some(Refusal::Expired));
    }
}

/// It writes every list and custom claim as a string, and its times with nanoseconds.
#[test]
fn a_token_from_acton_service_has_its_lists_read_and_its_custom_claims_kept() {
    let validator = local().with_clock(clock_at("2026-12-21T13:12:00Z")).validator().unwrap();
    let claims = validator.validate_token(fixture("acton-service-0.47.token").trim()).unwrap();
    assert_eq!((claims.user_id(), claims.email.as_deref()), (Some("123"), Some("ada@example.com")));
    assert_eq!(claims.roles, ["admin", "editor"]);
    assert_eq!(claims.perms, ["posts:write"]);
    assert_eq!(json!(claims.custom), json!({ "tenant": "acme", "seats": "5", "tags": r#"["a"]"# }));
}
