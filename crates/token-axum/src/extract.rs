//! Extractors for verified claims, and guards on them.

use std::ops::Deref;

use axum::extract::{FromRef, FromRequestParts, OptionalFromRequestParts};
use axum::http::request::Parts;
use serde_json::Value;
use token_core::browser::Check;
use token_core::{TokenService, VerifiedClaims};

use crate::{AuthRejection, bearer};

/// The claims of the request's bearer token, by [`TokenService::authenticate`]: if the service has a
/// store, it refuses the token after a logout, a revocation or a change of claims.
/// Beneath a `BrowserLayer`, a request without a bearer token has its cookie's claims. Beneath an
/// [`ApiKeyLayer`](crate::ApiKeyLayer), the token may be an API key.
///
/// The router's state must be the [`TokenService`], or give it by [`FromRef`]. `Option<Auth>` is
/// `None` for a request without a bearer token, and still rejects a bad one.
#[derive(Debug, Clone)]
pub struct Auth(pub VerifiedClaims);

/// [`Auth`], by [`TokenService::verify_live`]: it fails where no live check can be made, which is
/// without a store, or for a token of another issuer's session.
#[derive(Debug, Clone)]
pub struct LiveAuth(pub VerifiedClaims);

/// [`Auth`], by [`TokenService::authenticate_stateless`]. It asks no store, so it serves through an
/// outage, and **passes a bearer token after its logout or a change of claims**, until it expires. A
/// cookie and an API key are always checked live.
#[derive(Debug, Clone)]
pub struct StatelessAuth(pub VerifiedClaims);

macro_rules! extractor {
    ($name:ident, $check:expr) => {
        impl<S: Sync> OptionalFromRequestParts<S> for $name
        where
            TokenService: FromRef<S>,
        {
            type Rejection = AuthRejection;

            async fn from_request_parts(
                parts: &mut Parts,
                state: &S,
            ) -> Result<Option<Self>, AuthRejection> {
                let tokens = TokenService::from_ref(state);
                Ok(bearer::verify(&tokens, &parts.headers, &parts.extensions, $check)
                    .await?
                    .map(Self))
            }
        }

        impl<S: Send + Sync> FromRequestParts<S> for $name
        where
            TokenService: FromRef<S>,
        {
            type Rejection = AuthRejection;

            async fn from_request_parts(
                parts: &mut Parts,
                state: &S,
            ) -> Result<Self, AuthRejection> {
                Option::from_request_parts(parts, state).await?.ok_or(AuthRejection::NoToken)
            }
        }

        impl Deref for $name {
            type Target = VerifiedClaims;

            fn deref(&self) -> &VerifiedClaims {
                &self.0
            }
        }
    };
}

extractor!(Auth, Check::Default);
extractor!(LiveAuth, Check::Live);
extractor!(StatelessAuth, Check::Stateless);

/// Role, permission, scope and claim checks inside a handler. [`AuthLayer`](crate::AuthLayer) has the same for
/// whole routes.
///
/// ```
/// use token_axum::{Auth, AuthRejection, Guard};
///
/// async fn publish(Auth(claims): Auth) -> Result<&'static str, AuthRejection> {
///     claims.require_permission("posts:write")?;
///     Ok("published")
/// }
/// ```
pub trait Guard: sealed::Sealed {
    /// Fails with 403 unless the claims have this role.
    fn require_role(&self, role: &str) -> Result<(), AuthRejection>;

    /// Fails with 403 unless the claims have this permission.
    fn require_permission(&self, permission: &str) -> Result<(), AuthRejection>;

    /// Fails with 403 unless the `scope` claim has this name, or all of several with a space
    /// between them.
    fn require_scope(&self, scope: &str) -> Result<(), AuthRejection>;

    /// Fails with 403 unless the claim `name` is `value`, or a list that holds it, as in
    /// `require_claim("mfa", true)`. Types count: the tenant `7` is not `"7"`.
    fn require_claim(&self, name: &str, value: impl Into<Value>) -> Result<(), AuthRejection>;
}

impl Guard for VerifiedClaims {
    fn require_role(&self, role: &str) -> Result<(), AuthRejection> {
        self.has_role(role).then_some(()).ok_or(AuthRejection::Forbidden)
    }

    fn require_permission(&self, permission: &str) -> Result<(), AuthRejection> {
        self.has_permission(permission).then_some(()).ok_or(AuthRejection::Forbidden)
    }

    fn require_scope(&self, scope: &str) -> Result<(), AuthRejection> {
        let has_all = scope.split(' ').all(|name| self.has_scope(name));
        has_all.then_some(()).ok_or_else(|| AuthRejection::MissingScope(scope.to_owned()))
    }

    fn require_claim(&self, name: &str, value: impl Into<Value>) -> Result<(), AuthRejection> {
        self.has_claim(name, value).then_some(()).ok_or(AuthRejection::Forbidden)
    }
}

mod sealed {
    pub trait Sealed {}

    impl Sealed for token_core::VerifiedClaims {}
}
