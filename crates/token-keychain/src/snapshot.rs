//! The signer, the verifiers and the JWKS for the keys in force.

// A build without any format only reports which feature is missing.
#![cfg_attr(not(any(feature = "paseto", feature = "jwt")), allow(unused))]

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, Utc};
use token_core::format::{ClaimsEncoder, TimeFormat};
use token_core::{Claims, Clock, Error, TokenGenerator, TokenValidator};
#[cfg(feature = "jwt")]
use token_jwt::{JwtGenerator, JwtValidator};
use token_keys::{Algorithm, KeySet, SigningKey};
#[cfg(feature = "paseto")]
use token_paseto::{PasetoGenerator, PasetoValidator};

use crate::in_force::InForce;
use crate::plan::{Format, Plan};

pub(crate) struct Parts {
    pub(crate) signer: Option<Box<dyn Sign>>,
    /// One for each of the plan's formats, if that has a key.
    pub(crate) verifiers: Vec<Option<Arc<dyn TokenValidator>>>,
    pub(crate) jwks: String,
    /// Of the verifying keys, some of which the JWKS leaves out.
    ids: Vec<(Algorithm, String)>,
    pub(crate) has_lapsed: bool,
    pub(crate) span: Range<i64>,
}

/// [`TokenGenerator`] without its `Clone`, so that it can be a `dyn`.
pub(crate) trait Sign: Send + Sync {
    fn sign(&self, claims: &Claims, lifetime: Duration) -> Result<String, Error>;
}

impl<G: TokenGenerator> Sign for G {
    fn sign(&self, claims: &Claims, lifetime: Duration) -> Result<String, Error> {
        self.generate_token_with_expiry(claims, lifetime)
    }
}

#[derive(Clone)]
pub(crate) struct SharedClock(pub(crate) Arc<dyn Clock>);

impl Clock for SharedClock {
    fn now(&self) -> DateTime<Utc> {
        self.0.now()
    }
}

impl Parts {
    pub(crate) fn new(plan: &Plan, keys: InForce, clock: &SharedClock) -> Result<Self, Error> {
        let InForce { signing, verifying, has_lapsed, span } = keys;
        let (mut signer, mut verifiers) = (None, Vec::new());
        for format in &plan.formats {
            let maker = Maker { plan, format, clock };
            if let Some(key) = signing.as_ref().filter(|key| format.takes(key.algorithm())) {
                signer = Some(maker.signer(key)?);
            }
            let made = format.has_key_in(&verifying).then(|| maker.verifier(verifying.clone()));
            verifiers.push(made.transpose()?);
        }
        let ids = verifying.iter().map(|key| (key.algorithm(), key.id().to_owned())).collect();
        Ok(Self { signer, verifiers, jwks: verifying.to_jwks(), ids, has_lapsed, span })
    }

    /// While the verifying keys are the same, so are the verifiers, with what they remember.
    pub(crate) fn succeeding(mut self, old: &Self) -> Self {
        if (&self.ids, &self.jwks) == (&old.ids, &old.jwks) {
            self.verifiers.clone_from(&old.verifiers);
        }
        self
    }
}

struct Maker<'a> {
    plan: &'a Plan,
    format: &'a Format,
    clock: &'a SharedClock,
}

impl Maker<'_> {
    fn signer(&self, key: &SigningKey) -> Result<Box<dyn Sign>, Error> {
        let (tokens, clock) = (self.format.tokens.clone(), self.clock.clone());
        match self.format.algorithm.is_paseto() {
            #[cfg(feature = "paseto")]
            true => Ok(Box::new(PasetoGenerator::from_key(key, tokens)?.with_clock(clock))),
            #[cfg(feature = "jwt")]
            false => {
                let plain = JwtGenerator::from_key(key, tokens)?.with_clock(clock);
                Ok(Box::new(
                    self.plan.rfc9068_client_id.iter().fold(plain, JwtGenerator::with_rfc9068),
                ))
            }
            #[cfg(not(all(feature = "paseto", feature = "jwt")))]
            _ => Err(self.format.lacks_key()),
        }
    }

    fn verifier(&self, keys: KeySet) -> Result<Arc<dyn TokenValidator>, Error> {
        let is_paseto = self.format.algorithm.is_paseto();
        let times = if is_paseto { TimeFormat::Rfc3339 } else { TimeFormat::UnixSeconds };
        let encoder = ClaimsEncoder::new(self.format.tokens.clone(), times);
        let mut decoder = encoder.decoder().with_clock(self.clock.clone());
        decoder = decoder.with_leeway_secs(self.plan.verify.leeway_secs)?;
        for (name, value) in &self.plan.verify.required_claims {
            decoder = decoder.with_required_claim(name, value.clone());
        }
        let cache_bytes = self.plan.verify.cache_bytes;
        match is_paseto {
            #[cfg(feature = "paseto")]
            true => Ok(Arc::new(
                PasetoValidator::with_decoder(keys, decoder)?.with_cache_bytes(cache_bytes),
            )),
            #[cfg(feature = "jwt")]
            false => Ok(Arc::new(
                JwtValidator::with_decoder(keys, decoder)?.with_cache_bytes(cache_bytes),
            )),
            #[cfg(not(all(feature = "paseto", feature = "jwt")))]
            _ => Err(self.format.lacks_key()),
        }
    }
}
