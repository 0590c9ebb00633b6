//! Choosing the `Set-Cookie` of the response.

use std::fmt;
use std::sync::{MutexGuard, PoisonError};

use chrono::{DateTime, Utc};

use super::CookieSession;
use super::cookie::CookieValue;
use crate::TokenPair;
use crate::rotation::RefreshToken;
use crate::store::RecordId;

/// What the browser will hold after this request.
pub(super) struct CookieState {
    /// The session of each of its cookies. Normally there is at most one.
    pub(super) sessions: Vec<RecordId>,
    pub(super) change: Option<Change>,
}

pub(super) enum Change {
    /// By a refresh. The cookie is not sent after `stale_at`.
    Refreshed { cookie: SetCookie, token: RefreshToken, stale_at: DateTime<Utc> },
    /// By a login or a logout.
    ByHandler(SetCookie),
}

/// The value and the lifetime of a cookie to set.
pub struct SetCookie {
    /// Empty after a logout.
    pub value: String,
    /// `None` for a cookie that ends when the browser closes.
    pub max_age_secs: Option<i64>,
}

impl CookieSession {
    /// The cookie to set, now that the handler has answered.
    ///
    /// A slow response must not overwrite a newer cookie, from a later refresh or login. So a
    /// refreshed cookie is sent only while its token is recent and current. Withholding it is safe
    /// within the grace time, since the browser's next request counts as a retry.
    pub async fn finish(&self) -> Option<SetCookie> {
        let change = self.cookie_state().change.take()?;
        let (cookie, token, stale_at) = match change {
            Change::ByHandler(cookie) => return Some(cookie),
            Change::Refreshed { cookie, token, stale_at } => (cookie, token, stale_at),
        };
        let (mut store, id) = (self.service.store().ok()?, token.session_id(&self.service.0.realm));
        let session = self.service.load_session(&mut store, &id).await.ok()??;
        let now = store.now();
        (now < stale_at && session.is_current(&token) && session.check_active(now).is_ok())
            .then_some(cookie)
    }

    pub(super) fn cookie_state(&self) -> MutexGuard<'_, CookieState> {
        self.cookie_state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl SetCookie {
    pub(super) fn of(pair: &TokenPair, remember: bool) -> Self {
        Self {
            value: CookieValue::encode(remember, &pair.refresh_token, &pair.access_token),
            max_age_secs: remember.then_some(pair.refresh_expires_in.max(1)),
        }
    }
}

impl fmt::Debug for SetCookie {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SetCookie")
            .field("max_age_secs", &self.max_age_secs)
            .finish_non_exhaustive()
    }
}
