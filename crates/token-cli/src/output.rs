//! Results to standard output and messages to standard error. Unlike `println!`, neither panics
//! when its reader is gone.

use std::fmt::Display;
use std::io::{self, Write};

use serde::Serialize;

use crate::failure::Failure;

/// A result that went nowhere is a failure: it may have been the only copy of a refresh token.
pub(crate) fn result(text: impl Display) -> Result<(), Failure> {
    let mut stdout = io::stdout().lock();
    let written = writeln!(stdout, "{text}").and_then(|()| stdout.flush());
    written.map_err(Failure::while_doing("write the result"))
}

/// serde_json escapes only the ASCII controls. The others can stand only inside strings, where
/// their escapes mean the same.
pub(crate) fn json(value: &impl Serialize) -> Result<(), Failure> {
    let text = serde_json::to_string_pretty(value)
        .map_err(|error| Failure::while_doing("write the result")(error.into()))?;
    let escape = |character| match character {
        '\n' => character.to_string(),
        _ => format!("\\u{:04x}", u32::from(character)),
    };
    result(replace_controls(&text, escape))
}

pub(crate) fn message(line: &str) {
    // There is nowhere left to report that this failed.
    _ = writeln!(io::stderr(), "{}", escaped(line));
}

/// Users' text, with nothing in it that a terminal would obey.
pub(crate) fn escaped(text: &str) -> String {
    replace_controls(text, |character| character.escape_default().to_string())
}

fn replace_controls(text: &str, escape: impl Fn(char) -> String) -> String {
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        // The line and paragraph separators, and the marks that reorder text.
        let rearranges = matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if character.is_control() || rearranges {
            safe.push_str(&escape(character));
        } else {
            safe.push(character);
        }
    }
    safe
}
