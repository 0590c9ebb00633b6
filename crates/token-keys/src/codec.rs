//! Hex and base64, in constant time and into memory that is wiped.

use ct_codecs::{
    Base64, Base64NoPadding, Base64UrlSafe, Base64UrlSafeNoPadding, Decoder, Encoder, Hex,
};
use zeroize::Zeroizing;

use crate::Secret;

const SPACE: &[u8] = b" \t\r\n";

/// Hex, or else base64 of any kind. Space is skipped.
pub(crate) fn decode_any(text: &str) -> Option<Secret> {
    decode::<Hex>(text.strip_prefix("0x").unwrap_or(text)).or_else(|| decode_base64(text))
}

/// Base64 in either alphabet, padded or not. Space is skipped.
pub(crate) fn decode_base64(text: &str) -> Option<Secret> {
    decode::<Base64>(text)
        .or_else(|| decode::<Base64NoPadding>(text))
        .or_else(|| decode::<Base64UrlSafe>(text))
        .or_else(|| decode::<Base64UrlSafeNoPadding>(text))
}

fn decode<D: Decoder>(text: &str) -> Option<Secret> {
    let mut bytes = Zeroizing::new(vec![0; text.len()]);
    let length = D::decode(&mut bytes, text, Some(SPACE)).ok()?.len();
    bytes.truncate(length);
    (length > 0).then_some(bytes)
}

pub(crate) fn encode_base64url(bytes: &[u8]) -> Zeroizing<String> {
    encode::<Base64UrlSafeNoPadding>(bytes)
}

pub(crate) fn encode_base64(bytes: &[u8]) -> Zeroizing<String> {
    encode::<Base64>(bytes)
}

fn encode<E: Encoder>(bytes: &[u8]) -> Zeroizing<String> {
    Zeroizing::new(E::encode_to_string(bytes).expect("a key's encoded length fits a usize"))
}
