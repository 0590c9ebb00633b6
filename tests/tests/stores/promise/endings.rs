//! Every kind of call that ends access.

use std::sync::Arc;

use tokenwheel::store::RecordStore;
use tokenwheel::*;

use crate::support::{login, refresh, service};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Ending {
    Logout,
    LogoutByAccessToken,
    LogoutEverywhere,
    RevokeSession,
    RevokeAccessToken,
    RevokeTokenOfNoSession,
    ExpireClaims,
    SetGrantedClaims,
    Reuse,
    ReplacingLogin,
    BareRevokeFamily,
    BareRevokeUser,
}

use Ending::*;

pub(super) const ENDINGS: [Ending; 12] = [
    Logout,
    LogoutByAccessToken,
    LogoutEverywhere,
    RevokeSession,
    RevokeAccessToken,
    RevokeTokenOfNoSession,
    ExpireClaims,
    SetGrantedClaims,
    Reuse,
    ReplacingLogin,
    BareRevokeFamily,
    BareRevokeUser,
];

/// An access token, and the call that is to end it.
pub(super) struct Target {
    pub(super) ending: Ending,
    pub(super) token: String,
    refresh_token: String,
}

impl Target {
    pub(super) fn refusal(&self) -> Refusal {
        match self.ending {
            RevokeAccessToken | RevokeTokenOfNoSession => Refusal::Revoked,
            ExpireClaims | SetGrantedClaims => Refusal::StaleClaims,
            _ => Refusal::SessionEnded,
        }
    }
}

/// The instance that makes the calls.
pub(super) struct Writer {
    pub(super) service: TokenService,
    store: Arc<dyn RecordStore>,
}

impl Writer {
    pub(super) fn on(store: Arc<dyn RecordStore>) -> Self {
        Self { service: service(store.clone(), 0), store }
    }

    pub(super) async fn prepare(&self, ending: Ending, user: &str) -> Result<Target, Error> {
        let pair = login(&self.service, user).await?;
        let token = match ending {
            Reuse => refresh(&self.service, &pair.refresh_token).await?.access_token,
            RevokeTokenOfNoSession => {
                self.service.mint(&ClaimsBuilder::new().user(user).build()?, None)?
            }
            _ => pair.access_token,
        };
        Ok(Target { ending, token, refresh_token: pair.refresh_token })
    }

    pub(super) async fn end(&self, target: &Target) -> Result<(), Error> {
        let (service, claims) = (&self.service, self.service.verify(&target.token)?);
        let (subject, session) = (&*claims.sub, claims.sid.as_deref().unwrap_or_default());
        match target.ending {
            Logout => service.logout(&target.refresh_token).await.map(drop),
            LogoutByAccessToken => service.logout(&target.token).await.map(drop),
            LogoutEverywhere => service.logout_everywhere(subject, None).await.map(drop),
            RevokeSession => service.revoke_session(subject, session).await.map(drop),
            RevokeAccessToken | RevokeTokenOfNoSession => {
                service.revoke_access_token(&claims).await
            }
            ExpireClaims => service.expire_claims(subject).await.map(drop),
            SetGrantedClaims => service.set_granted_claims(&claims, [("tenant", "acme")]).await,
            Reuse => match refresh(service, &target.refresh_token).await.unwrap_err() {
                Error::Refused(Refusal::Reused) => Ok(()),
                other => Err(other),
            },
            ReplacingLogin => {
                let again = ClaimsBuilder::new().subject(subject).build()?;
                service.login_with(&again, &Caller::new().replaces(&claims)).await.map(drop)
            }
            BareRevokeFamily => self.store.revoke_family(session).await.map(drop),
            BareRevokeUser => self.store.revoke_all_for_user(subject).await.map(drop),
        }
    }
}
