//! The keys that a verifier holds.

use std::path::Path;

use serde_json::json;
use token_core::Error;
use token_core::format::KeyOwner;

use crate::algorithm::Family;
use crate::form::{self, Bare, Form};
use crate::material::Material;
use crate::problem::Problem;
use crate::{Algorithm, KeyFile, SigningKey, VerifyingKey};

/// Keys that verify, each bound to one algorithm. No key is in it under two.
///
/// It reads public keys as SPKI or PKCS#1 (PEM or DER), JWK, JWKS or PASERK, and every form of a
/// [`SigningKey`], of which it keeps the public half. The one difference: for v4.public, 32 bytes
/// that are raw, hex or base64 are the public key here, and the seed there.
#[derive(Debug, Clone, Default)]
pub struct KeySet(Vec<VerifyingKey>);

impl KeySet {
    /// The keys for `algorithm` in a file of at most 1 MiB. Fails if it has none.
    pub fn from_file(algorithm: Algorithm, path: impl AsRef<Path>) -> Result<Self, Error> {
        let KeyFile { bytes, name } = KeyFile::read(path.as_ref())?;
        Self::for_one(algorithm, &bytes, &name)
    }

    /// The keys for `algorithm` in what a key file would hold. Fails if it has none.
    pub fn from_bytes(algorithm: Algorithm, bytes: impl AsRef<[u8]>) -> Result<Self, Error> {
        Self::for_one(algorithm, bytes.as_ref(), "the key")
    }

    /// The public keys in a JWKS document or a single JWK. Each serves the algorithm in its `alg`;
    /// without one, its curve's, or RS256. One that is listed for several serves one of them. Keys
    /// for anything else are passed over, and it fails if none is left.
    pub fn from_jwks(document: impl AsRef<[u8]>) -> Result<Self, Error> {
        Self::from_jwks_among(&[], document.as_ref())
    }

    /// [`from_jwks`](Self::from_jwks), for a service that is configured with these algorithms. Here
    /// an Ed25519 key without `alg` is JOSE's if it can be, since other issuers write it so.
    #[doc(hidden)]
    pub fn from_jwks_among(configured: &[Algorithm], document: &[u8]) -> Result<Self, Error> {
        let fail = |problem: Problem| problem.about("the JWKS document", None);
        let keys = match form::recognize(document) {
            Ok(Form::Jwk(keys)) => keys,
            // A short error page reads like a `<placeholder>`.
            Ok(_) | Err(Problem::Placeholder) => {
                return Err(Error::config("the JWKS document is not a JSON object with `keys`"));
            }
            Err(problem) => return Err(fail(problem)),
        };
        let has_jwt = configured.iter().any(|it| !it.is_paseto());
        let ed25519 = if has_jwt { Algorithm::EdDsa } else { Algorithm::V4Public };
        let choose = |key: &Material| Ok(own_algorithm(key, configured, ed25519));
        Self::bind(preferred_first(keys, configured), choose, fail)
    }

    /// The keys in a file, for a service that is configured with these algorithms.
    ///
    /// A key that says what it is serves its own algorithm, if one of the `configured` has the same
    /// format; so a service can change its algorithm as it changes its key. Bytes that do not say
    /// serve the one configured algorithm that can read them, and are refused if two can.
    #[doc(hidden)]
    pub fn from_key_file(configured: &[Algorithm], file: &KeyFile) -> Result<Self, Error> {
        let fail = |problem: Problem| problem.about(&file.name, configured.first().copied());
        match form::recognize(&file.bytes).map_err(fail)? {
            Form::Bare(bare) => {
                let (algorithm, key) = only_reading(&bare, configured).map_err(fail)?;
                Self::bind(vec![key], |_| Ok(algorithm), fail)
            }
            Form::Described(keys) | Form::Jwk(keys) => {
                let has_paseto = configured.iter().any(|it| it.is_paseto());
                let ed25519 = if has_paseto { Algorithm::V4Public } else { Algorithm::EdDsa };
                let choose = |key: &Material| {
                    let own = own_algorithm(key, configured, ed25519);
                    let has_format = configured.iter().any(|it| it.is_paseto() == own.is_paseto());
                    if has_format { Ok(own) } else { Err(Problem::OtherFormat(own)) }
                };
                Self::bind(preferred_first(keys, configured), choose, fail)
            }
        }
    }

    /// The key that verifies what `key` issues, which may be another issuer's.
    pub fn of(key: &SigningKey, owner: KeyOwner) -> Self {
        let mut key = key.verifying.clone();
        key.owner = owner;
        Self(vec![key])
    }

    /// The keys of both. Fails if the same bytes would serve two algorithms or two roles.
    pub fn merge(mut self, other: Self) -> Result<Self, Error> {
        other.0.into_iter().try_for_each(|key| self.insert(key))?;
        Ok(self)
    }

    /// The keys, in the order in which they came.
    pub fn iter(&self) -> impl Iterator<Item = &VerifyingKey> {
        self.0.iter()
    }

