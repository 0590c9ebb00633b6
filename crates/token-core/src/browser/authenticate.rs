//! Who a request with a cookie is from: checking its access token, and refreshing it.

use std::sync::Arc;

use chrono::TimeDelta;
use zeroize::Zeroizing;

use super::step::{Step, decide};
use super::ticket::Ticket;
use super::{Change, CookieSession, NewCookie};
use crate::rotation::{Pace, RefreshToken};
use crate::service::refresh::Refresh;
use crate::{Caller, Error, Refusal, Remedy, Session, TokenService, VerifiedClaims};

pub(super) enum Standing {
    Anonymous,
    SignedIn(Box<SignedIn>),
    /// The cookie could not be judged, though the store answers. That fails only what asks for the
    /// user, so a logout and a login still work.
    Failed(Arc<Error>),
    /// The client has left, and only a logout works.
    Abandoned,
}

pub(super) struct SignedIn {
    access: Zeroizing<String>,
    claims: VerifiedClaims,
    is_known_live: bool,
}

impl Standing {
    fn signed_in(access: Zeroizing<String>, claims: VerifiedClaims, is_known_live: bool) -> Self {
        Self::SignedIn(SignedIn { access, claims, is_known_live }.into())
    }

    /// Only a store that is away stays an error.
    fn after(outcome: Result<Self, Error>) -> Result<Self, Error> {
        outcome.or_else(|error| match error.remedy() {
            Remedy::Retry => Err(error),
            Remedy::SignIn => {
                tracing::debug!(target: "tokenwheel", %error, "a cookie signs nobody in");
                Ok(Self::Anonymous)
            }
            _ => Ok(Self::Failed(error.into())),
        })
    }
}

impl CookieSession {
    /// Signs the request in if its cookie is good. An error says nothing about the cookie.
    pub async fn resume(&mut self, live: bool, caller: Caller) -> Result<(), Error> {
        self.caller = caller;
        if let Some(ticket) = &self.ticket {
            self.standing = Standing::after(self.sign_in(ticket, live).await)?;
        }
        Ok(())
    }

    /// In place of [`resume`](Self::resume), for a request whose client has left.
    #[must_use]
    pub fn abandoned(self) -> Self {
        Self { standing: Standing::Abandoned, ..self }
    }

    pub(super) fn check_not_abandoned(&self) -> Result<(), Error> {
        match self.standing {
            Standing::Abandoned => Err(Error::unavailable("the client has left")),
            _ => Ok(()),
        }
    }

    /// Whether [`resume`](Self::resume) signed the request in.
    pub fn is_signed_in(&self) -> bool {
        matches!(self.standing, Standing::SignedIn(_))
    }

    /// Who the request is from, to `service`, which may be another than the cookie's. A live check
    /// that `resume` left out is made now, and may refresh the cookie.
    pub async fn claims(
        &self,
        service: &TokenService,
        live: bool,
    ) -> Result<Option<VerifiedClaims>, Error> {
        self.check_not_abandoned()?;
        // A login or a logout has ended the session that the request came with.
        if live && matches!(self.jar().change, Some(Change::ByHandler(_))) {
            return Ok(None);
        }
        if let (Standing::SignedIn(it), Some(ticket)) = (&self.standing, &self.ticket)
            && live
            && !it.is_known_live
            && self.rechecked.get().is_none()
        {
            _ = self.rechecked.set(Standing::after(Box::pin(self.recheck(ticket, it)).await)?);
        }
        match self.rechecked.get().unwrap_or(&self.standing) {
            Standing::Anonymous | Standing::Abandoned => Ok(None),
            Standing::Failed(failure) => Err(match failure.remedy() {
                Remedy::Retry => Error::unavailable(failure.clone()),
                _ => Error::config_from("cannot resume a browser's session", failure.clone()),
            }),
            Standing::SignedIn(it) if Arc::ptr_eq(&service.0, &self.service.0) => {
                Ok(Some(it.claims.clone()))
            }
            Standing::SignedIn(it) => Ok(judge(service, &it.access, live).await?.ok()),
        }
    }

    async fn sign_in(&self, ticket: &Ticket, live: bool) -> Result<Standing, Error> {
        let access = judge(&self.service, &ticket.access, live).await?;
        let now = self.service.0.clock.now().timestamp();
        self.carry_out(ticket, access, now, live).await
    }

    /// The live check of a request that was let in without one, perhaps long ago. Its refresh token
    /// may be two rotations old by now, so that is used only while its access token has not expired.
    async fn recheck(&self, ticket: &Ticket, signed_in: &SignedIn) -> Result<Standing, Error> {
        let (mut store, claims) = (self.service.store()?, signed_in.claims.clone());
        match verdict(self.service.check_live(&mut store, &claims).await)? {
            Ok(_) => Ok(Standing::signed_in(ticket.access.clone(), claims, true)),
            Err(refusal) => match store.now().timestamp() {
                now if now < claims.exp => self.carry_out(ticket, Err(refusal), now, true).await,
                _ => Ok(Standing::Anonymous),
            },
        }
    }

    async fn carry_out(
        &self,
        ticket: &Ticket,
        access: Result<VerifiedClaims, Refusal>,
        now: i64,
        is_known_live: bool,
    ) -> Result<Standing, Error> {
        match decide(&ticket.session, access, now) {
            Step::Admit(claims) => {
                Ok(Standing::signed_in(ticket.access.clone(), *claims, is_known_live))
            }
            // Boxed, or every request's future would have room for this large one.
            Step::Refresh { has_expired } if self.service.check_can_refresh().is_ok() => {
                Box::pin(self.refresh(ticket, has_expired)).await
            }
            Step::Refresh { .. } | Step::Anonymous => Ok(Standing::Anonymous),
        }
    }

    #[tracing::instrument(target = "tokenwheel", name = "refresh", skip_all)]
    async fn refresh(&self, ticket: &Ticket, has_expired: bool) -> Result<Standing, Error> {
        let service = &self.service;
        let mut refresh =
            Refresh::receive(service, &Zeroizing::new(ticket.refresh.encode()), &self.caller)?;
        refresh.presented.pace = Some(Pace { usual: service.generator()?.lifetime(), has_expired });
        let admitted = refresh.begin().await?;
        let prepared =
            (self.load_claims)(Session::of(&admitted.session)).await.and_then(|claims| {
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
                return Ok(Standing::Failed(error.into()));
            }
            prepared => prepared?,
        };
        let minted_at = service.0.clock.now();
        let pair = refresh.commit(admitted, minted).await?;

        let half_life = TimeDelta::try_milliseconds(pair.expires_in.saturating_mul(500));
        let refreshed = Change::Refreshed {
            cookie: NewCookie::of(&pair, ticket.remember),
            token: RefreshToken::parse(&pair.refresh_token)?,
            stale_at: minted_at + half_life.unwrap_or_default(),
        };
        self.jar().change.get_or_insert(refreshed);
        Ok(Standing::signed_in(pair.access_token.clone().into(), claims, true))
    }
}

/// The verdict on a cookie's access token.
async fn judge(
    service: &TokenService,
    access: &str,
    live: bool,
) -> Result<Result<VerifiedClaims, Refusal>, Error> {
    verdict(match live {
        true => service.verify_live_in_cookie(access).await,
        false => service.verify_in_cookie(access),
    })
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
