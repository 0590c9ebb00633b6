//! A token as people paste and pipe it.

use std::io::{self, Read};

use crate::args::Token;
use crate::failure::Failure;

/// Far above the longest token, so the library is the one to refuse a token for its length.
const MAX_BYTES: u64 = 1024 * 1024;

impl Token {
    pub(crate) fn read(self) -> Result<String, Failure> {
        let text = match &self.words[..] {
            [dash] if dash == "-" => standard_input()?,
            [token] => token.clone(),
            [scheme, token] if is_bearer(scheme) => token.clone(),
            _ => return Err(Failure::Other("give one token".to_owned())),
        };
        let text = text.trim();
        Ok(match text.split_once(char::is_whitespace) {
            Some((scheme, token)) if is_bearer(scheme) => token.trim_start(),
            _ => text,
        }
        .to_owned())
    }
}

fn is_bearer(word: &str) -> bool {
    word.eq_ignore_ascii_case("bearer")
}

/// PowerShell saves a token as UTF-16. What is no text at all goes on to be refused.
fn standard_input() -> Result<String, Failure> {
    let mut bytes = Vec::new();
    let read = io::stdin().take(MAX_BYTES).read_to_end(&mut bytes);
    read.map_err(Failure::while_doing("read standard input"))?;
    Ok(encoding_rs::UTF_8.decode(&bytes).0.into_owned())
}
