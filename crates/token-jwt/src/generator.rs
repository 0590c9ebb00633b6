//! Issuing JWTs.

use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jsonwebtoken::crypto::JwtSigner;
use jsonwebtoken::signature::Signer as _;
use token_core::format::{ClaimsEncoder, TimeFormat, check_minted};
use token_core::{
    Application, Claims, Clock, Error, JwtGenerationConfig, TokenGenerationConfig, TokenGenerator,
};
use token_keys::{Algorithm, KeySet, SigningKey};

use crate::crypto::Signer;
use crate::{JwtValidator, header};

/// The algorithm that the settings name, in any letter case.
pub fn configured_algorithm(config: &JwtGenerationConfig) -> Result<Algorithm, Error> {
    match config.algorithm.parse::<Algorithm>()? {
        named if named.is_paseto() => {
            Err(Error::config(format!("{named} is no JWT algorithm; it belongs in [auth.paseto]")))
        }
        named => Ok(named),
    }
}

/// Issues JWTs. Their `kid` is the key's RFC 7638 thumbprint. Clones share the key.
#[derive(derive_more::Debug, Clone)]
#[must_use]
pub struct JwtGenerator {
    #[debug("{:?}", key.verifying)]
    key: Arc<Key>,
    encoder: ClaimsEncoder,
    is_rfc9068: bool,
}

struct Key {
    signer: Signer,
    headers: [String; 2],
    verifying: KeySet,
}

impl JwtGenerator {
    /// Reads the key at `config.private_key_path`. `config`'s issuer and audience win over those of
    /// `tokens`.
    pub fn new(
        config: &JwtGenerationConfig,
        tokens: &TokenGenerationConfig,
    ) -> Result<Self, Error> {
        let key = SigningKey::from_file(configured_algorithm(config)?, &config.private_key_path)?;
        let issuer = config.issuer.as_ref().or(tokens.issuer.as_ref()).cloned();
        let audience = config.audience.as_ref().or(tokens.audience.as_ref()).cloned();
        Self::from_key(&key, TokenGenerationConfig { issuer, audience, ..*tokens })
    }

    /// Issues with a key that is already read.
    pub fn from_key(key: &SigningKey, config: TokenGenerationConfig) -> Result<Self, Error> {
        config.validate()?;
        let signer = Signer::new(key)?;
        let headers = header::encode(signer.algorithm(), key.id())?;
        Ok(Self {
            key: Arc::new(Key { signer, headers, verifying: key.into() }),
            encoder: ClaimsEncoder::new(config, TimeFormat::UnixSeconds),
            is_rfc9068: false,
        })
    }

    /// Sets the `iss` for claims that have none.
    pub fn with_issuer(self, issuer: impl Into<String>) -> Self {
        Self { encoder: self.encoder.with_issuer(issuer), ..self }
    }

    /// Sets the `aud` for claims that have none.
    pub fn with_audience(self, audience: impl Into<String>) -> Self {
        Self { encoder: self.encoder.with_audience(audience), ..self }
    }

    /// Issues RFC 9068 tokens: `typ` is `at+jwt`, and each needs an issuer, an audience and a `jti`.
    /// Their `client_id` is the session's client, or else that of the claims, or else this one.
    pub fn with_rfc9068(self, client_id: impl Into<String>) -> Self {
        Self { encoder: self.encoder.with_rfc9068(client_id), is_rfc9068: true, ..self }
    }

    /// Sets the clock.
    pub fn with_clock(self, clock: impl Clock + 'static) -> Self {
        Self { encoder: self.encoder.with_clock(clock), ..self }
    }

    /// A validator for these tokens: the same key, issuer, audience and clock.
    pub fn validator(&self) -> Result<JwtValidator, Error> {
        JwtValidator::with_decoder(self.key.verifying.clone(), self.encoder.decoder())
    }
}

impl TokenGenerator for JwtGenerator {
    fn generate_token(&self, claims: &Claims) -> Result<String, Error> {
        self.generate_token_with_expiry(claims, self.default_lifetime())
    }

    fn generate_token_with_expiry(
        &self,
        claims: &Claims,
        expires_in: Duration,
    ) -> Result<String, Error> {
        let (signer, header) = (&self.key.signer, &self.key.headers[usize::from(self.is_rfc9068)]);
        let payload = self.encoder.encode(claims, expires_in)?;
        let dotted = |length: usize| 1 + (length * 4).div_ceil(3);
        let length = header.len() + dotted(payload.len()) + dotted(signer.signature_len());
        check_minted(length)?;

        let mut token = String::with_capacity(length);
        token.push_str(header);
        token.push('.');
        URL_SAFE_NO_PAD.encode_string(payload, &mut token);
        let signature = signer.try_sign(token.as_bytes()).map_err(Error::unavailable)?;
        token.push('.');
        URL_SAFE_NO_PAD.encode_string(signature, &mut token);
        Ok(token)
    }

    fn default_lifetime(&self) -> Duration {
        self.encoder.default_lifetime()
    }

    fn application(&self) -> Application {
        self.encoder.decoder().application()
    }
}
