//! PEM, wherever its lines break. RFC 7468's strict parsers refuse most of what is read here.

use zeroize::Zeroizing;

use super::der;
use crate::codec;
use crate::material::Material;
use crate::problem::Problem;

/// It does not end in `KEY`, so that nothing reads a ring's block as a key. As a PEM, it is no HMAC
/// secret either, whole or cut short.
pub(crate) const RING_LABEL: &str = "TOKENWHEEL KEY RING";

/// Every key in the text; other blocks beside a key are passed over. `None` if it is no PEM.
pub(super) fn read(text: &str) -> Option<Result<Vec<Material>, Problem>> {
    if text.contains("-----BEGIN ") {
        return Some(blocks(text));
    }
    // Word processors join dashes and change case, and shells cut lines.
    let text = Zeroizing::new(text.to_ascii_uppercase());
    let has_any = |words: [&str; 2]| words.iter().any(|word| text.contains(word));
    let remains = has_any(["PUBLIC KEY", "PRIVATE KEY"]) && has_any(["BEGIN ", "END "]);
    remains.then_some(Err(Problem::Damaged("it lacks a whole `-----BEGIN ...-----` line")))
}

fn blocks(text: &str) -> Result<Vec<Material>, Problem> {
    let mut keys = Vec::new();
    let mut instead = Problem::Unsupported("a PEM without a key");
    for block in text.split("-----BEGIN ").skip(1) {
        let parts = block
            .split_once("-----")
            .and_then(|(label, rest)| Some((label.trim(), rest.split_once("-----END ")?.0)));
        let (label, body) = parts.ok_or(Problem::Damaged("it lacks its `-----END` line"))?;
        if label.contains("ENCRYPTED") || body.contains("4,ENCRYPTED") {
            return Err(Problem::Encrypted);
        } else if label.contains("OPENSSH") {
            return Err(Problem::OpenSsh);
        } else if label.contains("CERTIFICATE") {
            instead = Problem::Certificate;
        } else if label.starts_with("DSA") {
            instead = Problem::Unsupported("a DSA key");
        } else if label.ends_with("KEY") {
            let bytes =
                codec::decode_base64(body).ok_or(Problem::Damaged("its body is not base64"))?;
            keys.push(der::read(&bytes).ok_or(der::DAMAGED)??);
        }
    }
    if keys.is_empty() { Err(instead) } else { Ok(keys) }
}

pub(crate) fn write(label: &str, der: &[u8]) -> Zeroizing<String> {
    let mut text = Zeroizing::new(String::with_capacity(der.len() * 2 + 128));
    text.extend(["-----BEGIN ", label, "-----\n"]);
    for line in der.chunks(48) {
        text.extend([&codec::encode_base64(line), "\n"]);
    }
    text.extend(["-----END ", label, "-----\n"]);
    text
}
