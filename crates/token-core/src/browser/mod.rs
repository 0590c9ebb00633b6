//! For HTTP adapters: a session that lives in a browser's cookie, over one request. This is no part
//! of the stable API.

#[path = "login.rs"]
mod login;
#[path = "authenticate.rs"]
mod resume;
#[path = "action.rs"]
mod step;
#[path = "cookie.rs"]
mod ticket;

use std::fmt;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use chrono::{DateTime, Utc};

use self::resume::Standing;
use self::ticket::Ticket;
use super::{Caller, Session, TokenService};
use crate::rotation::RefreshToken;
use crate::store::RecordId;
use crate::{Claims, Error, TokenPair, VerifiedClaims};

/// How many doubled cookies a logout looks at.
const MOST_COOKIES: usize = 8;

/// The claims callback.
pub type LoadClaims = Arc<dyn Fn(Session) -> Loading + Send + Sync>;

type Loading = Pin<Box<dyn Future<Output = Result<Option<Claims>, Error>> + Send>>;

/// Call [`resume`](Self::resume) before the handler, and [`finish`](Self::finish) after it.
pub struct CookieSession {
    service: TokenService,
    load_claims: LoadClaims,
    /// How many bytes the cookie's value may take.
    room: usize,
    ticket: Option<Ticket>,
    /// Who sent the cookie.
    caller: Caller,
    standing: Standing,
    /// What a live check made of a cookie that `resume` let in without one.
    rechecked: OnceLock<Standing>,
    jar: Mutex<Jar>,
}

/// What the browser is to hold after this request.
struct Jar {
    /// The sessions of its cookies: one, unless the cookie is doubled.
    sessions: Vec<RecordId>,
    change: Option<Change>,
}

enum Change {
    Refreshed { cookie: NewCookie, token: RefreshToken, stale_at: DateTime<Utc> },
    ByHandler(NewCookie),
}

/// What `Set-Cookie` is to say.
pub struct NewCookie {
    /// Empty after a logout.
    pub value: String,
    /// `None` if it ends with the browser.
    pub max_age_secs: Option<i64>,
}

/// Fails with the reason if `service` cannot renew a cookie.
pub fn check_can_refresh(service: &TokenService) -> Result<(), Error> {
    service.check_can_refresh()
}

impl CookieSession {
    /// `values` are those of the request's cookies of our name. Of two, a guess at the right one
    /// could count as reuse, so neither is used.
    pub fn new(
        service: TokenService,
        load_claims: LoadClaims,
        values: &[String],
        room: usize,
    ) -> Self {
        let parsed = values.iter().filter_map(|value| Ticket::parse(value, &service.0.realm));
        let mut tickets: Vec<_> = parsed.take(MOST_COOKIES).collect();
        let sessions = tickets.iter().map(|ticket| ticket.session.clone()).collect();
        Self {
            service,
            load_claims,
            room,
            ticket: tickets.pop().filter(|_| values.len() == 1),
            caller: Caller::new(),
            standing: Standing::Anonymous,
            rechecked: OnceLock::new(),
            jar: Jar { sessions, change: None }.into(),
        }
    }

    /// Whether there is a cookie for [`resume`](Self::resume) to judge.
    pub fn has_cookie(&self) -> bool {
        self.ticket.is_some()
    }

    /// Checks a new access token before anything is spent on it.
    fn accept(&self, access: &str) -> Result<VerifiedClaims, Error> {
        Ticket::check_fits(access, self.room)?;
        self.service.verify_in_cookie(access).map_err(|error| {
            Error::config_from("the service refuses the access token that it has issued", error)
        })
    }

    /// The cookie to set, now that the handler has answered.
    ///
    /// A refresh's cookie must not overwrite a newer one, of this session or of a later login. To
    /// withhold it is safe within the grace time: the next request is a retry.
    pub async fn finish(&self) -> Option<NewCookie> {
        let change = self.jar().change.take()?;
        let (cookie, token, stale_at) = match change {
            Change::ByHandler(cookie) => return Some(cookie),
            Change::Refreshed { cookie, token, stale_at } => (cookie, token, stale_at),
        };
        let (mut store, id) = (self.service.store().ok()?, token.session_id(&self.service.0.realm));
        let session = self.service.load_session(&mut store, &id).await.ok()??;
        let now = store.now();
        (now < stale_at && session.holds(&token) && session.check_live(now).is_ok())
            .then_some(cookie)
    }

    fn jar(&self) -> MutexGuard<'_, Jar> {
        self.jar.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl NewCookie {
    fn of(pair: &TokenPair, remember: bool) -> Self {
        Self {
            value: Ticket::encode(remember, &pair.refresh_token, &pair.access_token),
            max_age_secs: remember.then_some(pair.refresh_expires_in.max(1)),
        }
    }
}

impl fmt::Debug for CookieSession {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CookieSession")
            .field("sessions", &self.jar().sessions)
            .finish_non_exhaustive()
    }
}

impl fmt::Debug for NewCookie {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("NewCookie")
            .field("max_age_secs", &self.max_age_secs)
            .finish_non_exhaustive()
    }
}
