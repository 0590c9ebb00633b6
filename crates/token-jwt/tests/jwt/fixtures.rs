//! Keys and tokens that were once written must keep working.

use chrono::TimeDelta;

use crate::*;

#[test]
fn the_tokens_keys_and_jwks_of_each_release_still_work() {
    for algorithm in algorithms() {
        let token = fixture(algorithm, "token");
        let mut readers = vec![KeySet::from(&key(algorithm))];
        if !algorithm.is_symmetric() {
            readers.push(KeySet::from_bytes(algorithm, fixture(algorithm, "public")).unwrap());
            readers.push(KeySet::from_jwks(fixture(algorithm, "jwks")).unwrap());
        }
        for keys in readers {
            let clock = clock();
            let validator = validator(keys).with_issuer("issuer").with_audience("api");
            let validator = validator.with_clock(clock.clone());
            let claims = validator.validate_token(token.trim()).unwrap();
            let expected: Claims = serde_json::from_str(&fixture(algorithm, "claims")).unwrap();
            assert_eq!(claims, expected);
            clock.advance(TimeDelta::seconds(905));
            assert_eq!(refusal(&validator, token.trim()), Some(Refusal::Expired));
        }
        let kid = jsonwebtoken::decode_header(token.trim()).unwrap().kid;
        assert_eq!(kid.unwrap(), key(algorithm).id());
    }
}
