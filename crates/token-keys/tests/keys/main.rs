//! Keys as people hold them, through the public API.

mod files;
mod forms;
#[cfg(feature = "jwt")]
mod jwks;
#[cfg(feature = "jwt")]
mod openssl;
mod problems;
mod roles;

use ct_codecs::{Base64, Base64UrlSafeNoPadding, Encoder, Hex};
use token_core::{Error, Remedy};
use token_keys::{Algorithm, KeySet, SigningKey};

/// It starts and ends with white space, which a raw key must keep.
const RAW: &[u8; 32] = b"\n\x81\xFB\xFF\x03\x04\x05\x06\x07\x08 0123456789abcdefgh \r\n";

/// The first key pair of RFC 8032 §7.1.
const SEED: &str = "9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60";
const PUBLIC: &str = "d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a";

fn hex(bytes: impl AsRef<[u8]>) -> String {
    Hex::encode_to_string(bytes).unwrap()
}

fn unhex(text: &str) -> Vec<u8> {
    <Hex as ct_codecs::Decoder>::decode_to_vec(text, None).unwrap()
}

fn base64(bytes: impl AsRef<[u8]>) -> String {
    Base64::encode_to_string(bytes).unwrap()
}

fn base64url(bytes: impl AsRef<[u8]>) -> String {
    Base64UrlSafeNoPadding::encode_to_string(bytes).unwrap()
}

fn public_der() -> Vec<u8> {
    unhex(&format!("302a300506032b6570032100{PUBLIC}"))
}

fn public_pem() -> String {
    format!("-----BEGIN PUBLIC KEY-----\n{}\n-----END PUBLIC KEY-----\n", base64(public_der()))
}

fn private_pem() -> String {
    let der = unhex(&format!("302e020100300506032b657004220420{SEED}"));
    format!("-----BEGIN PRIVATE KEY-----\n{}\n-----END PRIVATE KEY-----\n", base64(der))
}

/// The text as editors, shells and secrets managers leave it.
fn as_saved(text: &str) -> Vec<(&'static str, Vec<u8>)> {
    let crlf = text.replace('\n', "\r\n");
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    let typed = text.replace('\n', "\\n");
    vec![
        ("clean", text.into()),
        ("no final line end", text.trim_end().into()),
        ("CRLF", crlf.clone().into()),
        ("CR", text.replace('\n', "\r").into()),
        ("BOM", format!("\u{FEFF}{crlf}").into()),
        ("UTF-16 LE", utf16(&format!("\u{FEFF}{crlf}"), u16::to_le_bytes)),
        ("UTF-16 BE", utf16(&format!("\u{FEFF}{text}"), u16::to_be_bytes)),
        ("UTF-16 LE, unmarked", utf16(text, u16::to_le_bytes)),
        ("UTF-16 BE, unmarked", utf16(text, u16::to_be_bytes)),
        ("blank lines", format!("\n\n{}\n", text.replace('\n', "\n\n")).into()),
        ("indented", format!("\t  {}", text.replace('\n', " \n\t  ")).into()),
        ("no-break spaces", text.replace('\n', "\u{A0}\n").into()),
        ("lines joined", text.replace('\n', " ").into()),
        ("line ends typed out", typed.clone().into()),
        ("CRLF typed out", text.replace('\n', "\\r\\n").into()),
        ("typed out twice", text.replace('\n', "\\\\n").into()),
        ("in quotes", format!("'{typed}'\n").into()),
    ]
}

#[track_caller]
fn signing_id(algorithm: Algorithm, bytes: impl AsRef<[u8]>) -> String {
    SigningKey::from_bytes(algorithm, bytes).unwrap().id().to_owned()
}

#[track_caller]
fn verifying_id(algorithm: Algorithm, bytes: impl AsRef<[u8]>) -> String {
    let keys = KeySet::from_bytes(algorithm, bytes).unwrap();
    let [key] = keys.iter().collect::<Vec<_>>()[..] else { panic!("not one key: {keys:?}") };
    key.id().to_owned()
}

/// Holds that it is a configuration error with these words, and gives its message.
#[track_caller]
fn assert_says<T: std::fmt::Debug>(result: Result<T, Error>, words: &[&str]) -> String {
    let error = result.unwrap_err();
    assert_eq!(error.remedy(), Remedy::FixConfiguration);
    let message = error.to_string();
    assert!(words.iter().all(|word| message.contains(word)), "{words:?} are not all in: {message}");
    message
}
