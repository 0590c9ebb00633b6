//! `keys rotate` and `keys list`.

use chrono::Utc;
use token_keys::KeyState;
use token_setup::keys::{Listed, Rotated, Rotation};
use tokenwheel::Config;

use crate::args::Keys;
use crate::failure::Failure;
use crate::{output, table};

const JWKS_CACHE_SECS: i64 = 300;

pub(crate) fn run(config: &Config, command: Keys) -> Result<(), Failure> {
    let Keys::Rotate { after, keep, if_older_than, now } = command else {
        let keys = token_setup::keys::list(config, Utc::now())?;
        let headings = ["ID", "ALGORITHM", "STATE", "SIGNS FROM", "VERIFIES UNTIL", "IN"];
        return output::result(table::aligned(&headings, keys.iter().map(row)));
    };
    let mut rotation = Rotation::default();
    (rotation.after_secs, rotation.keep_secs) = (after, keep);
    (rotation.if_older_than_secs, rotation.is_urgent) = (if_older_than, now);
    // A file that only verifies may be unreadable here, which must not stop a rotation.
    let mut issuing = config.clone();
    issuing.verify.key_paths.clear();
    let mut own = token_setup::keys::list(&issuing, Utc::now()).unwrap_or_default();
    own.retain(|key| key.is_own);
    match token_setup::keys::rotate(config, rotation, Utc::now)? {
        Some(rotated) => report(config, rotation, rotated, own.len() == 1),
        None => {
            output::message(&match own.iter().find(|key| key.signs_from.is_none()) {
                Some(key) => format!(
                    "No key is due. {} is now a key ring, which keeps its {} key's age; if it is a \
                     copy, write it back.",
                    place(key),
                    key.algorithm
                ),
                None => "The newest key is younger than that; nothing changed.".to_owned(),
            });
            Ok(())
        }
    }
}

fn report(
    config: &Config,
    rotation: Rotation,
    rotated: Rotated,
    is_first: bool,
) -> Result<(), Failure> {
    let warn = |text: &str| output::message(&format!("warning: {text}"));
    let (file, Listed { id, algorithm, signs_from, .. }) = (place(&rotated.key), rotated.key);
    output::message(&format!("Added a key to {file}; it signs from {}.", table::time(signs_from)));
    if rotated.was_plain {
        output::message(&format!("That file held one {algorithm} key, and is now a key ring."));
    }
    if !algorithm.is_symmetric() && (is_first || rotated.was_plain) {
        warn("a route made with `jwks_route` will miss the new key; serve `current_jwks_route`");
    }
    if let Some(path) = rotated.stale_public {
        warn(&format!("{path:?} is now stale; give verifiers `jwks_url`, or `tokenwheel jwks`"));
    }
    let cached = if algorithm.is_symmetric() { 0 } else { JWKS_CACHE_SECS };
    match config.verify.reload_secs {
        0 => warn("`reload_secs` is 0, so each instance needs a restart"),
        reload if rotation.after_secs.is_some_and(|after| i64::from(after) <= reload + cached) => {
            warn("the key may sign before every instance and every cached JWKS has it");
        }
        _ => {}
    }
    if rotation.is_urgent {
        // The key has changed, whatever is wrong with another file.
        match token_setup::keys::list(config, Utc::now()) {
            Ok(keys) => keys
                .iter()
                .filter(|key| !key.is_own && key.id != id && key.state != KeyState::Expired)
                .for_each(|key| warn(&format!("{} still lets in {}", place(key), key.id))),
            Err(error) => warn(&format!("cannot tell which other keys are let in: {error}")),
        }
    }
    output::result(id)
}

fn row(key: &Listed) -> [String; 6] {
    let state = format!("{:?}", key.state).to_lowercase();
    let [from, until] = [key.signs_from, key.verifies_until].map(table::time);
    [key.id.clone(), key.algorithm.to_string(), state, from, until, place(key)]
}

fn place(key: &Listed) -> String {
    key.path
        .as_ref()
        .map_or("TOKENWHEEL_KEY or a pipe".to_owned(), |path| path.display().to_string())
}
