//! Finding our settings in TOML text. Every problem starts with its line.
//!
//! The toml crate's own `Display` quotes the line, which may hold a password, so only its bare
//! message and its position are used.

use std::collections::HashSet;

use serde::Deserialize;
use serde::de::IntoDeserializer;
use toml::de::{DeString, DeTable, DeValue};
use toml::{Spanned, Value};

use super::tables::{self, Tables};
use super::text::line_at;

pub(super) fn read(text: &str) -> Result<Tables, String> {
    // Two tools in a row may each have added a byte-order mark.
    let text = text.trim_start_matches('\u{feff}');
    let at = |offset, problem| format!("line {}: {problem}", line_at(text, offset));
    let document = DeTable::parse(text).map_err(|error| {
        at(error.span().unwrap_or_default().start, format!("not valid TOML: {}", error.message()))
    })?;
    let auth =
        document.get_ref().iter().filter(|(name, _)| tables::normal(name.get_ref()) == "auth");

    // TOML finds a key that is there twice, but not if its letter case differs.
    let (mut found, mut seen) = (Tables::default(), HashSet::new());
    for (name, body) in auth.flat_map(|(_, auth)| entries(auth)) {
        let (name, start) = (name.get_ref(), name.span().start);
        let Some(table) = tables::table(name) else {
            // The table may be the application's own, so it cannot be an error.
            if let Some(meant) =
                entries(body).find_map(|(key, _)| tables::meant_by(name, key.get_ref()))
            {
                let name = tables::shown(name);
                let hint = format!("the config's table {name} is ignored; is it [auth.{meant}]?");
                tracing::warn!(target: "tokenwheel", "{}", at(start, hint));
            }
            continue;
        };
        if !body.get_ref().is_table() {
            return Err(at(start, format!("`auth.{table}` must be a table: [auth.{table}]")));
        }
        found.open(table)?;
        for (name, value) in entries(body) {
            let outcome = tables::key(table, name.get_ref()).and_then(|key| {
                if !seen.insert((table, key)) {
                    return Err(format!("`{key}` is set twice in [auth.{table}]"));
                }
                let value = Value::deserialize(value.clone().into_deserializer());
                found.set(table, key, value.map_err(|_| format!("`{key}` is out of range"))?)
            });
            outcome.map_err(|problem| at(name.span().start, problem))?;
        }
    }
    Ok(found)
}

/// A table's entries as they stand in the file, so that the first mistake is the one reported.
fn entries<'a>(
    table: &'a Spanned<DeValue<'a>>,
) -> impl Iterator<Item = (&'a Spanned<DeString<'a>>, &'a Spanned<DeValue<'a>>)> {
    let mut entries = Vec::from_iter(table.get_ref().as_table().into_iter().flatten());
    entries.sort_by_key(|(key, _)| key.span().start);
    entries.into_iter()
}
