//! Text in the encodings that editors and shells write.

use zeroize::Zeroizing;

/// The text in a file: UTF-8, or UTF-16 in either byte order, with or without a byte order mark.
/// `None` if it is none of these, or holds a NUL.
///
/// ```
/// assert_eq!(*token_input::decode_text(b"\xFF\xFEh\0i\0").unwrap(), "hi");
/// assert!(token_input::decode_text(b"\x80\x81").is_none());
/// ```
pub fn decode_text(bytes: &[u8]) -> Option<Zeroizing<String>> {
    let text = match bytes {
        [0xFF, 0xFE, rest @ ..] => utf16(rest, u16::from_le_bytes)?,
        [0xFE, 0xFF, rest @ ..] => utf16(rest, u16::from_be_bytes)?,
        // Without a mark, a first character in ASCII gives the byte order away.
        [1..=0x7F, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0, 1..=0x7F, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => {
            let unmarked = bytes.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(bytes);
            Zeroizing::new(str::from_utf8(unmarked).ok()?.to_owned())
        }
    };
    (!text.contains('\0')).then_some(text)
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<Zeroizing<String>> {
    let (pairs, []) = bytes.as_chunks() else { return None };
    // A string that grows leaves copies behind, so it gets its full size at once.
    let mut text = Zeroizing::new(String::with_capacity(pairs.len() * 3));
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(character.ok()?);
    }
    Some(text)
}
