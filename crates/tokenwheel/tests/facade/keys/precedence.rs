//! For `iss` and `aud` the most specific setting wins, whichever way a generator is made.

use tokenwheel::Algorithm::{Hs256, V4Local, V4Public};
use tokenwheel::{
    JwtGenerationConfig, JwtGenerator, PasetoGenerationConfig, PasetoGenerator, SigningKey,
    TokenGenerationConfig, TokenGenerator,
};

use super::*;

const KEY: [u8; 32] = [0xA7; 32];

fn iss(level: &str) -> Option<String> {
    Some(format!("issuer of the {level}"))
}

fn aud(level: &str) -> Option<String> {
    Some(format!("audience of the {level}"))
}

fn tokens() -> TokenGenerationConfig {
    TokenGenerationConfig { issuer: iss("tokens"), audience: aud("tokens"), ..Default::default() }
}

fn naming(level: &str) -> String {
    format!("issuer = {:?}\naudience = {:?}\n", iss(level).unwrap(), aud(level).unwrap())
}

/// Holds that tokens get the names of `level`, unless the claims have their own.
#[track_caller]
fn assert_level(
    algorithm: Algorithm,
    level: &str,
    issue: impl Fn(&Claims) -> Result<String, Error>,
) {
    let site = Site::new();
    site.write("key", KEY);
    let mut own = user();
    (own.iss, own.aud) = (iss("claims"), aud("claims"));
    for (claims, level) in [(user(), level), (own, "claims")] {
        let demanding = site.service(&(table(algorithm, "key") + &naming(level))).unwrap();
        let verified = demanding.verify(&issue(&claims).unwrap()).unwrap().into_claims();
        assert_eq!((verified.iss, verified.aud), (iss(level), aud(level)));
    }
}

#[test]
fn with_every_paseto_constructor() {
    let (site, key) = (Site::new(), SigningKey::from_bytes(V4Local, KEY).unwrap());
    let plain = PasetoGenerationConfig { key_path: site.write("key", KEY), ..Default::default() };
    let own =
        PasetoGenerationConfig { issuer: iss("format"), audience: aud("format"), ..plain.clone() };
    let generators = [
        (V4Local, "format", PasetoGenerator::new(&own, &tokens()).unwrap()),
        (V4Local, "tokens", PasetoGenerator::new(&plain, &tokens()).unwrap()),
        (V4Local, "tokens", PasetoGenerator::from_key(&key, tokens()).unwrap()),
        (V4Local, "tokens", PasetoGenerator::with_symmetric_key(KEY, tokens())),
        (V4Public, "tokens", PasetoGenerator::with_private_key(KEY, tokens())),
    ];
    for (algorithm, level, generator) in generators {
        assert_level(algorithm, level, |claims| generator.generate_token(claims));
        let set = generator.with_issuer(iss("call").unwrap()).with_audience(aud("call").unwrap());
        assert_level(algorithm, "call", |claims| set.generate_token(claims));
    }
}

#[test]
fn with_every_jwt_constructor() {
    let (site, key) = (Site::new(), SigningKey::from_bytes(Hs256, KEY).unwrap());
    let config = |issuer, audience| {
        let (private_key_path, algorithm) = (site.write("key", KEY), "hs256".to_owned());
        JwtGenerationConfig { private_key_path, algorithm, issuer, audience }
    };
    let generators = [
        ("format", JwtGenerator::new(&config(iss("format"), aud("format")), &tokens())),
        ("tokens", JwtGenerator::new(&config(None, None), &tokens())),
        ("tokens", JwtGenerator::from_key(&key, tokens())),
    ];
    for (level, generator) in generators {
        let generator = generator.unwrap();
        assert_level(Hs256, level, |claims| generator.generate_token(claims));
        let set = generator.with_issuer(iss("call").unwrap()).with_audience(aud("call").unwrap());
        assert_level(Hs256, "call", |claims| set.generate_token(claims));
    }
}

#[test]
fn with_a_service_from_a_config_which_also_demands_them() {
    let site = Site::new();
    site.write("key", KEY);
    for algorithm in [V4Local, Hs256] {
        for (level, own) in [("format", naming("format")), ("tokens", String::new())] {
            let tables = table(algorithm, "key") + &own + "[auth.tokens]\n" + &naming("tokens");
            let service = site.service(&tables).unwrap();
            assert_level(algorithm, level, |claims| service.mint(claims, None));
            assert_eq!(refusal(&service, &mint(&service)), None);

            let (mut by_another, mut for_another) = (user(), user());
            (by_another.iss, for_another.aud) = (iss("claims"), aud("claims"));
            let verdict = |claims| refusal(&service, &service.mint(&claims, None).unwrap());
            assert_eq!(verdict(by_another), Some(Refusal::WrongIssuer));
            assert_eq!(verdict(for_another), Some(Refusal::WrongAudience));
        }
    }
}
