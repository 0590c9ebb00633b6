//! A token format without cryptography: the suite is about stores, and depends on no real format.

use std::time::Duration;

use token_core::format::{ClaimsDecoder, ClaimsEncoder, TimeFormat};
use token_core::{
    Claims, Error, ManualClock, TokenGenerationConfig, TokenGenerator, TokenValidator,
};

#[derive(Clone)]
pub(crate) struct Unsigned(ClaimsEncoder, ClaimsDecoder);

impl Unsigned {
    pub(crate) fn new(clock: &ManualClock) -> Self {
        let times = TimeFormat::UnixSeconds;
        Self(
            ClaimsEncoder::new(TokenGenerationConfig::default(), times).with_clock(clock.clone()),
            ClaimsDecoder::new(times).with_clock(clock.clone()),
        )
    }
}

impl TokenGenerator for Unsigned {
    fn generate_token(&self, claims: &Claims) -> Result<String, Error> {
        self.generate_token_with_expiry(claims, self.default_lifetime())
    }

    fn generate_token_with_expiry(&self, claims: &Claims, life: Duration) -> Result<String, Error> {
        Ok(String::from_utf8_lossy(&self.0.encode(claims, life)?).into_owned())
    }

    fn default_lifetime(&self) -> Duration {
        self.0.default_lifetime()
    }
}

impl TokenValidator for Unsigned {
    fn validate_token(&self, token: &str) -> Result<Claims, Error> {
        self.1.decode(token.as_bytes())
    }
}
