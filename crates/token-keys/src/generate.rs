//! New keys.

use std::fmt;

use token_core::Error;
use zeroize::Zeroizing;

use crate::algorithm::Family;
use crate::form::paserk;
use crate::material::Material;
use crate::{Algorithm, Secret, codec, rsa_ec};

/// A new key, as the contents of its files. It is wiped when dropped, and its `Debug` hides it.
///
/// | Algorithm | Private | Public |
/// |---|---|---|
/// | v4.local | PASERK `k4.local.` | |
/// | v4.public | PASERK `k4.secret.` | PASERK `k4.public.` |
/// | RS256, RS384, RS512 | PKCS#8 PEM of 2048, 3072, 4096 bits | SPKI PEM |
/// | ES256, ES384 | PKCS#8 PEM | SPKI PEM |
/// | HS256, HS384, HS512 | a line of random text, as long as the hash's block | |
pub struct GeneratedKey {
    private: Zeroizing<String>,
    public: Option<String>,
}

impl GeneratedKey {
    /// Makes a key from the system's random source.
    pub fn new(algorithm: Algorithm) -> Result<Self, Error> {
        let line = |text: Zeroizing<String>| Zeroizing::new([&text, "\n"].concat());
        let (private, public) = match algorithm.family() {
            Family::Local => (line(paserk::write("local", &random(32)?)), None),
            Family::Ed25519 => {
                let seed = random(32)?;
                let public = Material::ed25519_secret(&seed).map_err(Error::unavailable)?.public;
                let secret = Zeroizing::new([&seed[..], &public].concat());
                let public = line(paserk::write("public", &public));
                (line(paserk::write("secret", &secret)), Some(public))
            }
            Family::Hmac => {
                // Text, so that it survives an environment variable. Neither length can be
                // taken for a PASETO key's.
                let length = if algorithm == Algorithm::Hs256 { 48 } else { 96 };
                (line(codec::encode_base64url(&random(length)?)), None)
            }
            Family::Rsa | Family::P256 | Family::P384 => {
                let (private, public) = rsa_ec::generate(algorithm)?;
                (pem("PRIVATE KEY", &private), Some(pem("PUBLIC KEY", &public)))
            }
        };
        Ok(Self { private, public: public.map(|text| text.to_string()) })
    }

    /// The file that issues. Let only its owner read it.
    pub fn private(&self) -> &str {
        &self.private
    }

    /// The file that only verifies, where the algorithm has one.
    pub fn public(&self) -> Option<&str> {
        self.public.as_deref()
    }
}

impl fmt::Debug for GeneratedKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("GeneratedKey").field("public", &self.public).finish_non_exhaustive()
    }
}

fn random(length: usize) -> Result<Secret, Error> {
    let mut bytes = Zeroizing::new(vec![0; length]);
    getrandom::fill(&mut bytes).map_err(Error::unavailable)?;
    Ok(bytes)
}

fn pem(label: &str, der: &[u8]) -> Zeroizing<String> {
    let mut text = Zeroizing::new(String::with_capacity(der.len() * 2 + 128));
    text.extend(["-----BEGIN ", label, "-----\n"]);
    for line in der.chunks(48) {
        text.extend([&codec::encode_base64(line), "\n"]);
    }
    text.extend(["-----END ", label, "-----\n"]);
    text
}
