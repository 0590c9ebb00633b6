//! Unknown `TOKENWHEEL_*` variables.

use std::cmp::Reverse;
use std::ffi::OsStr;

use crate::setting::Table;

/// An obvious misspelling is an error. Any other variable may be the application's own, and gets a
/// warning.
pub(crate) fn check(name: &str, rest: &str, value: &OsStr) -> Result<(), String> {
    if let Some(right) = meant_by(rest) {
        return Err(format!("it is spelled {right}"));
    }
    if !is_of_kubernetes(rest, value) {
        let nearest = nearest(rest).to_ascii_uppercase();
        tracing::warn!(target: "tokenwheel", "{name} is ignored; the nearest setting is TOKENWHEEL_{nearest}");
    }
    Ok(())
}

/// Kubernetes makes these for each service whose name starts with `tokenwheel`.
fn is_of_kubernetes(name: &str, value: &OsStr) -> bool {
    let words: Vec<_> = name.split('_').collect();
    let is_address = value.to_str().is_some_and(|it| {
        ["tcp://", "udp://", "sctp://"].iter().any(|start| it.starts_with(start))
    });
    (words.ends_with(&["port"]) && is_address)
        || words.windows(2).any(|pair| matches!(pair, ["service", "host" | "port"]))
        || words.windows(3).any(|three| matches!(three, ["port", _, "tcp" | "udp" | "sctp"]))
}

/// The known variable that shares the most final words with `name`, and among those the most
/// similar.
fn nearest(name: &str) -> String {
    let (name, suffix) = name.strip_suffix("_file").map_or((name, ""), |name| (name, "_file"));
    let distance = |known: &String| {
        let shared = known.rsplit('_').zip(name.rsplit('_')).take_while(|(a, b)| a == b).count();
        (Reverse(shared), strsim::osa_distance(known, name))
    };
    let known = Table::variables().chain(["key".to_owned()]);
    known.min_by_key(distance).unwrap_or_default() + suffix
}

/// The variable that `name` was meant to be, if it has one of our tables and one of that table's
/// keys.
fn meant_by(name: &str) -> Option<String> {
    let name = name.strip_prefix("auth_").unwrap_or(name).trim_start_matches('_');
    name.match_indices('_').find_map(|(at, _)| {
        let (table, key) = (&name[..at], name[at..].trim_start_matches('_'));
        let table = Table::meant_by(table, key)?;
        Some(format!("TOKENWHEEL_{}__{key}", table.name).to_ascii_uppercase())
    })
}
