//! What a generator takes and writes.

use pasetors::token::UntrustedToken;
use serde_json::{Value, json};
use token_core::{PasetoGenerationConfig, Remedy};
use token_paseto::SigningKey;

use crate::*;

#[test]
fn times_are_rfc_3339_and_lists_are_arrays() {
    let config = TokenGenerationConfig { include_jti: false, ..Default::default() };
    let generator = PasetoGenerator::with_symmetric_key(KEY, config);
    let claims = ClaimsBuilder::new().user("123").role("admin").build().unwrap();
    let token = generator.with_clock(clock_at("2030-01-01T00:00:00Z")).generate_token(&claims);

    let token = UntrustedToken::try_from(&token.unwrap()).unwrap();
    let opened = LocalToken::decrypt(&SymmetricKey::from(&KEY).unwrap(), &token, None, None);
    let expected = json!({
        "sub": "user:123", "roles": ["admin"], "perms": [],
        "iat": "2030-01-01T00:00:00Z", "exp": "2030-01-01T00:15:00Z",
    });
    assert_eq!(serde_json::from_str::<Value>(opened.unwrap().payload()).unwrap(), expected);
}

#[test]
fn a_seed_and_its_whole_secret_are_one_key() {
    let key = SigningKey::from_bytes(Algorithm::V4Public, [8; 32]).unwrap();
    let whole: [u8; 64] = key.expose_secret().try_into().unwrap();
    let generator = PasetoGenerator::with_private_key(whole, Default::default());
    let token = generator.generate_token(&user()).unwrap();
    assert_eq!(refusal(&public().validator().unwrap(), &token), None);
}

#[test]
fn an_unusable_key_is_an_error_at_first_use() {
    let config = TokenGenerationConfig::default;
    let unusable = [
        (PasetoGenerator::with_symmetric_key([0; 32], config()), "all-zero"),
        (PasetoGenerator::with_private_key([0; 32], config()), "all-zero"),
        (PasetoGenerator::with_private_key([0; 64], config()), "all-zero"),
        (PasetoGenerator::with_private_key([1; 64], config()), "public half"),
        (PasetoGenerator::with_private_key([1; 5], config()), "5 bytes"),
    ];
    for (generator, words) in unusable {
        let error = generator.generate_token(&user()).unwrap_err();
        assert_eq!(error.remedy(), Remedy::FixConfiguration);
        assert!(error.to_string().contains(words), "{error}");
        assert!(generator.validator().is_err());
    }
}

#[test]
fn a_jwt_key_serves_no_paseto() {
    let key = SigningKey::from_bytes(Algorithm::Hs256, KEY).unwrap();
    assert!(PasetoGenerator::from_key(&key, Default::default()).is_err());
    assert!(PasetoValidator::new(KeySet::from(&key)).is_err());
}

#[test]
fn version_and_purpose_ignore_letter_case_and_nothing_else() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, KEY).unwrap();
    let issue = |version: &str, purpose: &str| {
        let (version, purpose, key_path) = (version.into(), purpose.into(), file.path().into());
        let config = PasetoGenerationConfig { version, purpose, key_path, ..Default::default() };
        let generator = PasetoGenerator::new(&config, &Default::default());
        generator.and_then(|it| it.generate_token(&user())).map_err(|error| error.to_string())
    };
    assert!(issue("V4", " Local").unwrap().starts_with("v4.local."));
    assert!(issue("v4", "PUBLIC").unwrap().starts_with("v4.public."));
    assert!(issue("v3", "local").unwrap_err().contains(r#"`version` is "v3""#));
    assert!(issue("v4", "private").unwrap_err().contains(r#""local" or "public""#));
}

#[test]
fn debug_shows_no_key_and_no_assertion() {
    let generator = local().with_implicit_assertion([7; 8]);
    let shown = format!("{generator:?} {:?}", generator.validator().unwrap());
    assert!(shown.contains("k4.lid.") && !shown.contains("7, 7"), "{shown}");
}
