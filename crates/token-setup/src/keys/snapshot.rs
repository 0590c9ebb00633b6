//! The signer, the verifiers and the JWKS for one set of active keys.

// A build without any format only reports which feature is missing.
#![cfg_attr(not(any(feature = "paseto", feature = "jwt")), allow(unused))]

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use token_core::format::{ClaimsDecoder, ClaimsEncoder, KeyOwner, TimeFormat};
use token_core::{Claims, Clock, Error, TokenGenerator, TokenValidator};
#[cfg(feature = "jwt")]
use token_jwt::{JwtGenerator, JwtValidator};
use token_keys::{Algorithm, KeySet, SigningKey};
#[cfg(feature = "paseto")]
use token_paseto::{PasetoGenerator, PasetoValidator};

use super::active_keys::ActiveKeys;
use super::key_config::{Format, KeyConfig};

pub(super) struct Snapshot {
    pub(super) signer: Option<SignFn>,
    /// One for each of the configured formats, if that has a key.
    pub(super) verifiers: Vec<Option<Arc<dyn TokenValidator>>>,
    /// One for each of them, with or without a key.
    pub(super) decoders: Vec<ClaimsDecoder>,
    pub(super) jwks: String,
    /// Of all verifying keys, including those that the JWKS leaves out.
    ids: Vec<(Algorithm, String, KeyOwner)>,
    pub(super) has_expired: bool,
    pub(super) span: Range<i64>,
}

type SignFn = Box<dyn Fn(&Claims, Duration) -> Result<String, Error> + Send + Sync>;

fn signer_of(generator: impl TokenGenerator + 'static) -> SignFn {
    Box::new(move |claims, lifetime| generator.generate_token_with_expiry(claims, lifetime))
}

pub(super) type SharedClock = Arc<dyn Clock>;

impl Snapshot {
    pub(super) fn new(
        config: &KeyConfig,
        keys: ActiveKeys,
        clock: &SharedClock,
    ) -> Result<Self, Error> {
        let ActiveKeys { signing, verifying, has_expired, span } = keys;
        let (mut signer, mut verifiers, mut decoders) = (None, Vec::new(), Vec::new());
        for format in &config.formats {
            let factory = Factory { config, format, clock };
            if let Some(key) = signing.as_ref().filter(|key| format.takes(key.algorithm())) {
                signer = Some(factory.signer(key)?);
            }
            let decoder = factory.decoder()?;
            let verifier = format
                .has_key_in(&verifying)
                .then(|| factory.verifier(verifying.clone(), decoder.clone()));
            verifiers.push(verifier.transpose()?);
            decoders.push(decoder);
        }
        let ids = verifying
            .iter()
            .map(|key| (key.algorithm(), key.id().to_owned(), key.owner()))
            .collect();
        Ok(Self { signer, verifiers, decoders, jwks: verifying.to_jwks(), ids, has_expired, span })
    }

    /// Keeps the old verifiers, and so their verified-token caches, if the verifying keys are
    /// unchanged.
    pub(super) fn reuse_verifiers_of(mut self, old: &Self) -> Self {
        if (&self.ids, &self.jwks) == (&old.ids, &old.jwks) {
            self.verifiers.clone_from(&old.verifiers);
        }
        self
    }
}

struct Factory<'a> {
    config: &'a KeyConfig,
    format: &'a Format,
    clock: &'a SharedClock,
}

impl Factory<'_> {
    fn signer(&self, key: &SigningKey) -> Result<SignFn, Error> {
        let (tokens, clock) = (self.format.tokens.clone(), self.clock.clone());
        match self.format.algorithm.is_paseto() {
            #[cfg(feature = "paseto")]
            true => Ok(signer_of(PasetoGenerator::from_key(key, tokens)?.with_clock(clock))),
            #[cfg(feature = "jwt")]
            false => {
                let plain = JwtGenerator::from_key(key, tokens)?.with_clock(clock);
                Ok(signer_of(
                    self.config.rfc9068_client_id.iter().fold(plain, JwtGenerator::with_rfc9068),
                ))
            }
            #[cfg(not(all(feature = "paseto", feature = "jwt")))]
            _ => Err(self.format.lacks_key()),
        }
    }

    fn decoder(&self) -> Result<ClaimsDecoder, Error> {
        let (verify, is_paseto) = (&self.config.verify, self.format.algorithm.is_paseto());
        let times = if is_paseto { TimeFormat::Rfc3339 } else { TimeFormat::UnixSeconds };
        let encoder = ClaimsEncoder::new(self.format.tokens.clone(), times);
        let mut decoder = encoder.decoder().with_clock(self.clock.clone());
        decoder = verify.issuers.iter().try_fold(decoder, ClaimsDecoder::with_issuers)?;
        decoder = verify.audiences.iter().try_fold(decoder, ClaimsDecoder::with_audiences)?;
        for (claim, name) in &verify.claim_names {
            decoder = decoder.with_claim_name(claim, name)?;
        }
        for (name, value) in &verify.required_claims {
            decoder = decoder.with_required_claim(name, value.clone());
        }
        decoder
            .with_required_any_claim(&verify.required_any_claim)
            .with_leeway_secs(verify.leeway_secs)
    }

    fn verifier(
        &self,
        keys: KeySet,
        decoder: ClaimsDecoder,
    ) -> Result<Arc<dyn TokenValidator>, Error> {
        let cache_bytes = self.config.token_cache_bytes;
        match self.format.algorithm.is_paseto() {
            #[cfg(feature = "paseto")]
            true => Ok(Arc::new(
                PasetoValidator::with_decoder(keys, decoder)?.with_cache_bytes(cache_bytes),
            )),
            #[cfg(feature = "jwt")]
            false => Ok(Arc::new(
                JwtValidator::with_decoder(keys, decoder)?
                    .with_require_at_jwt(self.config.verify.require_at_jwt)
                    .with_cache_bytes(cache_bytes),
            )),
            #[cfg(not(all(feature = "paseto", feature = "jwt")))]
            _ => Err(self.format.lacks_key()),
        }
    }
}
