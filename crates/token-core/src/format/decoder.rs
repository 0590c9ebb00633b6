//! The rules for accepting authenticated claims.

use std::sync::Arc;

use serde_json::Value;

use super::accepted::Accepted;
use super::parse::{Parsed, parse};
use super::{KeyOwner, TimeFormat};
use crate::claims::names::ClaimNames;
use crate::{Application, Claims, Clock, Error, Flaw, Refusal, SystemClock, VerifyConfig};

/// Reads an authenticated payload, and checks its times, issuer and audience. Only
/// [`for_logout`](Self::for_logout) turns the expiry check off.
#[derive(derive_more::Debug, Clone)]
#[must_use]
pub struct ClaimsDecoder {
    pub(super) times: TimeFormat,
    pub(super) issuers: Accepted,
    pub(super) audiences: Accepted,
    pub(super) names: ClaimNames,
    pub(super) leeway: i64,
    #[debug(skip)]
    pub(super) clock: Arc<dyn Clock>,
    pub(super) required: Vec<(String, Value)>,
    pub(super) required_any: Vec<String>,
    pub(super) is_for_logout: bool,
}

impl ClaimsDecoder {
    /// A decoder on the system's clock with 5 seconds of leeway, for any issuer and no audience.
    pub fn new(times: TimeFormat) -> Self {
        Self {
            times,
            issuers: Accepted::default(),
            audiences: Accepted::default(),
            names: ClaimNames::default(),
            leeway: VerifyConfig::default().leeway_secs,
            clock: Arc::new(SystemClock),
            required: Vec::new(),
            required_any: Vec::new(),
            is_for_logout: false,
        }
    }

    /// Demands this `iss`.
    pub fn with_issuer(mut self, issuer: impl Into<String>) -> Self {
        self.issuers.main = Some(issuer.into());
        self
    }

    /// Demands that `aud` is or holds this. With no audience, a token that has an `aud` is refused.
    pub fn with_audience(mut self, audience: impl Into<String>) -> Self {
        self.audiences.main = Some(audience.into());
        self
    }

    /// Demands an `iss` that is one of these, or that of [`with_issuer`](Self::with_issuer). An
    /// empty list accepts no further one. Fails on an empty text.
    pub fn with_issuers(
        mut self,
        issuers: impl IntoIterator<Item = impl Into<String>>,
    ) -> Result<Self, Error> {
        self.issuers.extend("issuers", issuers)?;
        Ok(self)
    }

    /// Demands that `aud` is or holds one of these, or that of
    /// [`with_audience`](Self::with_audience). An empty list accepts no further one. Fails on an
    /// empty text.
    pub fn with_audiences(
        mut self,
        audiences: impl IntoIterator<Item = impl Into<String>>,
    ) -> Result<Self, Error> {
        self.audiences.extend("audiences", audiences)?;
        Ok(self)
    }

    /// Reads `claim`, which is `sub`, `scope`, `roles` or `perms`, from the claim `name` and not from
    /// the usual one. A `name` that starts with `/` is a JSON pointer. Fails on another `claim`, an
    /// empty `name` or a malformed pointer.
    ///
    /// A decoder knows no keys, so this applies to every payload: keep another decoder for your own
    /// tokens.
    #[doc(alias = "claim mapping")]
    pub fn with_claim_name(mut self, claim: &str, name: impl AsRef<str>) -> Result<Self, Error> {
        self.names.set(claim, name.as_ref())?;
        Ok(self)
    }

    /// Demands that the claim `name` is `value`, or a list that holds it.
    pub fn with_required_claim(mut self, name: impl Into<String>, value: impl Into<Value>) -> Self {
        self.required.push((name.into(), value.into()));
        self
    }

    /// Demands at least one of these claims, with any value that is not empty or `false`. An empty
    /// list demands nothing.
    pub fn with_required_any_claim(
        mut self,
        names: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        self.required_any = names.into_iter().map(Into::into).collect();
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

    /// The issuer and the audience that it demands, without those of the lists.
    pub fn application(&self) -> Application {
        Application { issuer: self.issuers.main.clone(), audience: self.audiences.main.clone() }
    }

    /// A copy that ignores a token's times, for
    /// [`validate_for_logout`](crate::TokenValidator::validate_for_logout) and nothing else.
    pub fn for_logout(&self) -> Self {
        Self { is_for_logout: true, ..self.clone() }
    }

    /// The claims in `payload`, whose signature the caller has checked.
    pub fn decode(&self, payload: &[u8]) -> Result<Claims, Error> {
        self.decode_from(KeyOwner::AnotherIssuer, payload)
    }

    /// [`decode`](Self::decode), for a validator that knows whose key verified the token.
    pub fn decode_from(&self, owner: KeyOwner, payload: &[u8]) -> Result<Claims, Error> {
        self.check(self.parse(owner, payload)?)
    }

    #[inline]
    pub(super) fn parse(&self, owner: KeyOwner, payload: &[u8]) -> Result<Parsed, Flaw> {
        let is_renamed = owner == KeyOwner::AnotherIssuer && !self.names.is_empty();
        parse(payload, self.times, owner, is_renamed.then_some(&self.names))
    }

    #[inline]
    pub(super) fn check(&self, parsed: Parsed) -> Result<Claims, Error> {
        let Parsed { mut claims, audiences, owner } = parsed;
        let now = self.clock.now().timestamp();
        let is_early = claims.nbf.max(claims.iat).is_some_and(|start| start > now + self.leeway);
        match self.is_for_logout {
            false if now - self.leeway >= claims.exp => return Err(Refusal::Expired.into()),
            false if is_early => return Err(Refusal::NotYetValid.into()),
            _ => {}
        }
        let has_accepted_issuer = match &claims.iss {
            None => self.issuers.may_be_absent(owner),
            Some(iss) => self.issuers.is_unset() || self.issuers.values().any(|it| it == iss),
        };
        if !has_accepted_issuer {
            return Err(Refusal::WrongIssuer.into());
        }
        claims.aud = match audiences {
            None if self.audiences.may_be_absent(owner) => None,
            Some(_) if self.audiences.is_unset() => return Err(Refusal::UnexpectedAudience.into()),
            named => {
                let mut named = named.unwrap_or_default();
                let place = |ours| named.iter().position(|audience| audience == ours);
                let found = self.audiences.values().find_map(place);
                Some(named.swap_remove(found.ok_or(Refusal::WrongAudience)?))
            }
        };
        self.check_required_claims(&claims).map(|()| claims)
    }

    /// Refuses claims that lack a required one.
    pub fn check_required_claims(&self, claims: &Claims) -> Result<(), Error> {
        let is_present = |name: &String| claims.get(name).is_some_and(|it| !is_empty(&it));
        let has_all = self.required.iter().all(|(name, wanted)| claims.holds(name, wanted))
            && (self.required_any.is_empty() || self.required_any.iter().any(is_present));
        if has_all { Ok(()) } else { Err(Refusal::WrongClaim.into()) }
    }
}

fn is_empty(value: &Value) -> bool {
    match value {
        Value::Null | Value::Bool(false) => true,
        Value::String(text) => text.trim().is_empty(),
        Value::Array(items) => items.is_empty(),
        Value::Object(members) => members.is_empty(),
        _ => false,
    }
}
