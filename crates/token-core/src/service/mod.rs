//! The front door. Each file holds one group of its operations.

mod builder;
mod caller;
mod login;
mod logout;
mod purge;
mod refresh;
mod sessions;
mod verify;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

pub use builder::TokenServiceBuilder;
pub use caller::Caller;
use chrono::{DateTime, Utc};
pub use sessions::Session;

use crate::format::check_minted;
use crate::rotation::{Policy, RefreshToken, StoredSession};
use crate::store::visit::Visit;
use crate::store::{Record, RecordId, RecordStore};
use crate::{
    Claims, Clock, Error, Event, EventHook, EventKind, Random, TokenGenerator, TokenPair,
    TokenValidator,
};

/// Logs in, verifies, refreshes and logs out. Cheap to clone, and meant to be shared.
///
/// Make one from a config file with the `tokenwheel` facade, or from parts with
/// [`builder`](Self::builder).
///
/// ```
/// use token_core::{ClaimsBuilder, Error, RefreshTokenMetadata, Refusal, Session, TokenService};
///
/// async fn a_session(tokens: &TokenService) -> Result<(), Error> {
///     let claims = ClaimsBuilder::new().user("123").build()?;
///     let first = tokens.login(&claims, &RefreshTokenMetadata::default()).await?;
///     assert_eq!(tokens.verify(&first.access_token)?.user_id(), Some("123"));
///
///     let load = |session: Session| async move {
///         ClaimsBuilder::new().subject(session.subject).build().map(Some)
///     };
///     let second = tokens.refresh(&first.refresh_token, load).await?;
///
///     tokens.logout(&second.refresh_token).await?;
///     let refused = tokens.verify_live(&second.access_token).await.unwrap_err();
///     assert_eq!(refused.refusal(), Some(Refusal::SessionEnded));
///     Ok(())
/// }
/// ```
#[derive(Clone)]
pub struct TokenService(Arc<Parts>);

struct Parts {
    generator: Option<Box<dyn Mint>>,
    validators: Vec<Box<dyn TokenValidator>>,
    store: Option<Box<dyn RecordStore>>,
    policy: Policy,
    clock: Box<dyn Clock>,
    random: Box<dyn Random>,
    hooks: Vec<Box<dyn EventHook>>,
}

type Store<'a> = Visit<'a, dyn RecordStore + 'static>;

/// [`TokenGenerator`] without its `Clone`, so that it can be a `dyn`.
trait Mint: Send + Sync {
    fn mint(&self, claims: &Claims, lifetime: Option<Duration>) -> Result<String, Error>;
    fn lifetime(&self) -> Duration;
}

impl<G: TokenGenerator> Mint for G {
    fn mint(&self, claims: &Claims, lifetime: Option<Duration>) -> Result<String, Error> {
        claims.check()?;
        let token = match lifetime {
            Some(lifetime) => self.generate_token_with_expiry(claims, lifetime),
            None => self.generate_token(claims),
        }?;
        check_minted(token.len())?;
        Ok(token)
    }

    fn lifetime(&self) -> Duration {
        self.default_lifetime()
    }
}

/// An access token that waits for its refresh token.
struct Minted {
    token: String,
    expires_in: i64,
}

impl Minted {
    fn alone(self) -> TokenPair {
        TokenPair::new(self.token, String::new(), self.expires_in, 0)
    }

    fn with(self, refresh: &RefreshToken, expiry: DateTime<Utc>, now: DateTime<Utc>) -> TokenPair {
        TokenPair::new(self.token, refresh.encode(), self.expires_in, (expiry - now).num_seconds())
    }
}

impl TokenService {
    /// Starts a service from parts.
    pub fn builder() -> TokenServiceBuilder {
        TokenServiceBuilder::default()
    }

    fn generator(&self) -> Result<&dyn Mint, Error> {
        let generator = self.0.generator.as_deref();
        generator.ok_or_else(|| Error::config("this service only verifies: it has no signing key"))
    }

    fn store(&self) -> Result<Store<'_>, Error> {
        match self.0.store.as_deref() {
            Some(store) => Ok(Visit::new(store, &*self.0.clock)),
            None => Err(Error::config(
                "this needs a store, and the service has none: enable `[auth.refresh_tokens]` and \
                 set `url` in `[auth.storage]`, or give the builder a store",
            )),
        }
    }

    fn mint_for(&self, mut claims: Claims, session: Option<&RecordId>) -> Result<Minted, Error> {
        let generator = self.generator()?;
        claims.sid = session.map(|id| id.as_str().to_owned());
        let expires_in = generator.lifetime().as_secs().try_into().unwrap_or(i64::MAX);
        Ok(Minted { token: generator.mint(&claims, None)?, expires_in })
    }

    fn emit(&self, event: Event<'_>) {
        event.trace();
        for hook in &self.0.hooks {
            hook.on_event(&event);
        }
    }

    fn emit_for(&self, kind: EventKind, session: &Record, ended: u64) {
        let session_id = Some(session.id.as_str());
        self.emit(Event { kind, subject: &session.subject, session_id, ended });
    }
}

impl fmt::Debug for TokenService {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TokenService").field("policy", &self.0.policy).finish_non_exhaustive()
    }
}

async fn load_session(
    store: &mut Store<'_>,
    id: &RecordId,
) -> Result<Option<StoredSession>, Error> {
    store.load(id).await?.map(StoredSession::read).transpose()
}
