//! Bytes that do not say what they are: raw, hex or base64. The setting that names them decides.

use ed25519_compact::PublicKey;
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use zeroize::Zeroizing;

use crate::algorithm::Family;
use crate::material::Material;
use crate::problem::Problem;
use crate::text::{UTF8_BOM, is_printable, without_line_end};
use crate::{Algorithm, Secret};

pub(crate) struct Bare<'a> {
    pub(super) raw: &'a [u8],
    /// What it stands for, if it is hex or base64.
    pub(super) decoded: Option<Secret>,
}

impl Bare<'_> {
    /// As a key that issues.
    pub(crate) fn to_sign(&self, algorithm: Algorithm) -> Result<Material, Problem> {
        let material = match algorithm.family() {
            Family::Local => Material::local(self.sized(&[32], "32")?),
            Family::Ed25519 => Material::ed25519_secret(self.sized(&[32, 64], "32 or 64")?),
            Family::Hmac => Material::hmac(self.hmac_secret()?, algorithm),
            family => Err(Problem::Unrecognized(family)),
        }?;
        Ok(Material { bare: true, ..material })
    }

    /// As a key that only verifies. Here Ed25519's 32 bytes are the public key, not the seed.
    pub(crate) fn to_verify(&self, algorithm: Algorithm) -> Result<Material, Problem> {
        let (Family::Ed25519, Ok(key)) = (algorithm.family(), self.sized(&[32], "32")) else {
            return self.to_sign(algorithm);
        };
        let material = Material::ed25519_public(key)?;
        PublicKey::from_slice(key).and_then(|it| it.validate()).map_err(|_| Problem::NotAPoint)?;
        Ok(Material { bare: true, ..material })
    }

    fn sized(&self, lengths: &[usize], wanted: &'static str) -> Result<&[u8], Problem> {
        let fits = |bytes: &[u8]| lengths.contains(&bytes.len());
        match &self.decoded {
            Some(decoded) if fits(decoded) => Ok(decoded),
            // No text for a key is as short as 32 bytes, so these are raw whatever they look like.
            _ if self.raw.len() == 32 => Ok(self.raw),
            None if fits(self.raw) => Ok(self.raw),
            _ if without_line_end(self.raw).len() == 32 && self.decoded.is_none() => {
                Err(Problem::RawWithLineEnd)
            }
            Some(decoded) => Err(Problem::DecodedLength { length: decoded.len(), wanted }),
            None => Err(Problem::RawLength { length: self.raw.len(), wanted }),
        }
    }

    /// Never decoded, so that other JWT libraries get the same secret from the same text.
    fn hmac_secret(&self) -> Result<&[u8], Problem> {
        let unmarked = self.raw.strip_prefix(UTF8_BOM).unwrap_or(self.raw);
        if str::from_utf8(unmarked).is_ok_and(is_printable) {
            return Ok(without_line_end(unmarked));
        }
        // Random bytes can pass for UTF-16, though not for ASCII in UTF-16.
        let is_typed = |encoding: &'static Encoding| {
            let text = Zeroizing::new(encoding.decode(self.raw).0.into_owned());
            text.is_ascii() && is_printable(&text)
        };
        if is_typed(UTF_16LE) || is_typed(UTF_16BE) {
            return Err(Problem::Utf16Secret);
        }
        Ok(self.raw)
    }
}
