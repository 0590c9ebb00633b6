//! Reading the text of a config file, or of a file that holds one setting.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use zeroize::Zeroizing;

const MAX_BYTES: usize = 1024 * 1024;

/// Reads no further than the limit, since the path may name a device that never ends.
pub(super) fn read(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > MAX_BYTES {
        return Err(io::Error::new(io::ErrorKind::FileTooLarge, "it is larger than 1 MiB"));
    }
    Ok(bytes)
}

/// The one value in the file that a `_FILE` variable names. No message quotes the path: it may be the
/// secret itself, in the wrong variable.
pub(crate) fn read_value(path: &Path) -> Result<Zeroizing<String>, String> {
    let bytes = read(path).map_err(|why| format!("cannot read the file that it names: {why}"))?;
    let text = decode(&Zeroizing::new(bytes))?;
    match text.trim().contains(['\n', '\r']) && !text.trim_start().starts_with(['[', '{']) {
        true => Err("the file that it names has several lines, and must hold one value".into()),
        false => Ok(text),
    }
}

/// UTF-8, or UTF-16 with a byte order mark.
pub(super) fn decode(bytes: &[u8]) -> Result<Zeroizing<String>, String> {
    let (text, _, is_damaged) = encoding_rs::UTF_8.decode(bytes);
    let text = Zeroizing::new(text.into_owned());
    match text.find(|it| it == '\0' || is_damaged && it == char::REPLACEMENT_CHARACTER) {
        Some(at) => {
            Err(format!("line {}: the text is not UTF-8; save it as that", line_at(&text, at)))
        }
        None => Ok(text),
    }
}

/// The number of the line that holds the byte at `offset`.
pub(super) fn line_at(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|byte| *byte == b'\n').count()
}
