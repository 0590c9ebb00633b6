//! The one value that says which keys are in force.

use std::ops::Range;

use token_core::Error;
use token_keys::{KeySet, KeyState, SigningKey};

use crate::source::{Held, Source};

/// How long the keys of the last good fetch serve.
const FETCHED_LIFE_SECS: i64 = 86_400;

pub(crate) const ALWAYS: Range<i64> = i64::MIN..i64::MAX;

/// Where keys come from.
#[derive(Clone)]
pub(crate) struct Sources {
    pub(crate) files: Vec<Source>,
    /// The keys at `jwks_url`, and when they were fetched.
    pub(crate) fetched: Option<(KeySet, i64)>,
}

/// Every source adds to it, and the signer, the verifiers and the JWKS are made from it.
pub(crate) struct InForce {
    pub(crate) signing: Option<SigningKey>,
    /// The signing key's among them.
    pub(crate) verifying: KeySet,
    /// Whether the fetched keys are too old to serve.
    pub(crate) has_lapsed: bool,
    /// The Unix seconds in which the same sources give the same.
    pub(crate) span: Range<i64>,
}

impl InForce {
    /// The first source that can issue does, and all verify.
    pub(crate) fn at(sources: &Sources, now: i64) -> Result<Self, Error> {
        let mut keys =
            Self { signing: None, verifying: KeySet::default(), has_lapsed: false, span: ALWAYS };
        for Source { name, issues, held, .. } in &sources.files {
            let mut signing = None;
            match held {
                Held::Verifying(set) => keys.add(name, set.clone())?,
                Held::Signing(key) => keys.add(name, (*signing.insert(key)).into())?,
                Held::Ring(ring) => {
                    ring.turning_points().for_each(|point| keys.turn_at(point, now));
                    for (it, state) in ring.at(now).filter(|(_, state)| *state != KeyState::Expired)
                    {
                        signing = signing.or((state == KeyState::Signing).then_some(&it.key));
                        keys.add(name, (&it.key).into())?;
                    }
                }
            }
            keys.signing = keys.signing.or_else(|| issues.and(signing).cloned());
        }
        if let Some((set, fetched_at)) = &sources.fetched {
            keys.turn_at(fetched_at + FETCHED_LIFE_SECS, now);
            keys.has_lapsed = fetched_at + FETCHED_LIFE_SECS <= now;
            if !keys.has_lapsed {
                keys.add("the document at `jwks_url`", set.clone())?;
            }
        }
        Ok(keys)
    }

    fn add(&mut self, name: &str, keys: KeySet) -> Result<(), Error> {
        let merged = std::mem::take(&mut self.verifying).merge(keys);
        self.verifying = merged.map_err(|cause| Error::config_from(name, cause))?;
        Ok(())
    }

    fn turn_at(&mut self, point: i64, now: i64) {
        match point <= now {
            true => self.span.start = self.span.start.max(point),
            false => self.span.end = self.span.end.min(point),
        }
    }
}
