//! What an access token says.

mod builder;
pub(crate) mod internal;
pub(crate) mod names;
pub(crate) mod scope;
mod verified;

use std::any::type_name;
use std::borrow::Cow;
use std::collections::BTreeMap;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

pub use builder::ClaimsBuilder;
pub use verified::VerifiedClaims;

use crate::limits::{MAX_CLAIM_DEPTH, MAX_GRANT_BYTES, check_id};
use crate::store::RecordId;
use crate::{Error, subject};

/// The claims that have a field of their own, and so cannot be custom.
pub(crate) const RESERVED_CLAIMS: [&str; 12] =
    ["sub", "email", "username", "roles", "perms", "iss", "aud", "exp", "iat", "nbf", "jti", "sid"];

/// The claims of an access token. Make them with [`ClaimsBuilder`].
///
/// With serde they are one flat object whose times are Unix seconds.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Claims {
    /// Whom the token is about: `user:<id>`, `client:<id>`, or any text of the application's.
    pub sub: String,
    /// The user's e-mail address.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub email: Option<String>,
    /// The user's name.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub username: Option<String>,
    /// The subject's roles.
    #[serde(default)]
    pub roles: Vec<String>,
    /// The subject's permissions.
    #[serde(default)]
    pub perms: Vec<String>,
    /// Who issued the token.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub iss: Option<String>,
    /// Whom the token is for. Of a token with several audiences, the one the verifier expected.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub aud: Option<String>,
    /// When the token expires, in Unix seconds. The generator sets it.
    pub exp: i64,
    /// When the token was issued, in Unix seconds. The generator sets it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub iat: Option<i64>,
    /// When the token becomes valid, in Unix seconds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub nbf: Option<i64>,
    /// The token's own id. The generator sets it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub jti: Option<String>,
    /// The id of the login session, or of the API key. The service sets it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sid: Option<String>,
    /// Every other claim.
    #[serde(flatten)]
    pub custom: BTreeMap<String, Value>,
    /// The client of the session that these are minted for.
    #[serde(skip)]
    pub(crate) bound_client: Option<String>,
    /// The revision that the session had when these were loaded.
    #[serde(skip)]
    pub(crate) revision: u64,
}

impl Claims {
    /// Whether `roles` holds exactly this one.
    pub fn has_role(&self, role: &str) -> bool {
        self.roles.iter().any(|held| held == role)
    }

    /// Whether `perms` holds exactly this one.
    pub fn has_permission(&self, permission: &str) -> bool {
        self.perms.iter().any(|held| held == permission)
    }

    /// Whether the `scope` claim holds exactly this name.
    pub fn has_scope(&self, name: &str) -> bool {
        scope::of(self).is_some_and(|held| held.contains(&name))
    }

    /// Whether the claim `name` is `value`, or a list that holds it. Types count: `true` is not `"true"`.
    pub fn has_claim(&self, name: &str, value: impl Into<Value>) -> bool {
        self.holds(name, &value.into())
    }

    /// Whether these are an API key's claims, or were minted from those. `sid` is then the key's id.
    pub fn is_api_key(&self) -> bool {
        self.sid.as_deref().is_some_and(RecordId::is_api_key)
    }

    /// Whether the subject is `user:<id>`.
    pub fn is_user(&self) -> bool {
        self.user_id().is_some()
    }

    /// Whether the subject is `client:<id>`.
    pub fn is_client(&self) -> bool {
        self.client_id().is_some()
    }

    /// The id in a subject `user:<id>`.
    pub fn user_id(&self) -> Option<&str> {
        self.sub.strip_prefix(subject::USER)
    }

    /// The id in a subject `client:<id>`.
    pub fn client_id(&self) -> Option<&str> {
        self.sub.strip_prefix(subject::CLIENT)
    }

    /// A custom claim, or `None` if it is absent or no `T`.
    pub fn custom_claim_as<T: DeserializeOwned>(&self, name: &str) -> Option<T> {
        T::deserialize(self.custom.get(name)?).ok()
    }

