//! Tokens cross in both directions with independent implementations.

use std::process::{Command, Stdio};

use chrono::{TimeDelta, Utc};
use serde_json::{Value, json};
use tokenwheel::{JwtValidator, PasetoGenerator, SigningKey, TokenGenerator, TokenValidator};

use super::*;

/// Has the peer verify `token`, and issue one of its own that expires at `exp`.
fn exchange(algorithm: Algorithm, token: &str, exp: Value, mut request: Value) -> Value {
    let key = shared_key(algorithm);
    request["algorithm"] = algorithm.name().into();
    (request["private"], request["public"]) = (key.private().into(), key.public().into());
    (request["token"], request["claims"]) = (token.into(), common());
    request["claims"]["exp"] = exp;

    let python = std::env::var_os("TOKENWHEEL_TEST_PYTHON").expect("TOKENWHEEL_TEST_PYTHON is set");
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/interop/peer.py");
    let mut peer = Command::new(python);
    let mut peer = peer.arg(script).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    serde_json::to_writer(peer.stdin.take().unwrap(), &request).unwrap();
    let output = peer.wait_with_output().unwrap();
    assert!(output.status.success(), "the peer failed on {algorithm}");

    let reply: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_carries_common(&reply["verified"]);
    assert_eq!(reply["kid"], SigningKey::from_bytes(algorithm, key.private()).unwrap().id());
    reply
}

/// The claims that both sides send.
fn common() -> Value {
    json!({
        "sub": "user:123", "iss": "issuer", "aud": "api", "username": "Zoë \"🦀\"",
        "roles": ["admin", "editor"], "perms": [], "org": { "id": 7, "share": 0.1, "paid": true },
    })
}

fn ours() -> Claims {
    let mut claims = common();
    claims["exp"] = 0.into();
    serde_json::from_value(claims).unwrap()
}

#[track_caller]
fn assert_carries_common(claims: &Value) {
    for (name, value) in common().as_object().unwrap() {
        assert_eq!(claims[name], *value, "{name}");
    }
}

#[test]
#[ignore = "needs Python packages; run `cargo xtask test`"]
fn each_jwt_algorithm_crosses_with_pyjwt_also_through_each_sides_jwks() {
    let exp = Utc::now().timestamp() + 600;
    for &algorithm in Algorithm::ALL.iter().filter(|algorithm| !algorithm.is_paseto()) {
        let site = Site::new();
        site.write_key("key", shared_key(algorithm));
        site.write_key("next", &GeneratedKey::new(Algorithm::Es256).unwrap());
        site.write_key("paseto", shared_key(Algorithm::V4Public));
        // The peer must find its key among others, one of which is no JWT key.
        let tables = table(Algorithm::V4Public, "")
            + &key_paths(&["paseto.verify", "next.verify"])
            + &table(algorithm, "key")
            + "issuer = 'issuer'\naudience = 'api'";
        let (service, jwks) =
            (site.service(&tables).unwrap(), site.config(&tables).jwks().unwrap());

        let token = service.mint(&ours(), None).unwrap();
        let reply = exchange(algorithm, &token, exp.into(), json!({ "jwks": jwks }));
        let theirs = reply["token"].as_str().unwrap();
        let verified = service.verify(theirs).unwrap().into_claims();
        assert_carries_common(&json!(verified));
        assert_eq!(verified.exp, exp);

        if !algorithm.is_symmetric() {
            assert_carries_common(&reply["verified_from_jwks"]);
            let validator = JwtValidator::from_jwks(reply["jwks"].to_string()).unwrap();
            assert_eq!(validator.with_audience("api").validate_token(theirs).unwrap(), verified);
        }
    }
}

#[test]
#[ignore = "needs Python packages; run `cargo xtask test`"]
fn both_paseto_purposes_cross_with_pyseto() {
    let exp = Utc::now() + TimeDelta::minutes(10);
    for algorithm in [Algorithm::V4Local, Algorithm::V4Public] {
        for assertion in ["", "tenant-a"] {
            let key = SigningKey::from_bytes(algorithm, shared_key(algorithm).private()).unwrap();
            let generator = PasetoGenerator::from_key(&key, Default::default()).unwrap();
            let generator = generator.with_audience("api").with_implicit_assertion(assertion);

            let token = generator.generate_token(&ours()).unwrap();
            let request = json!({ "assertion": assertion });
            let reply = exchange(algorithm, &token, exp.to_rfc3339().into(), request);
            assert_eq!(reply["footer"], json!({ "kid": reply["kid"] }));

            let (validator, theirs) = (generator.validator().unwrap(), reply["token"].as_str());
            let (verified, footer) = validator.validate_with_footer(theirs.unwrap()).unwrap();
            assert_carries_common(&json!(verified));
            assert_eq!((verified.exp, &footer[..]), (exp.timestamp(), &b"peer"[..]));
        }
    }
}
