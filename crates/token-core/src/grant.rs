//! What a session is given at its login.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::claims::scope::{self, RequestedScope};
use crate::claims::{check_custom, check_keys};
use crate::limits::{MAX_GRANT_BYTES, MAX_LIFETIME_SECS, check_seconds};
use crate::{Claims, Error};

/// What a session keeps from its login: claims, a scope, and times of its own. Give it to a login
/// with [`Caller::grant`](crate::Caller::grant). The scope and the times never change.
/// [`set_granted_claims`](crate::TokenService::set_granted_claims) changes the claims, for a switch
/// of tenant. A second factor is a new login, which [replaces](crate::Caller::replaces) the old one.
///
/// ```
/// use token_core::{Caller, Claims, Error, Grant, TokenPair, TokenService};
///
/// async fn log_in(tokens: &TokenService, user: &Claims) -> Result<TokenPair, Error> {
///     let grant = Grant::new().claim("tenant", "acme").scope("read").lifetime_secs(30 * 86_400);
///     tokens.login_with(user, &Caller::new().grant(grant)).await
/// }
/// ```
///
/// The login checks the grant. Its access tokens last at most half of the idle timeout, and never
/// beyond the absolute timeout. An empty grant is the same as none.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
#[must_use]
pub struct Grant {
    /// In every access token of the session, whatever the claims callback gives. As JSON, these and
    /// the scope may take 2 KiB.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub claims: BTreeMap<String, Value>,
    /// The widest `scope` claim that its tokens can have: names with a space between them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scope: Option<String>,
    /// The idle timeout: how long the session lasts without a refresh. It overrides the setting of
    /// this name.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lifetime_secs: Option<i64>,
    /// The absolute timeout: when the session ends however often it refreshes. The setting of this
    /// name still caps it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_lifetime_secs: Option<i64>,
    /// The grace period. It overrides the setting of this name.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reuse_grace_secs: Option<i64>,
}

impl Grant {
    /// A grace period without an end: the token just spent is good until a successor is used.
    ///
    /// For a minute it gets the same successor again, and after that a new one. The last five stay
    /// good until one of them is spent, and the others are then reuse.
    pub const UNTIL_SUCCESSOR_USED: i64 = MAX_LIFETIME_SECS;

    /// Starts with nothing granted.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a claim. The name of a field of [`Claims`], or `scope`, is an error at the login.
    pub fn claim(mut self, name: impl Into<String>, value: impl Into<Value>) -> Self {
        self.claims.insert(name.into(), value.into());
        self
    }

    /// Adds one name to the scope, or several with a space between them.
    pub fn scope(mut self, scope: impl AsRef<str>) -> Self {
        self.scope = Some(scope::extended(self.scope, scope.as_ref()));
        self
    }

    /// Sets the idle timeout: how long the session lasts without a refresh.
    #[doc(alias = "idle timeout")]
    pub fn lifetime_secs(self, seconds: i64) -> Self {
        Self { lifetime_secs: Some(seconds), ..self }
    }

    /// Sets the absolute timeout, counted from the login.
    #[doc(alias = "absolute timeout")]
    pub fn max_lifetime_secs(self, seconds: i64) -> Self {
        Self { max_lifetime_secs: Some(seconds), ..self }
    }

    /// Sets the grace period, from 0 to [`UNTIL_SUCCESSOR_USED`](Self::UNTIL_SUCCESSOR_USED).
    #[doc(alias = "grace period")]
    pub fn reuse_grace_secs(self, seconds: i64) -> Self {
        Self { reuse_grace_secs: Some(seconds), ..self }
    }

    /// If no scope was granted, the requested scope is ignored.
    pub(crate) fn covers(&self, requested: &RequestedScope) -> bool {
        self.scope.as_deref().is_none_or(|granted| requested.is_within(granted))
    }

    /// Whether it gives no more scope than `claims` have. No scope is the widest.
    pub(crate) fn is_within_scope_of(&self, claims: &Claims) -> bool {
        let Some(held) = scope::of(claims) else { return true };
        self.scope.as_deref().is_some_and(|it| scope::names(it).all(|name| held.contains(&name)))
    }

    /// Puts the granted claims and scope into `claims`.
    pub(crate) fn apply(&self, requested: &RequestedScope, claims: &mut Claims) {
        let scope = self.token_scope(requested, claims);
        claims.custom.extend(self.claims.clone());
        claims.custom.extend(scope.map(|scope| (scope::CLAIM.to_owned(), scope.into())));
    }

    /// The granted names that are also requested, and also in the scope of `claims` if it has one.
    fn token_scope(&self, requested: &RequestedScope, claims: &Claims) -> Option<String> {
        let (granted, of_claims) = (self.scope.as_deref()?, scope::of(claims));
        let mut kept = Vec::new();
        for name in scope::names(granted).filter(|name| requested.includes(name)) {
            if !kept.contains(&name) && of_claims.as_ref().is_none_or(|it| it.contains(&name)) {
                kept.push(name);
            }
        }
        Some(kept.join(" "))
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        let invalid = |problem| Error::InvalidInput(format!("the grant's {problem}"));
        check_custom(&self.claims)?;
        self.claims.values().try_for_each(check_keys)?;
        if self.claims.contains_key(scope::CLAIM) {
            return Err(invalid("claims have `scope`; grant it as a scope".to_owned()));
        }
        if self.claims.contains_key("") {
            return Err(invalid("claims have one without a name".to_owned()));
        }
        self.check_size().map_err(invalid)?;
        if let Some(name) = self.scope.as_deref().and_then(scope::malformed_name) {
            return Err(invalid(format!(
                "scope has the name {name:?}; RFC 6749 §3.3 allows one or more printable ASCII \
                 characters, but no quote or backslash"
            )));
        }
        self.check_times().map_err(|error| invalid(error.to_string()))
    }

    /// A stored grant gets this check too, since date arithmetic panics on a time out of range.
    pub(crate) fn check_times(&self) -> Result<(), Error> {
        let times = [
            ("lifetime_secs", self.lifetime_secs, 1),
            ("max_lifetime_secs", self.max_lifetime_secs, 1),
            ("reuse_grace_secs", self.reuse_grace_secs, 0),
        ];
        times.into_iter().try_for_each(|(key, seconds, least)| {
            check_seconds(key, seconds.unwrap_or(least), least).map(drop)
        })
    }

    fn check_size(&self) -> Result<(), String> {
        let claims = self.claims.iter().map(|(name, value)| {
            // `"name":value` and the comma or brace after it.
            (Value::from(&**name).to_string().len() + value.to_string().len() + 2, &**name)
        });
        let parts: Vec<_> = claims.chain(self.scope.iter().map(|it| (it.len(), "scope"))).collect();
        let size: usize = parts.iter().map(|(size, _)| size).sum();
        match parts.iter().max() {
            Some((_, name)) if size > MAX_GRANT_BYTES => Err(format!(
                "claims and scope take {size} bytes, and the limit is {MAX_GRANT_BYTES}; the \
                 largest is {:?}",
                &name[..name.floor_char_boundary(64)]
            )),
            _ => Ok(()),
        }
    }
}