    /// The claims as the application's own struct. Its fields may be custom claims, and standard
    /// ones such as `sub` and `roles`.
    ///
    /// Claims that do not fit are an [`Error::Auth`], which is 401 over HTTP. Tokens outlive a
    /// deploy, so give a field that you add later `#[serde(default)]`.
    ///
    /// ```
    /// #[derive(serde::Deserialize)]
    /// struct Member {
    ///     sub: String,
    ///     tenant: u32,
    /// }
    ///
    /// let claims = token_core::ClaimsBuilder::new().user("1").custom_claim("tenant", 7).build()?;
    /// let member: Member = claims.claims_as()?;
    /// assert_eq!((&*member.sub, member.tenant), ("user:1", 7));
    /// # Ok::<(), token_core::Error>(())
    /// ```
    #[doc(alias = "typed claims")]
    pub fn claims_as<T: DeserializeOwned>(&self) -> Result<T, Error> {
        serde_json::to_value(self).and_then(T::deserialize).map_err(|error| {
            // Serde quotes the value that it found, and an encrypted token's claims may be secret.
            let cause = match error.to_string() {
                text if text.starts_with("missing field") => text,
                text => match text.rsplit_once(", expected ") {
                    Some((_, expected)) => format!("expected {expected}"),
                    None => "a claim has the wrong form".to_owned(),
                },
            };
            Error::Auth(format!("the claims do not fit `{}`: {cause}", type_name::<T>()))
        })
    }

    /// A standard or a custom claim.
    pub(crate) fn get(&self, name: &str) -> Option<Cow<'_, Value>> {
        match RESERVED_CLAIMS.contains(&name) {
            true => json!(self).get_mut(name).map(|it| Cow::Owned(it.take())),
            false => self.custom.get(name).map(Cow::Borrowed),
        }
    }

    pub(crate) fn holds(&self, name: &str, wanted: &Value) -> bool {
        let is_in = |value: &Value| value.as_array().is_some_and(|list| list.contains(wanted));
        self.get(name).is_some_and(|value| *value == *wanted || is_in(&value))
    }

    pub(crate) fn empty() -> Self {
        Self {
            sub: String::new(),
            email: None,
            username: None,
            roles: Vec::new(),
            perms: Vec::new(),
            iss: None,
            aud: None,
            exp: 0,
            iat: None,
            nbf: None,
            jti: None,
            sid: None,
            custom: BTreeMap::new(),
            bound_client: None,
            revision: 0,
        }
    }

    /// The fields are public, so this runs again at every minting.
    pub(crate) fn check(&self) -> Result<(), Error> {
        check_id("subject", &self.sub)?;
        subject::check_unreserved(&self.sub)?;
        check_custom(&self.custom)
    }
}

pub(crate) fn check_custom(claims: &BTreeMap<String, Value>) -> Result<(), Error> {
    if let Some(name) = claims.keys().find(|name| RESERVED_CLAIMS.contains(&name.as_str())) {
        return Err(Error::InvalidInput(format!(
            "`{name}` is a reserved claim, and cannot be a custom one"
        )));
    }
    // The object that holds the claims is the first level.
    if claims.values().any(|value| exceeds(value, MAX_CLAIM_DEPTH - 1)) {
        return Err(Error::InvalidInput(format!(
            "the claims are nested deeper than {MAX_CLAIM_DEPTH}"
        )));
    }
    Ok(())
}

/// A one-time token's data has the limits of a grant's claims.
pub(crate) fn check_data(data: &Value) -> Result<(), Error> {
    if exceeds(data, MAX_CLAIM_DEPTH) {
        return Err(Error::InvalidInput(format!(
            "the data is nested deeper than {MAX_CLAIM_DEPTH}"
        )));
    }
    check_keys(data)?;
    match data.to_string().len() {
        size if size > MAX_GRANT_BYTES => Err(Error::InvalidInput(format!(
            "the data takes {size} bytes as JSON, and the limit is {MAX_GRANT_BYTES}"
        ))),
        _ => Ok(()),
    }
}

/// serde_json gives some keys a meaning of its own, so a state that has one could not be read back.
pub(crate) fn check_keys(value: &Value) -> Result<(), Error> {
    match value {
        Value::Array(items) => items.iter().try_for_each(check_keys),
        Value::Object(map) if map.keys().any(|key| key.starts_with("$serde_json::")) => {
            Err(Error::InvalidInput(
                "a key that starts with `$serde_json::` cannot be stored".to_owned(),
            ))
        }
        Value::Object(map) => map.values().try_for_each(check_keys),
        _ => Ok(()),
    }
}

fn exceeds(value: &Value, levels: usize) -> bool {
    match value {
        Value::Array(items) => levels == 0 || items.iter().any(|item| exceeds(item, levels - 1)),
        Value::Object(map) => levels == 0 || map.values().any(|item| exceeds(item, levels - 1)),
        _ => false,
    }
}
