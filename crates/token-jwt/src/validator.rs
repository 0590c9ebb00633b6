//! Verifying JWTs.

use std::path::Path;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jsonwebtoken::crypto::JwtVerifier;
use jsonwebtoken::signature::Verifier as _;
use token_core::format::{
    ClaimsDecoder, KeyOwner, TimeFormat, VerifiedTokenCache, check_presented, check_unbound,
};
use token_core::{Application, Claims, Error, Flaw, Refusal, TokenValidator};
use token_keys::{Algorithm, KeySet, VerifyingKey};

use crate::crypto::Verifier;
use crate::header::{self, Header};

/// Verifies JWTs. Clones share the keys.
///
/// Each key has its one algorithm, and a token's `alg` must be that. A token whose `kid` names a key
/// is tried with that key, and any other token with each key of its algorithm.
#[derive(derive_more::Debug, Clone)]
#[must_use]
pub struct JwtValidator {
    #[debug("{:?}", keys.set)]
    keys: Arc<Keys>,
    decoder: ClaimsDecoder,
    requires_at_jwt: bool,
    /// Holds only tokens that `keys` verified, and whose type passed.
    cache: VerifiedTokenCache,
}

struct Keys {
    set: KeySet,
    parsed: Vec<Key>,
    /// Whether any is a public key. An HMAC is too quick to gain from the cache.
    is_public: bool,
}

struct Key {
    about: VerifyingKey,
    verifier: Verifier,
    /// The headers that our generator writes for this key: the plain one, and that of RFC 9068. They
    /// are compared whole and need no parsing.
    headers: [String; 2],
}

impl JwtValidator {
    /// Verifies with the JWT keys in `keys`, and fails if there is none. It takes any issuer and no
    /// audience, and allows 5 seconds of leeway.
    pub fn new(keys: KeySet) -> Result<Self, Error> {
        Self::with_decoder(keys, ClaimsDecoder::new(TimeFormat::UnixSeconds))
    }

    /// Verifies with [the keys in a file](KeySet::from_file).
    pub fn from_file(algorithm: Algorithm, path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::new(KeySet::from_file(algorithm, path)?)
    }

    /// Verifies with the JWT [keys in a JWKS document](KeySet::from_jwks).
    pub fn from_jwks(document: impl AsRef<[u8]>) -> Result<Self, Error> {
        Self::new(KeySet::from_jwks_among(&[Algorithm::Rs256], document.as_ref())?)
    }

    /// Adds keys: retired ones, or the next one.
    pub fn with_keys(self, more: KeySet) -> Result<Self, Error> {
        let keys = Keys::new(self.keys.set.clone().merge(more)?)?;
        Ok(Self { keys, cache: self.cache.fresh(), ..self })
    }

    token_core::validator_options!();

    /// With `true`, demands the header `typ: at+jwt` of RFC 9068, which an ID token does not have.
    pub fn with_require_at_jwt(self, requires_at_jwt: bool) -> Self {
        Self { requires_at_jwt, cache: self.cache.fresh(), ..self }
    }

    /// Verifies with these keys, and accepts the claims that `decoder` accepts.
    pub fn with_decoder(keys: KeySet, decoder: ClaimsDecoder) -> Result<Self, Error> {
        let (keys, cache) = (Keys::new(keys)?, VerifiedTokenCache::default());
        Ok(Self { keys, decoder, requires_at_jwt: false, cache })
    }

    /// The keys to try on a token whose header our generator did not write. There is at least one.
    fn candidates(&self, header: &Header) -> Result<Vec<&Key>, Refusal> {
        if self.requires_at_jwt && !header.is_at_jwt() {
            return Err(Refusal::WrongType);
        }
        let all = &self.keys.parsed;
        let is_named = |key: &&Key| header.kid.as_str().is_some_and(|kid| key.about.is_named(kid));
        let mut keys: Vec<_> = all.iter().filter(is_named).collect();
        if keys.is_empty() {
            keys.extend(all);
        }
        let all_public = keys.iter().all(|key| !key.about.algorithm().is_symmetric());
        keys.retain(|key| key.about.algorithm().is_named(&header.alg));
        match keys[..] {
            [] if all_public && header.alg.starts_with("HS") => Err(Refusal::KeyConfusion),
            [] => Err(Refusal::WrongAlgorithm),
            _ => Ok(keys),
        }
    }

    /// Authenticates the token, and gives the owner of its key and its payload.
    fn open(&self, token: &str) -> Result<(KeyOwner, Vec<u8>), Error> {
        let (header, rest) = token.split_once('.').ok_or(Refusal::WrongFormat)?;
        if header.starts_with("eyJ") && (token.ends_with('=') || token.contains("=.")) {
            return Err(Flaw::Padding.into());
        }
        let has_header = |Key { headers: [plain, at_jwt], .. }: &&Key| {
            at_jwt == header || (plain == header && !self.requires_at_jwt)
        };
        let keys = match self.keys.parsed.iter().find(has_header) {
            Some(key) => &[key][..],
            None => &self.candidates(&Header::decode(header)?)?,
        };

        // A further dot fails as base64url.
        let (payload, signature) = rest.rsplit_once('.').ok_or(Flaw::Encoding)?;
        let signed = &token.as_bytes()[..header.len() + 1 + payload.len()];
        let decode = |part| URL_SAFE_NO_PAD.decode(part).map_err(|_| Flaw::Encoding);
        let (payload, signature) = (decode(payload)?, decode(signature)?);
        let key = keys.iter().find(|key| key.verifier.verify(signed, &signature).is_ok());
        Ok((key.ok_or(Refusal::BadSignature)?.about.owner(), payload))
    }
}

impl TokenValidator for JwtValidator {
    fn validate_token(&self, token: &str) -> Result<Claims, Error> {
        self.validate_ignoring_cnf(token).and_then(check_unbound)
    }

    fn validate_ignoring_cnf(&self, token: &str) -> Result<Claims, Error> {
        check_presented(token)?;
        match self.keys.is_public {
            true => self.cache.decode(&[token.as_bytes()], &self.decoder, || self.open(token)),
            false => self.open(token).and_then(|(owner, it)| self.decoder.decode_from(owner, &it)),
        }
    }

    fn validate_for_logout(&self, token: &str) -> Result<Claims, Error> {
        Self { decoder: self.decoder.for_logout(), ..self.clone() }.validate_ignoring_cnf(token)
    }

    fn check_required_claims(&self, claims: &Claims) -> Result<(), Error> {
        self.decoder.check_required_claims(claims)
    }

    fn application(&self) -> Application {
        self.decoder.application()
    }
}

impl Keys {
    fn new(set: KeySet) -> Result<Arc<Self>, Error> {
        let mut parsed = Vec::new();
        for key in set.iter().filter(|key| !key.algorithm().is_paseto()) {
            let verifier = Verifier::new(key)?;
            let headers = header::encode(verifier.algorithm(), key.id())?;
            parsed.push(Key { about: key.clone(), verifier, headers });
        }
        if parsed.is_empty() {
            return Err(Error::config("none of the keys is for a JWT algorithm"));
        }
        let is_public = parsed.iter().any(|key| !key.about.algorithm().is_symmetric());
        Ok(Arc::new(Self { set, parsed, is_public }))
    }
}
