//! The rules for accepting authenticated claims.

use std::fmt;
use std::sync::Arc;

use serde_json::{Value, json};

use super::TimeFormat;
use super::parse::{Parsed, parse};
use crate::claims::RESERVED_CLAIMS;
use crate::{Claims, Clock, Error, Refusal, SystemClock, VerifyConfig};

/// Reads an authenticated payload, and checks its times, issuer and audience. Nothing turns the
/// expiry check off.
#[derive(Clone)]
#[must_use]
pub struct ClaimsDecoder {
    pub(super) times: TimeFormat,
    pub(super) issuer: Option<String>,
    pub(super) audience: Option<String>,
    pub(super) leeway: i64,
    pub(super) clock: Arc<dyn Clock>,
    pub(super) required: Vec<(String, Value)>,
}

impl ClaimsDecoder {
    /// A decoder on the system's clock with 5 seconds of leeway, for any issuer and no audience.
    pub fn new(times: TimeFormat) -> Self {
        let leeway = VerifyConfig::default().leeway_secs;
        let (clock, required) = (Arc::new(SystemClock), Vec::new());
        Self { times, issuer: None, audience: None, leeway, clock, required }
    }

    /// Demands this `iss`.
    pub fn with_issuer(mut self, issuer: impl Into<String>) -> Self {
        self.issuer = Some(issuer.into());
        self
    }

    /// Demands that `aud` is or holds this. Without it, a token that has an `aud` is refused.
    pub fn with_audience(mut self, audience: impl Into<String>) -> Self {
        self.audience = Some(audience.into());
        self
    }

    /// Demands that the claim `name` is `value`, or a list that holds it.
    pub fn with_required_claim(mut self, name: impl Into<String>, value: impl Into<Value>) -> Self {
        self.required.push((name.into(), value.into()));
        self
    }

    /// Sets how far the issuer's clock may be from ours. Fails outside 0 to 300.
    pub fn with_leeway_secs(mut self, leeway_secs: i64) -> Result<Self, Error> {
        VerifyConfig { leeway_secs, ..VerifyConfig::default() }.validate()?;
        self.leeway = leeway_secs;
        Ok(self)
    }

    /// Sets the clock.
    pub fn with_clock(mut self, clock: impl Clock + 'static) -> Self {
        self.clock = Arc::new(clock);
        self
    }

    /// The claims in `payload`, whose signature the caller has checked.
    pub fn decode(&self, payload: &[u8]) -> Result<Claims, Error> {
        self.check(parse(payload, self.times)?)
    }

    #[inline]
    pub(super) fn check(&self, Parsed { mut claims, audiences }: Parsed) -> Result<Claims, Error> {
        let now = self.clock.now().timestamp();
        if now - self.leeway >= claims.exp {
            return Err(Refusal::Expired.into());
        }
        if claims.nbf.max(claims.iat).is_some_and(|start| start > now + self.leeway) {
            return Err(Refusal::NotYetValid.into());
        }
        if self.issuer.is_some() && claims.iss != self.issuer {
            return Err(Refusal::WrongIssuer.into());
        }
        claims.aud = match (&self.audience, audiences) {
            (None, None) => None,
            (None, Some(_)) => return Err(Refusal::UnexpectedAudience.into()),
            (Some(ours), named) => {
                let found = named.into_iter().flatten().find(|audience| audience == ours);
                Some(found.ok_or(Refusal::WrongAudience)?)
            }
        };
        if !self.required.iter().all(|(name, value)| has_claim(&claims, name, value)) {
            return Err(Refusal::WrongClaim.into());
        }
        Ok(claims)
    }
}

fn has_claim(claims: &Claims, name: &str, wanted: &Value) -> bool {
    let holds = |it: &Value| it == wanted || it.as_array().is_some_and(|it| it.contains(wanted));
    match RESERVED_CLAIMS.contains(&name) {
        true => json!(claims).get(name).is_some_and(holds),
        false => claims.custom.get(name).is_some_and(holds),
    }
}

impl fmt::Debug for ClaimsDecoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ClaimsDecoder")
            .field("issuer", &self.issuer)
            .field("audience", &self.audience)
            .field("leeway_secs", &self.leeway)
            .field("required", &self.required)
            .finish_non_exhaustive()
    }
}
