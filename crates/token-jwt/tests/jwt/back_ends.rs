//! Living beside an application's own use of `jsonwebtoken`.

use jsonwebtoken::crypto::{CryptoProvider, aws_lc, rust_crypto};
use jsonwebtoken::{DecodingKey, jwk::JwkSet};

use crate::*;

#[test]
fn signing_and_verifying_work_with_both_back_ends_and_install_neither() {
    // With one back end enabled, this would find it.
    assert!(CryptoProvider::try_get_default().is_none());

    for algorithm in algorithms() {
        let key = key(algorithm);
        let token = generator(&key).generate_token(&user()).unwrap();
        assert_eq!(refusal(&validator(KeySet::from(&key)), &token), None);

        let header = jsonwebtoken::decode_header(&token).unwrap();
        let published: JwkSet = serde_json::from_str(&KeySet::from(&key).to_jwks()).unwrap();
        let theirs = match published.find(&header.kid.unwrap()) {
            Some(jwk) => DecodingKey::from_jwk(jwk).unwrap(),
            None => DecodingKey::from_secret(key.expose_secret()).unwrap(),
        };
        let (input, signature) = token.rsplit_once('.').unwrap();
        let signature = URL_SAFE_NO_PAD.decode(signature).unwrap();
        for provider in [&aws_lc::DEFAULT_PROVIDER, &rust_crypto::DEFAULT_PROVIDER] {
            let verifier = (provider.verifier_factory)(&header.alg, &theirs).unwrap();
            verifier.verify(input.as_bytes(), &signature).unwrap();
        }
    }

    assert!(CryptoProvider::try_get_default().is_none());
}
