//! Claims to JSON.

use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, SecondsFormat};
use serde::Serialize;
use uuid::Uuid;

use super::accepted::Accepted;
use super::{ClaimsDecoder, TimeFormat};
use crate::limits::LAST_TIMESTAMP;
use crate::{Claims, Clock, Error, SystemClock, TokenGenerationConfig};

/// Writes a token's payload: the claims, with `exp`, `iat`, `jti` and the default `iss` and `aud`.
#[derive(derive_more::Debug, Clone)]
#[must_use]
pub struct ClaimsEncoder {
    config: TokenGenerationConfig,
    times: TimeFormat,
    #[debug(skip)]
    clock: Arc<dyn Clock>,
    /// Set for RFC 9068.
    default_client: Option<String>,
}

impl ClaimsEncoder {
    /// An encoder on the system's clock. A `config` out of range fails at each use.
    pub fn new(config: TokenGenerationConfig, times: TimeFormat) -> Self {
        Self { config, times, clock: Arc::new(SystemClock), default_client: None }
    }

    /// Sets the `iss` for claims that have none.
    pub fn with_issuer(mut self, issuer: impl Into<String>) -> Self {
        self.config.issuer = Some(issuer.into());
        self
    }

    /// Sets the `aud` for claims that have none.
    pub fn with_audience(mut self, audience: impl Into<String>) -> Self {
        self.config.audience = Some(audience.into());
        self
    }

    /// Sets the clock.
    pub fn with_clock(mut self, clock: impl Clock + 'static) -> Self {
        self.clock = Arc::new(clock);
        self
    }

    /// Writes the claims that RFC 9068 §2.2 asks for, and fails without an `iss`, an `aud` or a `jti`.
    /// `client_id` is the session's client, or else that of the claims, or else this one.
    pub fn with_rfc9068(mut self, client_id: impl Into<String>) -> Self {
        self.default_client = Some(client_id.into());
        self
    }

    /// The configured lifetime.
    pub fn default_lifetime(&self) -> Duration {
        Duration::from_secs(self.config.access_token_lifetime_secs.try_into().unwrap_or(0))
    }

    /// A decoder on the same clock that demands this encoder's default `iss` and `aud`.
    pub fn decoder(&self) -> ClaimsDecoder {
        ClaimsDecoder {
            issuers: Accepted::only(self.config.issuer.clone()),
            audiences: Accepted::only(self.config.audience.clone()),
            clock: Arc::clone(&self.clock),
            ..ClaimsDecoder::new(self.times)
        }
    }

    /// The payload of a token that is issued now and lasts for `lifetime`.
    pub fn encode(&self, claims: &Claims, lifetime: Duration) -> Result<Vec<u8>, Error> {
        self.config.validate()?;
        claims.check()?;
        let now = self.clock.now().timestamp();
        let expiry = now.saturating_add_unsigned(lifetime.as_secs());

        let mut out = Object(Vec::with_capacity(512));
        out.field(b"{\"sub\":", &claims.sub)?;
        out.optional(b",\"email\":", claims.email.as_ref())?;
        out.optional(b",\"username\":", claims.username.as_ref())?;
        out.field(b",\"roles\":", &claims.roles)?;
        out.field(b",\"perms\":", &claims.perms)?;
        let issuer = claims.iss.as_ref().or(self.config.issuer.as_ref());
        let audience = claims.aud.as_ref().or(self.config.audience.as_ref());
        out.optional(b",\"iss\":", issuer)?;
        out.optional(b",\"aud\":", audience)?;
        out.time(b",\"exp\":", expiry, self.times)?;
        out.time(b",\"iat\":", now, self.times)?;
        if let Some(not_before) = claims.nbf {
            out.time(b",\"nbf\":", not_before, self.times)?;
        }
        if self.config.include_jti {
            let mut buffer = Uuid::encode_buffer();
            out.field(b",\"jti\":", &*Uuid::new_v4().hyphenated().encode_lower(&mut buffer))?;
        }
        out.optional(b",\"sid\":", claims.sid.as_ref())?;
        if let Some(default) = &self.default_client {
            if issuer.and(audience).is_none() || !self.config.include_jti {
                return Err(Error::config(
                    "RFC 9068 tokens need an `issuer`, an `audience` and `include_jti = true`",
                ));
            }
            let given = || claims.custom.get("client_id")?.as_str();
            let client = claims.bound_client.as_deref().or_else(given).or(claims.client_id());
            out.field(b",\"client_id\":", client.unwrap_or(default))?;
        }
        let is_written = |name: &str| self.default_client.is_some() && name == "client_id";
        for (name, value) in claims.custom.iter().filter(|(name, _)| !is_written(name)) {
            out.field(b",", name)?;
            out.field(b":", value)?;
        }
        out.0.push(b'}');
        Ok(out.0)
    }
}

/// A JSON object being written. Only the fixed punctuation is ours; serde_json escapes each value.
struct Object(Vec<u8>);

impl Object {
    fn field(&mut self, lead: &[u8], value: &(impl Serialize + ?Sized)) -> Result<(), Error> {
        self.0.extend_from_slice(lead);
        serde_json::to_writer(&mut self.0, value)
            .map_err(|_| Error::InvalidInput("a claim is no JSON value".to_owned()))
    }

    fn optional(&mut self, lead: &[u8], value: Option<&String>) -> Result<(), Error> {
        value.map_or(Ok(()), |value| self.field(lead, value))
    }

    fn time(&mut self, lead: &[u8], seconds: i64, format: TimeFormat) -> Result<(), Error> {
        if !(0..=LAST_TIMESTAMP).contains(&seconds) {
            return Err(Error::InvalidInput(
                "the token's lifetime or `nbf` reaches outside the years 1970 to 9999".to_owned(),
            ));
        }
        match format {
            TimeFormat::UnixSeconds => self.field(lead, &seconds),
            TimeFormat::Rfc3339 => {
                let time = DateTime::from_timestamp(seconds, 0).unwrap_or_default();
                self.field(lead, &time.to_rfc3339_opts(SecondsFormat::Secs, true))
            }
        }
    }
}
