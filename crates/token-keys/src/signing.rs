//! The key that issues tokens.

use std::path::Path;

use token_core::Error;

use crate::form::{self, Form};
use crate::material::Material;
use crate::problem::Problem;
use crate::{Algorithm, KeyFile, Secret, VerifyingKey};

/// A private or symmetric key, bound to one algorithm. It is wiped when dropped, and its `Debug`
/// hides it.
///
/// | For | Forms |
/// |---|---|
/// | v4.local | 32 raw bytes, hex, base64, base64url, PASERK |
/// | v4.public, EdDSA | PKCS#8 as PEM or DER, PASERK; a 32-byte seed or 64-byte secret, raw, hex or base64 |
/// | RS, PS, ES | PKCS#8, PKCS#1 or SEC1, as PEM or DER |
/// | HS | the bytes as they are; text loses its byte order mark and its final line end |
#[derive(derive_more::Debug, Clone)]
#[debug("SigningKey({:?}, {:?})", self.algorithm(), self.id())]
pub struct SigningKey {
    secret: Secret,
    pub(crate) verifying: VerifyingKey,
}

impl SigningKey {
    /// Reads a key file of at most 1 MiB. An error names the file and the fix.
    pub fn from_file(algorithm: Algorithm, path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::from_key_file(algorithm, &KeyFile::read(path.as_ref())?)
    }

    /// [`from_file`](Self::from_file), for a file that was read already.
    pub fn from_key_file(algorithm: Algorithm, file: &KeyFile) -> Result<Self, Error> {
        Self::parse(algorithm, &file.bytes).map_err(|it| it.about(&file.name, Some(algorithm)))
    }

    /// Reads what a key file would hold.
    pub fn from_bytes(algorithm: Algorithm, bytes: impl AsRef<[u8]>) -> Result<Self, Error> {
        Self::parse(algorithm, bytes.as_ref())
            .map_err(|problem| problem.about("the key", Some(algorithm)))
    }

    /// The one algorithm that it serves.
    pub fn algorithm(&self) -> Algorithm {
        self.verifying.algorithm()
    }

    /// The `kid` of its tokens: that of [the key that verifies them](VerifyingKey::id).
    pub fn id(&self) -> &str {
        self.verifying.id()
    }

    /// For token formats: the key of v4.local or HS, the seed and then the public key of
    /// v4.public or EdDSA, or the PKCS#8 DER of RS, PS and ES.
    pub fn expose_secret(&self) -> &[u8] {
        &self.secret
    }

    fn parse(algorithm: Algorithm, bytes: &[u8]) -> Result<Self, Problem> {
        let material = match form::recognize(bytes)? {
            Form::Bare(bare) => bare.to_sign(algorithm)?,
            Form::Jwk(keys) => {
                return Err(keys[0].serves(algorithm).err().unwrap_or(Problem::JwkCannotSign));
            }
            Form::Described(mut keys) => {
                // A private key may have its public half beside it.
                keys.sort_by_key(|key| key.secret.is_none());
                if keys.get(1).is_some_and(|key| key.secret.is_some()) {
                    return Err(Problem::SeveralPrivate);
                }
                keys.swap_remove(0)
            }
        };
        Self::new(algorithm, material)
    }

    pub(crate) fn new(algorithm: Algorithm, material: Material) -> Result<Self, Problem> {
        material.serves(algorithm)?;
        let secret = material.secret.clone().ok_or(Problem::PublicOnly)?;
        Ok(Self { secret, verifying: VerifyingKey::new(algorithm, material)? })
    }
}
