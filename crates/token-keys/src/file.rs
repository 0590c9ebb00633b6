//! Reading a key file, and naming it in messages.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use token_core::Error;
use zeroize::Zeroizing;

use crate::Secret;

pub(crate) const MAX_BYTES: usize = 1024 * 1024;

/// The shortest text that can be a key, less a leading slash.
const SHORTEST_KEY: usize = 31;

const EXTENSIONS: &[&str] = &[
    "b64", "bin", "crt", "der", "hex", "json", "jwk", "jwks", "key", "p8", "paserk", "pem", "pk8",
    "pub", "secret", "txt",
];

/// What a key file holds, and what to call it in messages.
#[derive(derive_more::Debug, Clone)]
#[debug("{name}")]
pub struct KeyFile {
    /// Up to one past the limit.
    pub(crate) bytes: Secret,
    pub(crate) name: String,
}

impl KeyFile {
    /// Reads at most 1 MiB.
    pub fn read(path: &Path) -> Result<Self, Error> {
        if path.as_os_str().is_empty() {
            return Err(Error::config("the key file's path is empty"));
        }
        let bytes = read_bounded(path).map_err(|why| Error::config_from(unreadable(path), why))?;
        Ok(Self { bytes, name: format!("the key file {}", quoted(&path.to_string_lossy())) })
    }

    /// What messages call it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Bytes from elsewhere. `name` is the subject of a sentence.
    pub fn named(name: &str, bytes: &[u8]) -> Self {
        Self { bytes: bytes.to_vec().into(), name: name.to_owned() }
    }
}

/// One file has many names.
impl PartialEq for KeyFile {
    fn eq(&self, other: &Self) -> bool {
        self.bytes == other.bytes
    }
}

/// Pipes and devices report no length, so the bound is on what is read.
fn read_bounded(path: &Path) -> io::Result<Secret> {
    let mut file = File::open(path)?.take(MAX_BYTES as u64 + 1);
    // Room for any real key, since a vector that grows leaves copies behind.
    let mut bytes = Zeroizing::new(Vec::with_capacity(32 * 1024));
    file.read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// People paste the key itself where its path belongs. What exists on disk is no key; the rest is
/// shown only if it cannot be one.
fn unreadable(path: &Path) -> String {
    let existing = path.ancestors().find(|folder| folder.exists()).unwrap_or(Path::new(""));
    let (whole, existing) = (path.to_string_lossy(), existing.to_string_lossy());
    let rest = whole.strip_prefix(&*existing).unwrap_or(&whole).trim_start_matches(['/', '\\']);

    let has_extension = rest
        .rsplit_once('.')
        .is_some_and(|(_, end)| EXTENSIONS.iter().any(|known| known.eq_ignore_ascii_case(end)));
    let is_lowercase_path = rest.contains('/')
        && rest.chars().all(|it| matches!(it, 'a'..='z' | '0'..='9' | '/' | '.' | '_' | '-'));
    if rest.len() < SHORTEST_KEY || has_extension || is_lowercase_path {
        return format!("cannot read the key file {}", quoted(&whole));
    }
    "cannot read a key file whose path looks like a key, and so is not shown (the setting takes \
     the path of a file; the key itself goes into TOKENWHEEL_KEY)"
        .to_owned()
}

fn quoted(name: &str) -> String {
    let mut shown = String::from('`');
    for character in name.chars() {
        if character.is_control() {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown + "`"
}
