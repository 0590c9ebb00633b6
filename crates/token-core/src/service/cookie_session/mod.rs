//! For HTTP adapters: a session that lives in a browser's cookie, over one request. This is no part
//! of the stable API.

mod step;
mod ticket;

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use chrono::{DateTime, TimeDelta, Utc};
use zeroize::Zeroizing;

use self::step::{Step, decide};
use self::ticket::Ticket;
use super::refresh::Refresh;
use super::{Caller, Session, TokenService};
use crate::rotation::{Pace, RefreshToken};
use crate::store::RecordId;
use crate::{Claims, Error, EventKind, Grant, Refusal, Remedy, TokenPair, VerifiedClaims};

/// How many doubled cookies a logout looks at.
const MOST_COOKIES: usize = 8;

/// Call [`resume`](Self::resume) before the handler, and [`finish`](Self::finish) after it.
pub struct CookieSession {
    service: TokenService,
    /// How many bytes the cookie's value may take.
    room: usize,
    ticket: Option<Ticket>,
    signed_in: Option<SignedIn>,
    /// Why the cookie could not be judged, though the store answers. It fails only what asks for them, so that a
    /// logout and a login still work.
    failure: Option<Arc<Error>>,
    jar: Mutex<Jar>,
}

struct SignedIn {
    access: Zeroizing<String>,
    claims: VerifiedClaims,
    is_known_live: bool,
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

impl CookieSession {
    /// `values` are those of the request's cookies of our name. Of two, a guess at the right one
    /// could count as reuse, so neither is used.
    pub fn new(service: TokenService, values: &[String], room: usize) -> Self {
        let mut tickets: Vec<_> =
            values.iter().filter_map(|value| Ticket::parse(value)).take(MOST_COOKIES).collect();
        let sessions =
            tickets.iter().map(|ticket| ticket.refresh.session_id(&service.0.realm)).collect();
        let (ticket, jar) =
            (tickets.pop().filter(|_| values.len() == 1), Jar { sessions, change: None });
        Self { service, room, ticket, signed_in: None, failure: None, jar: jar.into() }
    }

    /// Signs the request in if its cookie is good. An error says nothing about the cookie.
    pub async fn resume<Fut>(
        &mut self,
        live: bool,
        caller: &Caller,
        load_claims: impl FnOnce(Session) -> Fut,
    ) -> Result<(), Error>
    where
        Fut: Future<Output = Result<Option<Claims>, Error>>,
    {
        let Some(ticket) = self.ticket.take() else { return Ok(()) };
        match self.sign_in(ticket, live, caller, load_claims).await {
            Ok(signed_in) => self.signed_in = signed_in,
            Err(error) => match error.remedy() {
                Remedy::Retry => return Err(error),
                Remedy::SignIn => {
                    tracing::debug!(target: "tokenwheel", %error, "a cookie signs nobody in")
                }
                _ => self.failure = Some(error.into()),
            },
        }
        Ok(())
    }

    async fn sign_in<Fut>(
        &mut self,
        ticket: Ticket,
        live: bool,
        caller: &Caller,
        load_claims: impl FnOnce(Session) -> Fut,
    ) -> Result<Option<SignedIn>, Error>
    where
        Fut: Future<Output = Result<Option<Claims>, Error>>,
    {
        let access = judge(&self.service, &ticket.access, live).await?;
        let now = self.service.0.clock.now().timestamp();
        Ok(match decide(&ticket.refresh.session_id(&self.service.0.realm), access, now) {
            Step::Anonymous => None,
            Step::Admit(claims) => {
                Some(SignedIn { access: ticket.access, claims: *claims, is_known_live: live })
            }
            // Boxed, or every request's future would have room for this large one.
            Step::Refresh { has_expired } => {
                Box::pin(self.refresh(ticket, has_expired, caller, load_claims)).await?
            }
        })
    }

    #[tracing::instrument(target = "tokenwheel", name = "refresh", skip_all)]
    async fn refresh<Fut>(
        &mut self,
        ticket: Ticket,
        has_expired: bool,
        caller: &Caller,
        load_claims: impl FnOnce(Session) -> Fut,
    ) -> Result<Option<SignedIn>, Error>
    where
        Fut: Future<Output = Result<Option<Claims>, Error>>,
    {
        let service = &self.service;
        let mut refresh =
            Refresh::receive(service, &Zeroizing::new(ticket.refresh.encode()), caller)?;
        refresh.presented.pace = Some(Pace { usual: service.generator()?.lifetime(), has_expired });
        let admitted = refresh.begin().await?;
        let prepared = load_claims(Session::of(&admitted.session)).await.and_then(|claims| {
            let mint = || {
                let minted = refresh.mint(claims.clone(), &admitted.session)?;
                Ok::<_, Error>((self.accept(&minted.token)?, minted))
            };
            // Once more, since the keys may change between the minting and the check.
            mint().or_else(|_| mint())
        });
        let (claims, minted) = match prepared {
            // It is the application's database that is away, and not the store.
            Err(error) if error.remedy() == Remedy::Retry => {
                self.failure = Some(error.into());
                return Ok(None);
            }
            prepared => prepared?,
        };
        let minted_at = service.0.clock.now();
        let pair = refresh.commit(admitted, minted).await?;

        let half_life = TimeDelta::try_milliseconds(pair.expires_in.saturating_mul(500));
        self.jar().change = Some(Change::Refreshed {
            cookie: NewCookie::of(&pair, ticket.remember),
            token: RefreshToken::parse(&pair.refresh_token)?,
            stale_at: minted_at + half_life.unwrap_or_default(),
        });
        Ok(Some(SignedIn { access: pair.access_token.clone().into(), claims, is_known_live: true }))
    }

