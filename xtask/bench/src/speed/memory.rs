//! Verifying through the service, with and without the memory of verified tokens.

use std::cell::{Cell, RefCell};

use anyhow::Result;
use tokenwheel::{
    Algorithm, Claims, GeneratedKey, JwtGenerator, JwtValidator, PasetoGenerator, PasetoValidator,
    SigningKey, TokenGenerator, TokenService, TokenValidator, VerifiedClaims, VerifyConfig,
};

use super::comparisons::Comparisons;
use crate::workload::{AUDIENCE, ISSUER, token_config};

const LIVE: usize = 1000;

/// Far more than a memory of `SMALL` holds, so that in a cycle each is forgotten before it returns.
const STREAM: usize = 20_000;
const SMALL: usize = 256 * 1024;

pub fn compare(all: &mut Comparisons, claims: &Claims) -> Result<()> {
    for algorithm in [Algorithm::V4Local, Algorithm::V4Public, Algorithm::Es256] {
        let key = new_key(algorithm)?;
        let tokens = match algorithm.is_paseto() {
            true => minted(&PasetoGenerator::from_key(&key, token_config())?, claims),
            false => minted(&JwtGenerator::from_key(&key, token_config())?, claims),
        }?;
        let (live, usual) = (&tokens[..LIVE], VerifyConfig::default().cache_bytes);
        let (warm, off) = (service(&key, usual)?, service(&key, 0)?);
        live.iter().try_for_each(|token| warm.verify(token).map(drop))?;
        let (again, first) = (
            format!("Verify {algorithm} again"),
            ("its first verification", if algorithm.is_symmetric() { 4.0 } else { 30.0 }),
        );
        all.add(&again, first, cycling(&warm, live), cycling(&off, live))?;

        // A new service whenever the tokens run out, so that its memory never has one.
        let (empty, next) = (RefCell::new(service(&key, usual)?), Cell::new(0));
        let once = || {
            if next.get() == LIVE {
                empty.replace(service(&key, usual)?);
                next.set(0);
            }
            Ok(empty.borrow().verify(&live[next.replace(next.get() + 1)])?)
        };
        all.add(
            &format!("Verify {algorithm} first"),
            ("no memory", 0.9),
            once,
            cycling(&off, live),
        )?;

        let (full, never) = (service(&key, SMALL)?, format!("Verify {algorithm}, none twice"));
        tokens[LIVE..2 * LIVE].iter().try_for_each(|token| full.verify(token).map(drop))?;
        let stream = &tokens[2 * LIVE..];
        all.add(&never, ("no memory", 0.9), cycling(&full, stream), cycling(&off, stream))?;
        on_two_threads(all, &again, &warm, live)?;
    }

    // The service adds a span to the quickest work that there is.
    let generator = JwtGenerator::from_key(&new_key(Algorithm::Hs256)?, token_config())?;
    let (token, alone) = (generator.generate_token(claims)?, generator.validator()?);
    let traced = TokenService::builder().validator(alone.clone()).build()?;
    let beside = ("the validator alone", 0.95);
    all.add(
        "Verify HS256 in a span",
        beside,
        || Ok(traced.verify(&token)?),
        || Ok(alone.validate_token(&token)?),
    )
}

/// One operation is all the live tokens, twice.
fn on_two_threads(
    all: &mut Comparisons,
    work: &str,
    service: &TokenService,
    live: &[String],
) -> Result<()> {
    let pass = || live.iter().try_for_each(|token| service.verify(token).map(drop));
    let side_by_side = || {
        std::thread::scope(|scope| {
            let other = scope.spawn(pass);
            Ok(pass().and(other.join().expect("it does not panic"))?)
        })
    };
    let work = format!("{work}, {} on two threads", 2 * LIVE);
    all.add(&work, ("on one", 1.5), side_by_side, || Ok(pass().and(pass())?))
}

fn new_key(algorithm: Algorithm) -> Result<SigningKey> {
    Ok(SigningKey::from_bytes(algorithm, GeneratedKey::new(algorithm)?.private())?)
}

fn minted(generator: &impl TokenGenerator, claims: &Claims) -> Result<Vec<String>> {
    (0..STREAM).map(|_| Ok(generator.generate_token(claims)?)).collect()
}

fn service(key: &SigningKey, bytes: usize) -> Result<TokenService> {
    let builder = TokenService::builder();
    let builder = if key.algorithm().is_paseto() {
        let validator = PasetoValidator::new(key.into())?.with_cache_bytes(bytes);
        builder.validator(validator.with_issuer(ISSUER).with_audience(AUDIENCE))
    } else {
        let validator = JwtValidator::new(key.into())?.with_cache_bytes(bytes);
        builder.validator(validator.with_issuer(ISSUER).with_audience(AUDIENCE))
    };
    Ok(builder.build()?)
}

fn cycling(service: &TokenService, tokens: &[String]) -> impl Fn() -> Result<VerifiedClaims> {
    let next = Cell::new(0);
    move || Ok(service.verify(&tokens[next.replace((next.get() + 1) % tokens.len())])?)
}
