//! Text as editors, shells and secrets managers leave it.

use zeroize::Zeroizing;

pub(crate) const UTF8_BOM: &[u8] = b"\xEF\xBB\xBF";

/// UTF-8, or UTF-16 with a byte order mark. Bytes that are not quite text still give their ASCII, so
/// that one stray byte cannot make a public key pass for a binary secret.
pub(crate) fn decode(bytes: &[u8]) -> Zeroizing<String> {
    encoding_rs::UTF_8.decode(bytes).0.into_owned().into()
}

/// The text of a key, rid of what copying adds: line ends typed as `\n`, invisible characters,
/// and the space and quotes around it.
pub(crate) fn tidy(bytes: &[u8]) -> Zeroizing<String> {
    let source = decode(bytes);
    let mut text = Zeroizing::new(String::with_capacity(source.len()));
    let mut characters =
        source.chars().filter(|it| !matches!(it, '\0' | '\u{FEFF}' | '\u{200B}')).peekable();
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
