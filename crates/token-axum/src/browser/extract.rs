//! Logging a browser in and out, and changing its session's granted claims.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use serde_json::Value;
use token_core::browser::CookieSession;
use token_core::{Caller, Claims, Error, Grant, VerifiedClaims};

use crate::{AuthRejection, bearer, cancel, metadata};

/// The browser that sent the request, to log in or out. It needs a
/// [`BrowserLayer`](crate::BrowserLayer) above the route, which sets the cookie on whatever the
/// handler answers. Call it from a `POST`: other sites can make a browser send a `GET`.
#[derive(derive_more::Debug, Clone)]
#[must_use]
pub struct Browser {
    session: Arc<CookieSession>,
    #[debug(skip)]
    bearer: Vec<String>,
    caller: Caller,
    remember: bool,
}

impl Browser {
    /// Whether the login's cookie outlasts the browser, for as long as the session does. Default: no.
    #[doc(alias = "remember me")]
    pub fn remember(self, remember: bool) -> Self {
        Self { remember, ..self }
    }

    /// What the login's session is granted. Unless it has a grace period, that is
    /// [until the successor is used](Grant::UNTIL_SUCCESSOR_USED); with a shorter one, a lost
    /// cookie signs the browser out.
    pub fn grant(self, grant: Grant) -> Self {
        Self { caller: self.caller.grant(grant), ..self }
    }

    /// Starts a session for `claims.sub`, whom the application has authenticated. It ends the
    /// session that the request came with, which prevents session fixation. Claims that do not fit
    /// into a cookie are an error. If the store does not confirm the old session's end, the login
    /// still succeeds and logs a warning. It fails in a cross-site request that passed the CSRF check
    /// only for its bearer token, and in any request that has an API key.
    #[doc(alias = "session fixation")]
    pub async fn login(&self, claims: &Claims) -> Result<(), Error> {
        self.session.login(claims, &self.bearer, self.caller.clone(), self.remember).await
    }

    /// Sets `claims` in the grant of the cookie's session, as
    /// [`TokenService::set_granted_claims`](token_core::TokenService::set_granted_claims) does, and
    /// refreshes at once. The response carries the new cookie, and this returns its claims.
    ///
    /// **Check first that the user may have these claims**, and answer 403 if not. This tries the
    /// claims callback with the new grant before it changes anything: if the callback declines, or
    /// its claims do not fit into a cookie, the error is [`Error::InvalidInput`].
    ///
    /// After [`Error::Unavailable`] the change may have been made or not, and the user can ask again.
    /// That is also the error if the user's claims went stale or expired during this request, as
    /// they do when another request's switch overtakes this one.
    #[doc(alias = "switch tenant")]
    pub async fn set_granted_claims(
        &self,
        claims: impl IntoIterator<Item = (impl Into<String>, impl Into<Value>)>,
    ) -> Result<VerifiedClaims, Error> {
        self.session.set_granted_claims(claims).await
    }

    /// Ends the session of the request's cookie and that of its bearer token, clears the cookie, and
    /// returns whether a session was live. A bearer token that has expired counts, and one that is not
    /// ours is ignored. The cookie stays until its own session has ended, so that the user can try
    /// again after an error. It goes on if the user leaves.
    pub async fn logout(&self) -> Result<bool, Error> {
        let Self { session, bearer, caller, .. } = self.clone();
        cancel::run_to_completion(async move { session.logout(&bearer, &caller).await }).await
    }
}

impl<S: Sync> FromRequestParts<S> for Browser {
    type Rejection = AuthRejection;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, AuthRejection> {
        let session = parts.extensions.get().cloned();
        let session = session
            .ok_or_else(|| Error::config("`Browser` needs a `BrowserLayer` above its route"))?;
        Ok(Self {
            session,
            bearer: bearer::offered(&parts.headers).flatten().map(str::to_owned).collect(),
            caller: Caller::new().metadata(metadata::of(parts)),
            remember: false,
        })
    }
}
