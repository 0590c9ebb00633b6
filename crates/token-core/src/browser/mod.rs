//! Browser sessions: what one request does with the cookie that holds its tokens. This is for our
//! HTTP adapters, and is no part of the stable API.
//!
//! | File | Job |
//! |---|---|
//! | `cookie` | The format of the cookie's value |
//! | `options` | The cookie's name and scope |
//! | `action` | Deciding whether a cookie signs the request in, needs a refresh, or is ignored |
//! | `authenticate`, `auth_state` | Carrying that out, and telling handlers who the user is |
//! | `refresh` | Rotating the cookie's tokens on the server |
//! | `login` | Logging in and out |
//! | `granted_claims` | Changing the session's granted claims |
//! | `mint` | Checking a new access token before it goes into the cookie |
//! | `response` | Choosing the `Set-Cookie` of the response |
//! | `throttle` | Rate-limiting the adapter's warnings |

mod action;
mod auth_state;
mod authenticate;
mod cookie;
mod granted_claims;
mod login;
mod mint;
mod options;
mod refresh;
mod response;
mod throttle;

use std::borrow::Cow;
use std::sync::Mutex;
use std::sync::atomic::AtomicBool;

pub use authenticate::Check;
pub use cookie::is_intact;
pub use options::CookieOptions;
pub use refresh::check_can_refresh;
pub use response::SetCookie;
pub use throttle::Throttle;

use self::auth_state::AuthState;
use self::cookie::CookieValue;
use self::response::CookieState;
pub use crate::service::callback::{LoadClaims, boxed_callback, from_callback};
use crate::{Caller, TokenService};

/// If a request has several cookies of our names, a logout or a login ends the sessions of this many.
const MAX_COOKIES: usize = 8;

/// One request's view of its session. Call [`authenticate`](Self::authenticate) before the handler,
/// and [`finish`](Self::finish) after it.
#[derive(derive_more::Debug)]
#[debug("CookieSession {{ .. }}")]
pub struct CookieSession {
    service: TokenService,
    load_claims: LoadClaims,
    max_value_bytes: usize,
    cookie: Option<CookieValue>,
    /// Who sent the cookie.
    caller: Caller,
    auth: AuthState,
    was_asked_for_user: AtomicBool,
    cookie_state: Mutex<CookieState>,
}

impl CookieSession {
    /// `values` are the request's cookies under each name of [`CookieOptions::with_predecessors`].
    /// Only the first name that has any can sign the request in. If its values differ, none does:
    /// presenting the wrong one could count as reuse.
    pub fn new(
        service: TokenService,
        load_claims: LoadClaims,
        values: &[Vec<Cow<'_, str>>],
        max_value_bytes: usize,
    ) -> Self {
        let parse = |value: &Cow<'_, str>| CookieValue::parse(value, &service.0.realm);
        let mut all = values.iter().flatten();
        let first = values.iter().find(|it| !it.is_empty());
        let has_one = first.is_some_and(|it| it[1..].iter().all(|value| *value == it[0]));
        let cookie = if has_one { all.next().and_then(parse) } else { None };
        let mut sessions = Vec::from_iter(cookie.iter().map(|it| it.session.clone()));
        sessions
            .extend(all.filter_map(parse).map(|it| it.session).take(MAX_COOKIES - sessions.len()));
        sessions.dedup();
        Self {
            service,
            load_claims,
            max_value_bytes,
            cookie,
            caller: Caller::new(),
            auth: AuthState::Anonymous,
            was_asked_for_user: false.into(),
            cookie_state: CookieState { sessions, change: None, later_auth: None }.into(),
        }
    }

    /// Whether there is a cookie for [`authenticate`](Self::authenticate) to check.
    pub fn has_cookie(&self) -> bool {
        self.cookie.is_some()
    }
}
