//! PASERK: PASETO's own way to write keys and their ids.

use pasetors::keys::{AsymmetricPublicKey, SymmetricKey};
use pasetors::paserk::{FormatAsPaserk, Id};
use pasetors::version4::V4;
use zeroize::Zeroizing;

use crate::material::Material;
use crate::problem::Problem;
use crate::{Secret, codec};

const TYPES: &[&str] = &[
    "local",
    "public",
    "secret",
    "lid",
    "pid",
    "sid",
    "seal",
    "local-wrap",
    "local-pw",
    "secret-wrap",
    "secret-pw",
];

/// The one key that the text is. `None` if it holds no PASERK.
pub(super) fn read(text: &str) -> Option<Result<Vec<Material>, Problem>> {
    let Some((version, kind, data)) = split(text) else {
        let is_inside = text
            .match_indices(['k', 'K'])
            .any(|(at, _)| split(&text[at..]).is_some_and(|(.., data)| data.len() >= 43));
        return is_inside.then_some(Err(Problem::Damaged("other text stands before its PASERK")));
    };
    let key = match (version, kind) {
        (b'4', "local") => decode(data).and_then(|key| Material::local(&key)),
        (b'4', "public") => decode(data).and_then(|key| Material::ed25519_public(&key)),
        (b'4', "secret") => decode(data).and_then(|key| match key.len() {
            64 => Material::ed25519_secret(&key),
            _ => Err(Problem::Damaged("a `k4.secret.` key has 64 bytes")),
        }),
        (b'4', "lid" | "pid" | "sid") => Err(Problem::Unsupported("the PASERK id of a key")),
        (b'4', _) => Err(Problem::Unsupported("a wrapped or sealed PASERK")),
        _ => Err(Problem::Unsupported("a PASERK of another version than k4")),
    };
    Some(key.map(|key| vec![key]))
}

/// The version's digit, the type and the data.
fn split(text: &str) -> Option<(u8, &'static str, &str)> {
    let [b'k' | b'K', version @ b'1'..=b'9', b'.', ..] = *text.as_bytes() else { return None };
    let (kind, data) = text[3..].split_once('.')?;
    Some((version, TYPES.iter().find(|known| known.eq_ignore_ascii_case(kind))?, data))
}

fn decode(data: &str) -> Result<Secret, Problem> {
    codec::decode_base64(data)
        .ok_or(Problem::Damaged("its PASERK data is not one key in base64url"))
}

pub(crate) fn write(kind: &str, key: &[u8]) -> Zeroizing<String> {
    Zeroizing::new(["k4.", kind, ".", &codec::encode_base64url(key)].concat())
}

/// `k4.lid.`: a hash of the key, made for showing.
pub(crate) fn local_id(key: &[u8]) -> Option<String> {
    id_text(&Id::from(&SymmetricKey::<V4>::from(key).ok()?))
}

/// `k4.pid.`
pub(crate) fn public_id(key: &[u8]) -> Option<String> {
    id_text(&Id::from(&AsymmetricPublicKey::<V4>::from(key).ok()?))
}

fn id_text(id: &Id) -> Option<String> {
    let mut text = String::new();
    id.fmt(&mut text).ok()?;
    Some(text)
}

#[cfg(test)]
mod vectors;
