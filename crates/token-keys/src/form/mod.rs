//! Telling a key's form from its bytes.
//!
//! The invariant: bytes that say what they are (PEM, DER, JWK, PASERK, also inside hex or base64)
//! are that key or an error, whatever the setting hoped for. Only the rest is [`Bare`], and only
//! bare bytes can become an HMAC secret. So no public key in any such form becomes a secret.

mod bare;
pub(crate) mod der;
pub(crate) mod jwk;
pub(crate) mod paserk;
pub(crate) mod pem;
mod placeholder;

pub(crate) use bare::Bare;

use crate::material::Material;
use crate::problem::Problem;
use crate::{codec, file, text};

pub(crate) enum Form<'a> {
    /// PEM, DER or PASERK: at least one key.
    Described(Vec<Material>),
    /// A JWK or a JWKS: at least one key, and only public halves.
    Jwk(Vec<Material>),
    Bare(Bare<'a>),
}

pub(crate) fn recognize(bytes: &[u8]) -> Result<Form<'_>, Problem> {
    if bytes.len() > file::MAX_BYTES {
        return Err(Problem::TooLarge);
    }
    let text = text::tidy(bytes);
    // From 32 bytes up it may be a raw key whose bytes happen to be white space.
    if text.is_empty() && bytes.len() < 32 {
        return Err(Problem::Empty);
    }
    if let Some(form) = described(bytes, &text) {
        return form;
    }
    if placeholder::is_unfilled(&text) {
        return Err(Problem::Placeholder);
    }
    // Secrets managers wrap whole files in base64, and some hand out a PEM's body alone.
    let decoded = codec::decode_any(&text);
    let inner = decoded.as_ref().and_then(|inner| described(inner, &text::tidy(inner)));
    inner.unwrap_or_else(|| Ok(Form::Bare(Bare { raw: bytes, decoded })))
}

fn described(bytes: &[u8], text: &str) -> Option<Result<Form<'static>, Problem>> {
    if text.contains(pem::RING_LABEL) {
        return Some(Err(Problem::Ring));
    }
    if let Some(key) = der::read(bytes) {
        return Some(key.map(|key| Form::Described(vec![key])));
    }
    if jwk::is_discovery_document(bytes) {
        return Some(Err(Problem::DiscoveryDocument));
    }
    // Tidying would turn the `\n` inside a JSON string into a line end, which JSON forbids.
    if let Some(Ok(keys)) = jwk::read(text::decode(bytes).trim()) {
        return Some(Ok(Form::Jwk(keys)));
    }
    if let Some(keys) = jwk::read(text) {
        return Some(keys.map(Form::Jwk));
    }
    let ssh = ["ssh-ed25519 AAAA", "ssh-rsa AAAA", "ecdsa-sha2-nistp", "BEGIN SSH2", "PuTTY-User"];
    if ssh.iter().any(|marker| text.contains(marker)) {
        return Some(Err(Problem::OpenSsh));
    }
    Some(pem::read(text).or_else(|| paserk::read(text))?.map(Form::Described))
}
