//! A key that verifies tokens.

use std::collections::BTreeSet;

use serde_json::{Map, Value};
use sha2::{Digest, Sha256};
use token_core::format::KeyOwner;
use zeroize::Zeroizing;

use crate::algorithm::Family;
use crate::form::{jwk, paserk};
use crate::material::Material;
use crate::problem::Problem;
use crate::{Algorithm, Secret, codec, text};

/// One key of a [`KeySet`](crate::KeySet): public or symmetric, and bound to one algorithm. Its
/// `Debug` hides it.
#[derive(derive_more::Debug, Clone)]
#[debug("VerifyingKey({algorithm:?}, {id:?})")]
pub struct VerifyingKey {
    algorithm: Algorithm,
    bytes: Secret,
    id: String,
    pub(crate) aliases: BTreeSet<String>,
    pub(crate) assumed: bool,
    pub(crate) owner: KeyOwner,
    /// Hashes of the bytes that it came from, to notice the same bytes under another role.
    origins: Vec<[u8; 32]>,
}

impl VerifyingKey {
    pub(crate) fn new(algorithm: Algorithm, material: Material) -> Result<Self, Problem> {
        let Material { family, secret, public, alias, bare, .. } = material;
        let has_private_half = secret.is_some() && !algorithm.is_symmetric();
        let (bytes, other_reading) = match (family, secret) {
            (Family::Local, Some(key)) => (key, None),
            (Family::Hmac, Some(key)) => {
                let decoded = codec::decode_any(&text::tidy(&key));
                (key, decoded)
            }
            (Family::Ed25519, Some(mut seed)) => {
                seed.truncate(32);
                (Zeroizing::new(public), Some(seed))
            }
            _ => (Zeroizing::new(public), None),
        };
        let id = match family {
            Family::Local => paserk::local_id(&bytes),
            Family::Ed25519 if algorithm.is_paseto() => paserk::public_id(&bytes),
            _ => jwk::thumbprint(family, &bytes),
        };
        let readings = std::iter::once(&bytes).chain(&other_reading);
        Ok(Self {
            algorithm,
            id: id.ok_or(Problem::Damaged("no id can be made of it"))?,
            aliases: BTreeSet::from_iter(alias),
            assumed: bare && !has_private_half,
            owner: KeyOwner::AnotherIssuer,
            origins: readings.map(|bytes| Sha256::digest(&bytes[..]).into()).collect(),
            bytes,
        })
    }

    /// The one algorithm that it serves.
    pub fn algorithm(&self) -> Algorithm {
        self.algorithm
    }

    /// Its `kid`: a PASERK id (`k4.lid.`, `k4.pid.`) for PASETO, and the RFC 7638 thumbprint for
    /// JWT. Both are hashes, and safe to show.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// Whether `kid` is its [id](Self::id), or the name that a JWK gave it.
    pub fn is_named(&self, kid: &str) -> bool {
        self.id == kid || self.aliases.contains(kid)
    }

    /// Whether it came as raw, hex or base64 bytes, whose role only the setting told. What is
    /// assumed to be a public key may be a secret in the wrong place, so it is in no JWKS.
    #[doc(hidden)]
    pub fn is_assumed(&self) -> bool {
        self.assumed
    }

    /// A key is this service's if it came from a [`SigningKey`](crate::SigningKey).
    pub fn owner(&self) -> KeyOwner {
        self.owner
    }

    /// For token formats: the secret of v4.local or HS, the 32 bytes of v4.public or EdDSA, the
    /// PKCS#1 DER of RS or PS, or the uncompressed point of ES.
    pub fn expose_bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(crate) fn shares_bytes_with(&self, other: &Self) -> bool {
        self.origins.iter().any(|origin| other.origins.contains(origin))
    }

    /// One JWK for each of its names, since tokens may bear any. None unless it is known to be public.
    pub(crate) fn to_jwks(&self) -> Vec<Value> {
        let is_public = !self.algorithm.is_symmetric() && !self.assumed;
        let members = is_public.then(|| jwk::members(self.algorithm.family(), &self.bytes));
        let Some(members) = members.flatten() else { return Vec::new() };
        let jwk = |kid: &String| {
            let about = [("alg", self.algorithm.name()), ("kid", kid), ("use", "sig")];
            let all = members.iter().map(|(name, value)| (*name, value.as_str())).chain(about);
            Map::from_iter(all.map(|(name, value)| (name.to_owned(), value.into()))).into()
        };
        self.aliases.iter().filter(|alias| **alias != self.id).chain([&self.id]).map(jwk).collect()
    }
}
