//! Issuing PASETOs.

use std::sync::Arc;
use std::time::Duration;

use pasetors::keys::{AsymmetricSecretKey, SymmetricKey};
use pasetors::version4::{LocalToken, PublicToken, V4};
use token_core::format::{ClaimsEncoder, TimeFormat, check_minted};
use token_core::{
    Application, Claims, Clock, Error, PasetoGenerationConfig, TokenGenerationConfig,
    TokenGenerator,
};
use token_keys::{Algorithm, KeySet, SigningKey};

use crate::{PasetoValidator, configured_algorithm, kid_footer};

/// A nonce and a tag, or a signature: both purposes add 64 bytes to the payload.
const OVERHEAD: usize = 64;

/// Issues PASETO v4 tokens. Their footer names the key, as `{"kid":"<PASERK id>"}`. Clones share
/// the key.
#[derive(derive_more::Debug, Clone)]
#[must_use]
pub struct PasetoGenerator {
    /// The constructors that cannot fail keep the reason why their key is unusable.
    #[debug("{:?}", key.as_ref().map(|key| &key.verifying))]
    key: Result<Arc<Key>, String>,
    encoder: ClaimsEncoder,
    #[debug(skip)]
    footer: Option<Vec<u8>>,
    #[debug(skip)]
    assertion: Vec<u8>,
}

struct Key {
    seal: Seal,
    footer: Vec<u8>,
    verifying: KeySet,
}

enum Seal {
    Local(SymmetricKey<V4>),
    Public(AsymmetricSecretKey<V4>),
}

impl PasetoGenerator {
    /// Reads the key at `config.key_path`. `config`'s issuer and audience win over those of `tokens`.
    pub fn new(
        config: &PasetoGenerationConfig,
        tokens: &TokenGenerationConfig,
    ) -> Result<Self, Error> {
        let key = SigningKey::from_file(configured_algorithm(config)?, &config.key_path)?;
        let mut tokens = tokens.clone();
        tokens.issuer = config.issuer.clone().or(tokens.issuer);
        tokens.audience = config.audience.clone().or(tokens.audience);
        Self::from_key(&key, tokens)
    }

    /// Issues with a v4.local or v4.public key that is already read.
    pub fn from_key(key: &SigningKey, config: TokenGenerationConfig) -> Result<Self, Error> {
        config.validate()?;
        Ok(Self::with_key(Ok(Key::new(key)?), config))
    }

    /// Issues v4.local tokens. An all-zero key is an error at first use.
    pub fn with_symmetric_key(key: [u8; 32], config: TokenGenerationConfig) -> Self {
        Self::with_key(Key::parse(Algorithm::V4Local, &key), config)
    }

    /// Issues v4.public tokens, with an Ed25519 seed (`[u8; 32]`), or a seed and its public key
    /// (`[u8; 64]`). An unusable key is an error at first use.
    pub fn with_private_key<const N: usize>(key: [u8; N], config: TokenGenerationConfig) -> Self {
        Self::with_key(Key::parse(Algorithm::V4Public, &key), config)
    }

    /// Sets the `iss` for claims that have none.
    pub fn with_issuer(self, issuer: impl Into<String>) -> Self {
        Self { encoder: self.encoder.with_issuer(issuer), ..self }
    }

    /// Sets the `aud` for claims that have none.
    pub fn with_audience(self, audience: impl Into<String>) -> Self {
        Self { encoder: self.encoder.with_audience(audience), ..self }
    }

    /// Sets the clock.
    pub fn with_clock(self, clock: impl Clock + 'static) -> Self {
        Self { encoder: self.encoder.with_clock(clock), ..self }
    }

    /// Sets the footer, in place of the one that names the key; an empty one means none. A footer
    /// is authenticated, and never encrypted.
    pub fn with_footer(self, footer: impl Into<Vec<u8>>) -> Self {
        Self { footer: Some(footer.into()), ..self }
    }

    /// Binds the tokens to bytes that they do not carry, such as a tenant's name. Only a validator
    /// with the same assertion accepts them.
    pub fn with_implicit_assertion(self, assertion: impl Into<Vec<u8>>) -> Self {
        Self { assertion: assertion.into(), ..self }
    }

    /// A validator for these tokens: the same key, issuer, audience, clock and implicit assertion.
    pub fn validator(&self) -> Result<PasetoValidator, Error> {
        let keys = self.key()?.verifying.clone();
        Ok(PasetoValidator::with_decoder(keys, self.encoder.decoder())?
            .with_implicit_assertion(self.assertion.clone()))
    }

    fn with_key(key: Result<Key, Error>, config: TokenGenerationConfig) -> Self {
        Self {
            key: key.map(Arc::new).map_err(|error| error.to_string()),
            encoder: ClaimsEncoder::new(config, TimeFormat::Rfc3339),
            footer: None,
            assertion: Vec::new(),
        }
    }

    fn key(&self) -> Result<&Key, Error> {
        self.key.as_deref().map_err(Error::config)
    }
}

impl TokenGenerator for PasetoGenerator {
    fn generate_token(&self, claims: &Claims) -> Result<String, Error> {
        self.generate_token_with_expiry(claims, self.default_lifetime())
    }

    fn generate_token_with_expiry(
        &self,
        claims: &Claims,
        expires_in: Duration,
    ) -> Result<String, Error> {
        let key = self.key()?;
        let payload = self.encoder.encode(claims, expires_in)?;
        let footer = self.footer.as_ref().unwrap_or(&key.footer);

        let header = match key.seal {
            Seal::Local(_) => LocalToken::HEADER,
            Seal::Public(_) => PublicToken::HEADER,
        };
        let encoded = |length: usize| (length * 4).div_ceil(3);
        let tail = if footer.is_empty() { 0 } else { 1 + encoded(footer.len()) };
        check_minted(header.len() + encoded(payload.len() + OVERHEAD) + tail)?;

        let (footer, assertion) = (Some(&footer[..]), Some(&self.assertion[..]));
        match &key.seal {
            Seal::Local(key) => LocalToken::encrypt(key, &payload, footer, assertion),
            Seal::Public(key) => PublicToken::sign(key, &payload, footer, assertion),
        }
        // With a checked key and a payload, only the random source can fail.
        .map_err(|cause| Error::unavailable(format!("sealing the PASETO failed: {cause:?}")))
    }

    fn default_lifetime(&self) -> Duration {
        self.encoder.default_lifetime()
    }

    fn application(&self) -> Application {
        self.encoder.decoder().application()
    }
}

impl Key {
    fn parse(algorithm: Algorithm, bytes: &[u8]) -> Result<Self, Error> {
        Self::new(&SigningKey::from_bytes(algorithm, bytes)?)
    }

    fn new(key: &SigningKey) -> Result<Self, Error> {
        let algorithm = key.algorithm();
        let seal = match algorithm {
            Algorithm::V4Local => SymmetricKey::from(key.expose_secret()).ok().map(Seal::Local),
            Algorithm::V4Public => {
                AsymmetricSecretKey::from(key.expose_secret()).ok().map(Seal::Public)
            }
            _ => None,
        };
        let seal = seal.ok_or_else(|| {
            Error::config(format!("a key for {algorithm} cannot issue PASETO v4 tokens"))
        })?;
        Ok(Self { seal, footer: kid_footer(key.id()), verifying: key.into() })
    }
}
