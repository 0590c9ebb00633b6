//! Reads bytes as a key of every family, to sign and to verify. An error must not quote the key,
//! a key that signs must verify its own tokens, also from its JWKS, and a public key must never
//! pass for an HMAC secret.
#![no_main]

use tokenwheel::Algorithm::{self, Es256, Es384, Hs256, Rs256, V4Local, V4Public};
use tokenwheel::{
    ClaimsBuilder, Error, JwtGenerator, JwtValidator, KeySet, PasetoGenerator, PasetoValidator,
    Remedy, SigningKey, TokenGenerator, TokenValidator,
};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut verifies = Vec::new();
    for algorithm in [V4Local, V4Public, Rs256, Es256, Es384, Hs256] {
        if let Some(key) = checked(SigningKey::from_bytes(algorithm, bytes), bytes) {
            signs(&key, algorithm);
        }
        if checked(KeySet::from_bytes(algorithm, bytes), bytes).is_some() {
            verifies.push(algorithm);
        }
    }
    if [Rs256, Es256, Es384].iter().any(|public| verifies.contains(public)) {
        assert!(!verifies.contains(&Hs256));
    }
    if let Some(keys) = checked(KeySet::from_jwks(bytes), bytes) {
        assert!(keys.iter().all(|key| !key.algorithm().is_symmetric()));
    }
});

fn checked<T>(outcome: Result<T, Error>, bytes: &[u8]) -> Option<T> {
    let error = match outcome {
        Ok(key) => return Some(key),
        Err(error) => error,
    };
    assert_eq!(error.remedy(), Remedy::FixConfiguration);
    let message = error.to_string();
    assert!(!message.contains(char::is_control), "{message:?}");
    // No word of a message is this long, so such a run is a piece of the key.
    for run in message.split(|c: char| !c.is_ascii_alphanumeric()).filter(|run| run.len() >= 24) {
        assert!(!bytes.windows(run.len()).any(|window| window == run.as_bytes()), "{message}");
    }
    None
}

fn signs(key: &SigningKey, algorithm: Algorithm) {
    let published = KeySet::from(key).to_jwks();
    let keys = if algorithm.is_symmetric() {
        let document: serde_json::Value = serde_json::from_str(&published).unwrap();
        assert_eq!(document, serde_json::json!({ "keys": [] }));
        KeySet::from(key)
    } else {
        KeySet::from_jwks(published).unwrap()
    };

    let claims = ClaimsBuilder::new().user("1").build().unwrap();
    let verified = if algorithm.is_paseto() {
        let token =
            PasetoGenerator::from_key(key, Default::default()).unwrap().generate_token(&claims);
        PasetoValidator::new(keys).unwrap().validate_token(&token.unwrap())
    } else {
        let token =
            JwtGenerator::from_key(key, Default::default()).unwrap().generate_token(&claims);
        JwtValidator::new(keys).unwrap().validate_token(&token.unwrap())
    };
    assert_eq!(verified.unwrap().sub, "user:1");
}
