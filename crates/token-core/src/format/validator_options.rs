//! The options that the validators of both formats have.

/// Writes them as methods of a validator that has the fields `decoder` and `cache`. They are inherent
/// methods, and not a trait's, so that callers need no import. This is no part of the stable API.
#[doc(hidden)]
#[macro_export]
macro_rules! validator_options {
    () => {
        /// Demands this `iss`.
        pub fn with_issuer(self, issuer: impl Into<String>) -> Self {
            Self { decoder: self.decoder.with_issuer(issuer), ..self }
        }

        /// Demands that `aud` is or holds this. Without it, a token that has an `aud` is refused.
        pub fn with_audience(self, audience: impl Into<String>) -> Self {
            Self { decoder: self.decoder.with_audience(audience), ..self }
        }

        /// Demands that the claim `name` is `value`, or a list that holds it.
        pub fn with_required_claim(
            self,
            name: impl Into<String>,
            value: impl Into<::serde_json::Value>,
        ) -> Self {
            Self { decoder: self.decoder.with_required_claim(name, value), ..self }
        }

        /// Sets how far the issuer's clock may be from ours. Fails outside 0 to 300.
        pub fn with_leeway_secs(self, leeway_secs: i64) -> Result<Self, $crate::Error> {
            Ok(Self { decoder: self.decoder.with_leeway_secs(leeway_secs)?, ..self })
        }

        /// Sets the size of the verified-token cache, with which a token is decrypted, or its
        /// public-key signature checked, only once. All else is checked on every call. The default is 16 MiB, and 0 is
        /// off.
        #[doc(alias = "verified-token cache")]
        pub fn with_cache_bytes(self, bytes: usize) -> Self {
            Self { cache: $crate::format::VerifiedTokenCache::new(bytes), ..self }
        }

        /// Sets the clock.
        pub fn with_clock(self, clock: impl $crate::Clock + 'static) -> Self {
            Self { decoder: self.decoder.with_clock(clock), ..self }
        }
    };
}