    /// The public keys as a JWKS document. It never holds a symmetric key, nor a public one that
    /// came as raw, hex or base64 bytes, which may be a secret in the wrong place. A v4.public key
    /// is an `OKP` key whose `alg` is `v4.public`.
    pub fn to_jwks(&self) -> String {
        json!({ "keys": self.iter().flat_map(VerifyingKey::to_jwks).collect::<Vec<_>>() })
            .to_string()
    }

    fn for_one(algorithm: Algorithm, bytes: &[u8], name: &str) -> Result<Self, Error> {
        let fail = |problem: Problem| problem.about(name, Some(algorithm));
        let keys = match form::recognize(bytes).map_err(fail)? {
            Form::Bare(bare) => vec![bare.to_verify(algorithm).map_err(fail)?],
            Form::Described(keys) | Form::Jwk(keys) => keys,
        };
        Self::bind(keys, |key| key.serves(algorithm).map(|()| algorithm), fail)
    }

    /// The keys that `choose` finds an algorithm for, or else its first objection.
    fn bind(
        keys: Vec<Material>,
        choose: impl Fn(&Material) -> Result<Algorithm, Problem>,
        fail: impl Fn(Problem) -> Error,
    ) -> Result<Self, Error> {
        let (mut set, mut first_problem) = (Self::default(), None);
        for key in keys {
            match choose(&key) {
                Ok(algorithm) => {
                    let key = VerifyingKey::new(algorithm, key).map_err(&fail)?;
                    // Some issuers list one key for several algorithms. It serves the first.
                    let rivals = |it: &VerifyingKey| {
                        it.algorithm() != algorithm && it.shares_bytes_with(&key)
                    };
                    if !set.iter().any(rivals) {
                        set.insert(key)?;
                    }
                }
                Err(problem) => first_problem = first_problem.or(Some(problem)),
            }
        }
        match first_problem {
            Some(problem) if set.0.is_empty() => Err(fail(problem)),
            _ => Ok(set),
        }
    }

    fn insert(&mut self, key: VerifyingKey) -> Result<(), Error> {
        let algorithm = key.algorithm();
        for held in self.0.iter().filter(|held| held.shares_bytes_with(&key)) {
            if held.algorithm() != algorithm {
                return Err(Error::config(format!(
                    "one key is given for both {} and {algorithm}, and a key serves one \
                     algorithm; make a key for each",
                    held.algorithm()
                )));
            }
            if algorithm.family() == Family::Ed25519 && held.id() != key.id() {
                return Err(Error::config(format!(
                    "the seed of a {algorithm} key is also given as a public key; to verify, give \
                     its public half, or write it as PEM or `k4.secret.`",
                )));
            }
        }
        match self.0.iter_mut().find(|held| held.id() == key.id()) {
            Some(held) => {
                held.aliases.extend(key.aliases);
                held.assumed &= key.assumed;
                if key.owner == KeyOwner::ThisService {
                    held.owner = key.owner;
                }
            }
            None => self.0.push(key),
        }
        Ok(())
    }
}

impl From<&SigningKey> for KeySet {
    /// The key that verifies what `key` issues. A validator takes it for its own, and reads its
    /// tokens under the usual claim names.
    fn from(key: &SigningKey) -> Self {
        Self::of(key, KeyOwner::ThisService)
    }
}

fn own_algorithm(key: &Material, configured: &[Algorithm], ed25519: Algorithm) -> Algorithm {
    let of_its_family = configured.iter().copied().find(|it| it.family() == key.family);
    let unstated = match key.family {
        Family::Ed25519 => ed25519,
        family => of_its_family.unwrap_or(family.usual_algorithm()),
    };
    key.stated.unwrap_or(unstated)
}

/// For a key that is listed twice: a configured algorithm wins, and then the more usual one.
fn preferred_first(keys: Vec<Material>, configured: &[Algorithm]) -> Vec<Material> {
    let rank = |key: &Material| {
        let place = |list: &[Algorithm]| list.iter().position(|it| Some(*it) == key.stated);
        (place(configured).is_none(), place(Algorithm::ALL))
    };
    let mut ordered: Vec<Material> = Vec::new();
    for key in keys {
        let yields = |held: &Material| held.public == key.public && rank(&key) < rank(held);
        ordered.insert(ordered.iter().position(yields).unwrap_or(ordered.len()), key);
    }
    ordered
}

fn only_reading(
    bare: &Bare<'_>,
    configured: &[Algorithm],
) -> Result<(Algorithm, Material), Problem> {
    let (mut found, mut first_problem) = (None, None);
    for &algorithm in configured {
        match bare.to_verify(algorithm) {
            Ok(_) if found.is_some() => return Err(Problem::Ambiguous),
            Ok(key) => found = Some((algorithm, key)),
            // It has the shape of a PASETO key, so it does not fall to the next algorithm.
            Err(problem @ (Problem::NotAPoint | Problem::RawWithLineEnd)) => return Err(problem),
            Err(problem) => first_problem = first_problem.or(Some(problem)),
        }
    }
    found.ok_or(first_problem.unwrap_or(Problem::Unsupported("a key without a configured format")))
}
