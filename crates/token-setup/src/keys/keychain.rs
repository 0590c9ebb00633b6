//! A service's keys.

use std::sync::Arc;
use std::time::Duration;

use token_core::format::{KeyFetch, check_unbound};
use token_core::{
    Application, Claims, Clock, Error, Refusal, TokenGenerator, TokenServiceBuilder,
    TokenValidator, VerifyConfig,
};

use super::active_keys::Sources;
use super::fetch::Fetcher;
use super::key_config::KeyConfig;
use super::refetch::Refetcher;
use super::shared::Shared;
use super::snapshot::SharedClock;
use super::source::{Content, Source};
use super::watch::{self, Watcher};
use crate::Config;

/// The keys that the settings name, kept up to date until the last clone is dropped.
#[derive(derive_more::Debug, Clone)]
#[debug("Keychain {{ .. }}")]
pub struct Keychain {
    shared: Arc<Shared>,
    _files: Option<Watcher>,
    url: Option<Arc<Refetcher>>,
}

impl Keychain {
    /// Reads every key, and blocks for the first fetch if there is a `jwks_url`. The first format
    /// that has a signing key issues, PASETO before JWT, and all verify.
    pub fn open(settings: &Config, clock: impl Clock + 'static) -> Result<Self, Error> {
        let config = KeyConfig::of(settings)?;
        let files = Source::read_all(settings, &config)?;
        files.iter().try_for_each(Source::check_algorithm)?;
        let fetcher = config.verify.jwks_url.as_deref().map(Fetcher::new).transpose()?;
        let mut first = fetcher.as_ref().map(|fetcher| fetcher.fetch(&config)).transpose()?;
        first.as_mut().and_then(|it| it.why_empty.take()).map_or(Ok(()), Err)?;
        let fetched = first.as_ref().map(|it| it.in_force_from(clock.now().timestamp()));

        let reload_secs = Some(config.verify.reload_secs).filter(|seconds| *seconds > 0);
        let has_files = reload_secs.is_some() && files.iter().any(|source| source.path.is_some());
        let period = reload_secs.unwrap_or(VerifyConfig::default().reload_secs);
        let period = Duration::from_secs(period.unsigned_abs());
        let clock: SharedClock = Arc::new(clock);
        let shared = Arc::new(Shared::new(config, Sources { files, fetched }, clock)?);
        let follow = |(fetcher, first)| Refetcher::start(&shared, fetcher, &first, period);
        Ok(Self {
            _files: has_files.then(|| watch::files(&shared, period)).transpose()?,
            url: fetcher.zip(first).map(follow).transpose()?.map(Arc::new),
            shared,
        })
    }

    /// Sets the validators, the JWKS, the application's names, and the generator if there is a
    /// signing key.
    pub fn install(&self, mut builder: TokenServiceBuilder) -> TokenServiceBuilder {
        for index in 0..self.shared.config.formats.len() {
            builder = builder.validator(Verifier(self.clone(), index));
        }
        if self.url.is_some() {
            builder = builder.validator(UnknownKey(self.clone()));
        }
        let keychain = self.clone();
        builder = builder.jwks(move || keychain.jwks()).application(self.application());
        if self.issues() { builder.generator(Signer(self.clone())) } else { builder }
    }

    /// The issuer and the audience of the format that issues, or else of the first one.
    fn application(&self) -> Application {
        let formats = &self.shared.config.formats;
        let signing = self.shared.sources().files.iter().find_map(|it| it.signing_algorithm);
        let format = formats.iter().find(|format| signing.is_some_and(|it| format.takes(it)));
        let tokens = &format.unwrap_or(&formats[0]).tokens;
        Application { issuer: tokens.issuer.clone(), audience: tokens.audience.clone() }
    }

    /// Reads the key files now, as it does by itself every `reload_secs`.
    pub fn reload(&self) {
        watch::reload(&self.shared, &mut watch::Faults::new());
    }

    /// The public keys, as JSON.
    pub fn jwks(&self) -> Result<String, Error> {
        let snapshot = self.shared.snapshot()?;
        if snapshot.has_expired { Err(expired()) } else { Ok(snapshot.jwks.clone()) }
    }

    /// Whether there is a signing key.
    pub fn issues(&self) -> bool {
        self.shared.sources().files.iter().any(|source| source.signing_algorithm.is_some())
    }

    /// Whether the keys come from a ring or a URL, and so are meant to change.
    pub fn may_change(&self) -> bool {
        let is_ring = |source: &Source| matches!(source.content, Content::Ring(_));
        self.url.is_some() || self.shared.sources().files.iter().any(is_ring)
    }
}

#[derive(Clone)]
struct Signer(Keychain);

impl TokenGenerator for Signer {
    fn generate_token(&self, claims: &Claims) -> Result<String, Error> {
        self.generate_token_with_expiry(claims, self.default_lifetime())
    }

    fn generate_token_with_expiry(&self, claims: &Claims, life: Duration) -> Result<String, Error> {
        let snapshot = self.0.shared.snapshot()?;
        snapshot.signer.as_ref().ok_or_else(|| Error::config("no key signs"))?(claims, life)
    }

    fn default_lifetime(&self) -> Duration {
        let tokens = &self.0.shared.config.formats[0].tokens;
        Duration::from_secs(tokens.access_token_lifetime_secs.unsigned_abs())
    }
}

/// The validator for the configured format at this index.
struct Verifier(Keychain, usize);

impl Verifier {
    fn validate(
        &self,
        token: &str,
        method: impl Fn(&(dyn TokenValidator + 'static), &str) -> Result<Claims, Error>,
    ) -> Result<Claims, Error> {
        let shared = &self.0.shared;
        match &shared.snapshot()?.verifiers[self.1] {
            Some(verifier) => method(&**verifier, token),
            // The issuer publishes no key for this format.
            None => match shared.config.formats[self.1].public_key_id(token) {
                Some(_) => Err(Refusal::BadSignature.into()),
                None => Err(Refusal::WrongFormat.into()),
            },
        }
    }
}

impl TokenValidator for Verifier {
    fn validate_token(&self, token: &str) -> Result<Claims, Error> {
        self.validate_ignoring_cnf(token).and_then(check_unbound)
    }

    fn validate_ignoring_cnf(&self, token: &str) -> Result<Claims, Error> {
        self.validate(token, TokenValidator::validate_ignoring_cnf)
    }

    fn validate_for_logout(&self, token: &str) -> Result<Claims, Error> {
        self.validate(token, TokenValidator::validate_for_logout)
    }

    fn check_required_claims(&self, claims: &Claims) -> Result<(), Error> {
        self.0.shared.snapshot()?.decoders[self.1].check_required_claims(claims)
    }
}

/// The last validator, so it gets the tokens whose key we may not have fetched yet.
struct UnknownKey(Keychain);

impl TokenValidator for UnknownKey {
    fn validate_token(&self, _: &str) -> Result<Claims, Error> {
        match self.0.shared.snapshot()?.has_expired {
            true => Err(expired()),
            false => Err(Refusal::WrongFormat.into()),
        }
    }

    fn fetch_keys(&self, token: &str) -> Option<KeyFetch> {
        let kid = self.0.shared.config.formats.iter().find_map(|it| it.public_key_id(token))?;
        Some(self.0.url.as_ref()?.ask(token, &kid))
    }
}

fn expired() -> Error {
    Error::unavailable("`jwks_url` has given no keys for a day")
}