    /// Checks a new access token before anything is spent on it.
    fn accept(&self, access: &str) -> Result<VerifiedClaims, Error> {
        Ticket::check_fits(access, self.room)?;
        self.service.verify(access).map_err(|error| {
            Error::config_from("the service refuses the access token that it has issued", error)
        })
    }

    /// Whether [`resume`](Self::resume) signed the request in.
    pub fn is_signed_in(&self) -> bool {
        self.signed_in.is_some()
    }

    /// Who the request is from, to `service`, which may be another than the cookie's.
    pub async fn claims(
        &self,
        service: &TokenService,
        live: bool,
    ) -> Result<Option<VerifiedClaims>, Error> {
        if let Some(failure) = self.failure.clone() {
            return Err(match failure.remedy() {
                Remedy::Retry => Error::unavailable(failure),
                _ => Error::config_from("cannot resume a browser's session", failure),
            });
        }
        let Some(SignedIn { access, claims, is_known_live }) = &self.signed_in else {
            return Ok(None);
        };
        if !Arc::ptr_eq(&service.0, &self.service.0) {
            return Ok(judge(service, access, live).await?.ok());
        }
        if live && !is_known_live {
            let checked = service.check_live(&mut service.store()?, claims).await;
            return Ok(verdict(checked)?.ok().map(|_| claims.clone()));
        }
        Ok(Some(claims.clone()))
    }

    /// Starts a session in place of the one that the request came with.
    #[tracing::instrument(target = "tokenwheel", name = "login", skip_all)]
    pub async fn login(
        &self,
        claims: &Claims,
        mut caller: Caller,
        remember: bool,
    ) -> Result<(), Error> {
        if !self.service.0.policy.enabled {
            return Err(Error::config("a browser session needs refresh tokens (`enabled = true`)"));
        }
        caller.replaces = match &self.jar().sessions[..] {
            [only] => Some(only.clone()),
            _ => None,
        };
        caller.is_browser = true;
        let grace = &mut caller.grant.get_or_insert_default().reuse_grace_secs;
        grace.get_or_insert(Grant::UNTIL_SUCCESSOR_USED);

        let draft = || {
            let draft = self.service.draft(claims, &caller)?;
            self.accept(&draft.minted.token).map(|_| draft)
        };
        let pair = self.service.start(draft().or_else(|_| draft())?, &caller).await?;
        *self.jar() = Jar {
            sessions: vec![
                RefreshToken::parse(&pair.refresh_token)?.session_id(&self.service.0.realm),
            ],
            change: Some(Change::ByHandler(NewCookie::of(&pair, remember))),
        };
        Ok(())
    }

    /// Ends the cookie's session, and gives whether it was live. Only then is the cookie cleared.
    #[tracing::instrument(target = "tokenwheel", name = "logout", skip_all)]
    pub async fn logout(&self, caller: &Caller) -> Result<bool, Error> {
        let sessions = self.jar().sessions.clone();
        let (mut store, mut ended) = (self.service.store()?, false);
        for id in &sessions {
            ended |=
                self.service.end_by_id(&mut store, Some(id), EventKind::LoggedOut, caller).await?;
        }
        let cleared = NewCookie { value: String::new(), max_age_secs: Some(0) };
        *self.jar() = Jar { sessions: Vec::new(), change: Some(Change::ByHandler(cleared)) };
        Ok(ended)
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
        let mut store = self.service.store().ok()?;
        let session = self
            .service
            .load_session(&mut store, &token.session_id(&self.service.0.realm))
            .await
            .ok()??;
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

async fn judge(
    service: &TokenService,
    access: &str,
    live: bool,
) -> Result<Result<VerifiedClaims, Refusal>, Error> {
    verdict(if live { service.verify_live(access).await } else { service.verify(access) })
}

/// Parts a refusal from a failure to judge.
fn verdict<T>(outcome: Result<T, Error>) -> Result<Result<T, Refusal>, Error> {
    match outcome {
        // An application's own validator may refuse in its own words.
        Err(error) if error.remedy() == Remedy::SignIn => {
            Ok(Err(error.refusal().unwrap_or(Refusal::Declined)))
        }
        other => other.map(Ok),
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
