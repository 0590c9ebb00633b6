//! Issuing and verifying access tokens, on one thread.

use anyhow::{Context, Result, ensure};
use jsonwebtoken::{DecodingKey, EncodingKey, Header, Validation};
use pasetors::keys::{AsymmetricKeyPair, Generate, SymmetricKey};
use pasetors::token::UntrustedToken;
use pasetors::version4::{LocalToken, PublicToken, V4};
use serde::{Deserialize, Serialize};
use tokenwheel::{
    Algorithm, Claims, GeneratedKey, JwtGenerator, PasetoGenerator, SigningKey, TokenGenerator,
    TokenValidator,
};

use super::comparisons::Comparisons;
use super::{Rounds, Row};
use crate::workload::{self, AUDIENCE, ISSUER, KEY, token_config};

/// At most 1.4 times the time.
const PASETORS: (&str, f64) = ("pasetors, bytes only", 1.0 / 1.4);

pub fn compare(rounds: Rounds) -> Result<Vec<Row>> {
    let mut all = Comparisons { rounds, rows: Vec::new() };
    let claims = workload::claims("12345")?;
    let pair = AsymmetricKeyPair::<V4>::generate()?;
    let secret: [u8; 64] = pair.secret.as_bytes().try_into()?;
    let local = PasetoGenerator::with_symmetric_key(KEY, token_config());
    let public = PasetoGenerator::with_private_key(secret, token_config());

    #[cfg(feature = "peers")]
    super::acton::compare_tokens(&mut all, &claims, &local, &public, secret)?;
    local_beside_pasetors(&mut all, &claims, &local)?;
    public_beside_pasetors(&mut all, &claims, &public, &pair)?;
    for (algorithm, targets) in [
        (Algorithm::Hs256, [1.3, 1.8]),
        (Algorithm::Es256, [1.8, 1.1]),
        (Algorithm::Rs256, [2.3, 1.1]),
    ] {
        beside_jsonwebtoken(&mut all, &claims, algorithm, targets)?;
    }
    super::memory::compare(&mut all, &claims)?;
    Ok(all.rows)
}

/// pasetors gets the bytes of our payload and footer ready made, and parses no claims.
fn local_beside_pasetors(
    all: &mut Comparisons,
    claims: &Claims,
    ours: &PasetoGenerator,
) -> Result<()> {
    let key = SymmetricKey::<V4>::from(&KEY)?;
    let (token, validator) = (ours.generate_token(claims)?, ours.validator()?.with_cache_bytes(0));
    let open = || -> Result<_> {
        Ok(LocalToken::decrypt(&key, &UntrustedToken::try_from(&token)?, None, None)?)
    };
    let opened = open()?;
    let (payload, footer) = (opened.payload().as_bytes(), Some(opened.footer()));
    let seal = || Ok(LocalToken::encrypt(&key, payload, footer, None)?);
    all.add("Issue v4.local", PASETORS, || Ok(ours.generate_token(claims)?), seal)?;
    all.add("Verify v4.local", PASETORS, || Ok(validator.validate_token(&token)?), open)
}

fn public_beside_pasetors(
    all: &mut Comparisons,
    claims: &Claims,
    ours: &PasetoGenerator,
    pair: &AsymmetricKeyPair<V4>,
) -> Result<()> {
    let (token, validator) = (ours.generate_token(claims)?, ours.validator()?.with_cache_bytes(0));
    let open = || -> Result<_> {
        Ok(PublicToken::verify(&pair.public, &UntrustedToken::try_from(&token)?, None, None)?)
    };
    let opened = open()?;
    let (payload, footer) = (opened.payload().as_bytes(), Some(opened.footer()));
    let sign = || Ok(PublicToken::sign(&pair.secret, payload, footer, None)?);
    all.add("Issue v4.public", PASETORS, || Ok(ours.generate_token(claims)?), sign)?;
    all.add("Verify v4.public", PASETORS, || Ok(validator.validate_token(&token)?), open)
}

/// Our claims, as a user of jsonwebtoken would declare them.
#[derive(Serialize, Deserialize)]
struct PlainClaims<Text, List> {
    sub: Text,
    email: Text,
    roles: List,
    perms: List,
    iss: Text,
    aud: Text,
    exp: i64,
    iat: i64,
    jti: Text,
}

/// jsonwebtoken gets its keys, header and validation ready made, and borrows its claims. Like us,
/// it gives each token the time and a fresh id, and checks the issuer and the audience.
fn beside_jsonwebtoken(
    all: &mut Comparisons,
    claims: &Claims,
    algorithm: Algorithm,
    [issue, verify]: [f64; 2],
) -> Result<()> {
    let key = GeneratedKey::new(algorithm)?;
    let private = key.private().trim_end().as_bytes();
    let public = key.public().unwrap_or_default().as_bytes();
    let ours =
        JwtGenerator::from_key(&SigningKey::from_bytes(algorithm, private)?, token_config())?;
    let (token, validator) = (ours.generate_token(claims)?, ours.validator()?.with_cache_bytes(0));

    let (encoding, decoding) = match algorithm {
        Algorithm::Es256 => (EncodingKey::from_ec_pem(private)?, DecodingKey::from_ec_pem(public)?),
        Algorithm::Rs256 => {
            (EncodingKey::from_rsa_pem(private)?, DecodingKey::from_rsa_pem(public)?)
        }
        _ => (EncodingKey::from_secret(private)?, DecodingKey::from_secret(private)?),
    };
    let header: Header = jsonwebtoken::decode_header(&token)?;
    let mut validation = Validation::new(header.alg);
    validation.set_issuer(&[ISSUER]);
    validation.set_audience(&[AUDIENCE]);
    let email = claims.email.as_deref().context("the claims have an email")?;
    let encode = || -> Result<_> {
        let (now, mut id) = (chrono::Utc::now().timestamp(), uuid::Uuid::encode_buffer());
        let plain = PlainClaims {
            sub: claims.sub.as_str(),
            email,
            roles: &claims.roles,
            perms: &claims.perms,
            iss: ISSUER,
            aud: AUDIENCE,
            exp: now + 900,
            iat: now,
            jti: uuid::Uuid::new_v4().hyphenated().encode_lower(&mut id),
        };
        Ok(jsonwebtoken::encode(&header, &plain, &encoding)?)
    };
    let decode = || {
        type Owned = PlainClaims<String, Vec<String>>;
        Ok(jsonwebtoken::decode::<Owned>(&token, &decoding, &validation)?)
    };
    let theirs = encode()?;
    validator.validate_token(&theirs)?;
    ensure!(theirs.len() == token.len(), "the two sides make tokens of different sizes");

    let generate = || Ok(ours.generate_token(claims)?);
    all.add(&format!("Issue {algorithm}"), ("jsonwebtoken", issue), generate, encode)?;
    let validate = || Ok(validator.validate_token(&token)?);
    all.add(&format!("Verify {algorithm}"), ("jsonwebtoken", verify), validate, decode)
}
