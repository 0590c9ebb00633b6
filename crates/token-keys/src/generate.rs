//! New keys.

use token_core::Error;
use zeroize::Zeroizing;

use crate::algorithm::Family;
use crate::form::{paserk, pem};
use crate::material::Material;
use crate::{Algorithm, Secret, codec, rsa_ec};

/// What stands before an Ed25519 key's 32 bytes in DER (RFC 8410).
const ED25519_PKCS8: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";
const ED25519_SPKI: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";

/// A new key, as the contents of its files. It is wiped when dropped, and its `Debug` hides it.
///
/// | Algorithm | Private | Public |
/// |---|---|---|
/// | v4.local | PASERK `k4.local.` | |
/// | v4.public | PASERK `k4.secret.` | PASERK `k4.public.` |
/// | RS, PS | PKCS#8 PEM of 2048, 3072 or 4096 bits, as the hash grows | SPKI PEM |
/// | ES256, ES384, EdDSA | PKCS#8 PEM | SPKI PEM |
/// | HS256, HS384, HS512 | random text, as long as the hash's block, with no line end | |
#[derive(derive_more::Debug)]
pub struct GeneratedKey {
    #[debug(skip)]
    private: Zeroizing<String>,
    public: Option<String>,
}

impl GeneratedKey {
    /// Makes a key from the system's random source.
    pub fn new(algorithm: Algorithm) -> Result<Self, Error> {
        let line = |text: Zeroizing<String>| Zeroizing::new([&text, "\n"].concat());
        let (private, public) = match algorithm.family() {
            Family::Local => (line(paserk::write("local", &random(32)?)), None),
            Family::Ed25519 if !algorithm.is_paseto() => {
                let seed = random(32)?;
                let public = Material::ed25519_secret(&seed).map_err(Error::unavailable)?.public;
                let private = Zeroizing::new([ED25519_PKCS8, &seed].concat());
                let public = [ED25519_SPKI, &public].concat();
                (pem::write("PRIVATE KEY", &private), Some(pem::write("PUBLIC KEY", &public)))
            }
            Family::Ed25519 => {
                let seed = random(32)?;
                let public = Material::ed25519_secret(&seed).map_err(Error::unavailable)?.public;
                let secret = Zeroizing::new([&seed[..], &public].concat());
                let public = line(paserk::write("public", &public));
                (line(paserk::write("secret", &secret)), Some(public))
            }
            Family::Hmac => {
                // Text, so that it survives an environment variable. Neither length can be
                // taken for a PASETO key's. Other libraries would take a line end for part of it.
                let length = if algorithm == Algorithm::Hs256 { 48 } else { 96 };
                (codec::encode_base64url(&random(length)?), None)
            }
            Family::Rsa | Family::P256 | Family::P384 => {
                let (private, public) = rsa_ec::generate(algorithm)?;
                (pem::write("PRIVATE KEY", &private), Some(pem::write("PUBLIC KEY", &public)))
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

fn random(length: usize) -> Result<Secret, Error> {
    let mut bytes = Zeroizing::new(vec![0; length]);
    getrandom::fill(&mut bytes).map_err(Error::unavailable)?;
    Ok(bytes)
}
