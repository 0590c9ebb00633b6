//! Changing the issuing key file, and listing the keys.

use std::path::PathBuf;

use chrono::{DateTime, Utc};
use token_core::Error;
use token_keys::{Algorithm, GeneratedKey, KeyFile, KeyState, Ring, SigningKey};

use super::key_config::KeyConfig;
use super::replace::Locked;
use super::source::{Content, Source};
use crate::Config;

/// Twice as long as a JWKS may be cached.
const AFTER_SECS: u32 = 600;

/// The largest leeway, and a minute for clocks.
const MARGIN_SECS: i64 = 360;

/// How to change the key.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Rotation {
    /// When the new key signs. Default: after 600 seconds.
    pub after_secs: Option<u32>,
    /// How long the old key then verifies. Default: an access token's life and 360 seconds.
    pub keep_secs: Option<u32>,
    /// Add no key unless the newest one was added at least this long ago.
    pub if_older_than_secs: Option<u32>,
    /// After a leak: the new key signs at once, and no other is kept. The rest is then not read.
    pub is_urgent: bool,
}

/// What [`rotate`] did.
#[derive(Debug)]
#[non_exhaustive]
pub struct Rotated {
    /// The new key.
    pub key: Listed,
    /// A file beside it that holds the public half of an old key alone.
    pub stale_public: Option<PathBuf>,
    /// Whether the file was a plain key, which was taken for one of the configured algorithm.
    pub was_plain: bool,
}

/// One key. It holds no secret.
#[derive(Debug)]
#[non_exhaustive]
pub struct Listed {
    /// Its `kid`.
    pub id: String,
    /// What it serves.
    pub algorithm: Algorithm,
    /// What it does now. One outside the issuing file never signs.
    pub state: KeyState,
    /// For a key in a ring.
    pub signs_from: Option<DateTime<Utc>>,
    /// For a key in a ring that has a successor.
    pub verifies_until: Option<DateTime<Utc>>,
    /// Its file, unless it came from `TOKENWHEEL_KEY` or a pipe.
    pub path: Option<PathBuf>,
    /// Whether that is the issuing file.
    pub is_own: bool,
}

/// Adds a key to the issuing key file, which becomes a ring if it is none. `None` if no key is due.
pub fn rotate(
    settings: &Config,
    rotation: Rotation,
    clock: impl Fn() -> DateTime<Utc>,
) -> Result<Option<Rotated>, Error> {
    if settings.key.is_some() {
        return Err(Error::config(
            "the key comes from TOKENWHEEL_KEY, which cannot be changed from here; rotate a file, \
             and put its text into the variable",
        ));
    }
    let config = KeyConfig::of(settings)?;
    let format = config.formats.iter().find(|format| !format.path.as_os_str().is_empty());
    let format = format.ok_or_else(|| Error::config("the config names no key file that issues"))?;
    let (path, algorithm) = (&format.path, format.algorithm);
    // Before the lock, for the message that does not quote a key in the place of a path.
    if !path.exists() {
        KeyFile::read(path)?;
    }
    let unwritable =
        |cause| Error::config_from(format!("cannot replace the key file {path:?}"), cause);
    let locked = Locked::new(path).map_err(unwritable)?;

    let source = Source::new(&config, KeyFile::read(path)?, Some(path), Some(algorithm))?;
    let was_plain = !matches!(source.content, Content::Ring(_));
    let mut ring = match source.content.clone() {
        Content::Ring(ring) => ring,
        _ => {
            let written = locked.metadata().and_then(|it| it.modified()).map_err(unwritable)?;
            let since = DateTime::<Utc>::from(written).min(clock()).timestamp();
            Ring::of(SigningKey::from_key_file(algorithm, &source.file)?, since)
        }
    };
    let newest = ring.keys().last().map_or(0, |key| key.added_at);
    let is_young = |least: u32| clock().timestamp().saturating_sub(newest) < least.into();
    if !rotation.is_urgent && rotation.if_older_than_secs.is_some_and(is_young) {
        // A file's own time starts anew with each copy of it. A ring keeps the key's age inside.
        if was_plain {
            locked.replace(&ring.encode()?).map_err(unwritable)?;
        }
        return Ok(None);
    }

    let key = SigningKey::from_bytes(algorithm, GeneratedKey::new(algorithm)?.private())?;
    let now = clock().timestamp();
    if rotation.is_urgent {
        ring = Ring::of(key, now);
    } else {
        let usual = format.tokens.access_token_lifetime_secs + MARGIN_SECS;
        let after = rotation.after_secs.unwrap_or(AFTER_SECS).into();
        ring.rotate(key, now, after, rotation.keep_secs.map_or(usual, i64::from));
    }
    locked.replace(&ring.encode()?).map_err(unwritable)?;

    let key = listed(&Source { content: Content::Ring(ring), ..source }, true, now).pop();
    let stale_public = Some(path.with_added_extension("pub")).filter(|public| public.exists());
    Ok(key.map(|key| Rotated { key, stale_public, was_plain }))
}

/// The keys in the settings' files, those of the issuing one first.
pub fn list(settings: &Config, now: DateTime<Utc>) -> Result<Vec<Listed>, Error> {
    let sources = Source::read_all(settings, &KeyConfig::of(settings)?)?;
    let is_own = |index, source: &Source| index == 0 && source.signing_algorithm.is_some();
    let all = sources.iter().enumerate();
    Ok(all.flat_map(|(index, it)| listed(it, is_own(index, it), now.timestamp())).collect())
}

fn listed(source: &Source, is_own: bool, now: i64) -> Vec<Listed> {
    let plain = |id: &str, algorithm, state| Listed {
        id: id.to_owned(),
        algorithm,
        state: if is_own || state == KeyState::Expired { state } else { KeyState::Verifying },
        signs_from: None,
        verifies_until: None,
        path: source.path.clone(),
        is_own,
    };
    let time = |seconds| DateTime::from_timestamp(seconds, 0);
    match &source.content {
        Content::Signing(key) => vec![plain(key.id(), key.algorithm(), KeyState::Signing)],
        Content::Verifying(keys) => {
            keys.iter().map(|key| plain(key.id(), key.algorithm(), KeyState::Verifying)).collect()
        }
        Content::Ring(ring) => Vec::from_iter(ring.at(now).map(|(it, state)| Listed {
            signs_from: time(it.signs_from),
            verifies_until: it.verifies_until.and_then(time),
            ..plain(it.key.id(), it.key.algorithm(), state)
        })),
    }
}
