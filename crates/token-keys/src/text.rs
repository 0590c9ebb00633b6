//! Text as editors, shells and secrets managers leave it.

use zeroize::Zeroizing;

pub(crate) const UTF8_BOM: &[u8] = b"\xEF\xBB\xBF";

/// The text in a file: UTF-8, or UTF-16 in either byte order, with or without a byte order mark.
/// `None` if it is none of these, or holds a NUL.
///
/// ```
/// assert_eq!(*token_keys::decode_text(b"\xFF\xFEh\0i\0").unwrap(), "hi");
/// assert!(token_keys::decode_text(b"\x80\x81").is_none());
/// ```
pub fn decode_text(bytes: &[u8]) -> Option<Zeroizing<String>> {
    let text = match bytes {
        [0xFF, 0xFE, rest @ ..] => utf16(rest, u16::from_le_bytes)?,
        [0xFE, 0xFF, rest @ ..] => utf16(rest, u16::from_be_bytes)?,
        // Without a mark, a first character in ASCII gives the byte order away.
        [1..=0x7F, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0, 1..=0x7F, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => {
            let unmarked = bytes.strip_prefix(UTF8_BOM).unwrap_or(bytes);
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

/// The text of a key, rid of what copying adds: line ends typed as `\n`, invisible characters,
/// and the space and quotes around it.
///
/// Bytes that are not quite text still give their ASCII, so that one stray byte cannot make a
/// public key pass for a binary secret.
pub(crate) fn tidy(bytes: &[u8]) -> Zeroizing<String> {
    let source = decode_text(bytes).unwrap_or_else(|| {
        let mut ascii = Zeroizing::new(String::with_capacity(bytes.len()));
        let kept = bytes.iter().filter(|&&byte| byte != 0);
        ascii.extend(kept.map(|&byte| if byte.is_ascii() { char::from(byte) } else { '?' }));
        ascii
    });

    let mut text = Zeroizing::new(String::with_capacity(source.len()));
    let mut characters = source.chars().peekable();
    while let Some(character) = characters.next() {
        match character {
            '\\' => {
                // Each layer of quoting doubles the backslash.
                while characters.next_if_eq(&'\\').is_some() {}
                if characters.next_if(|next| matches!(next, 'n' | 'r' | 't')).is_some() {
                    text.push('\n');
                } else if characters.peek() != Some(&'/') {
                    text.push('\\');
                }
            }
            '\u{FEFF}' | '\u{200B}' => {}
            '\n' | '\r' => text.push('\n'),
            _ if character.is_whitespace() => text.push(' '),
            _ => text.push(character),
        }
    }

    let inner = text.trim();
    let unquoted =
        ['"', '\''].iter().find_map(|&quote| inner.strip_prefix(quote)?.strip_suffix(quote));
    Zeroizing::new(unquoted.unwrap_or(inner).trim().to_owned())
}

/// Whether a person could have typed it.
pub(crate) fn is_printable(text: &str) -> bool {
    text.chars().all(|character| !character.is_control() || "\t\r\n".contains(character))
}

/// Without one final LF or CRLF.
pub(crate) fn without_line_end(bytes: &[u8]) -> &[u8] {
    bytes.strip_suffix(b"\r\n").or_else(|| bytes.strip_suffix(b"\n")).unwrap_or(bytes)
}
