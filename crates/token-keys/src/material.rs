//! A key that has been decoded and checked, and is not yet bound to an algorithm.

use ed25519_compact::{KeyPair, Seed};
use zeroize::Zeroizing;

use crate::algorithm::Family;
use crate::problem::Problem;
use crate::{Algorithm, Secret};

pub(crate) struct Material {
    pub(crate) family: Family,
    /// A symmetric key, Ed25519's seed and public key, or PKCS#8 DER.
    pub(crate) secret: Option<Secret>,
    /// Ed25519's 32 bytes, PKCS#1 DER or an uncompressed point. Empty for a symmetric key.
    pub(crate) public: Vec<u8>,
    /// A JWK's `alg`.
    pub(crate) stated: Option<Algorithm>,
    /// A JWK's `kid`.
    pub(crate) alias: Option<String>,
    /// Whether the bytes did not say what they are, so that the setting decided.
    pub(crate) bare: bool,
}

impl Material {
    pub(crate) fn new(family: Family, secret: Option<&[u8]>, public: &[u8]) -> Self {
        let secret = secret.map(|bytes| Zeroizing::new(bytes.to_vec()));
        Self { family, secret, public: public.to_vec(), stated: None, alias: None, bare: false }
    }

    pub(crate) fn local(key: &[u8]) -> Result<Self, Problem> {
        if key.len() != 32 {
            return Err(Problem::Damaged("a v4.local key has 32 bytes"));
        }
        Ok(Self::new(Family::Local, Some(not_all_zero(key)?), &[]))
    }

    pub(crate) fn hmac(secret: &[u8], algorithm: Algorithm) -> Result<Self, Problem> {
        // RFC 7518 §3.2.
        let least = match algorithm {
            Algorithm::Hs256 => 32,
            Algorithm::Hs384 => 48,
            _ => 64,
        };
        if secret.len() < least {
            return Err(Problem::ShortSecret { length: secret.len(), least });
        }
        Ok(Self::new(Family::Hmac, Some(not_all_zero(secret)?), &[]))
    }

    /// From a seed, or a seed and its public key.
    pub(crate) fn ed25519_secret(key: &[u8]) -> Result<Self, Problem> {
        let Some((seed, public)) = key.split_first_chunk() else {
            return Err(Problem::Damaged("an Ed25519 seed has 32 bytes"));
        };
        let pair = KeyPair::try_from_seed(Seed::new(*seed)).map_err(|_| Problem::AllZero)?;
        // Signing under a public half that is not the seed's can leak the key.
        if !public.is_empty() && *public != *pair.pk {
            return Err(Problem::Damaged("its public half does not belong to its Ed25519 seed"));
        }
        Ok(Self::new(Family::Ed25519, Some(&*pair.sk), &*pair.pk))
    }

    pub(crate) fn ed25519_public(key: &[u8]) -> Result<Self, Problem> {
        if key.len() != 32 {
            return Err(Problem::Damaged("an Ed25519 public key has 32 bytes"));
        }
        Ok(Self::new(Family::Ed25519, None, not_all_zero(key)?))
    }

    /// Whether it can be a key for `wanted`.
    pub(crate) fn serves(&self, wanted: Algorithm) -> Result<(), Problem> {
        match self.stated {
            _ if self.family != wanted.family() => {
                Err(Problem::WrongFamily { found: self.family, wanted })
            }
            Some(stated) if stated != wanted => Err(Problem::WrongAlgorithm { stated, wanted }),
            _ => Ok(()),
        }
    }
}

fn not_all_zero(key: &[u8]) -> Result<&[u8], Problem> {
    if key.iter().fold(0, |bits, byte| bits | byte) == 0 { Err(Problem::AllZero) } else { Ok(key) }
}
