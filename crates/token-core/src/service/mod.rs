//! [`TokenService`]. Each file holds one group of its operations.

mod api_keys;
mod builder;
pub(crate) mod callback;
mod caller;
mod dedup;
mod diagnostics;
mod live;
mod login;
mod logout;
mod logout_subject;
mod mint;
mod one_time;
mod purge;
pub(crate) mod refresh;
pub(crate) mod revise;
mod secrets;
mod sessions;
mod verify;

use std::sync::Arc;

pub use api_keys::{ApiKey, ApiKeyVerifier, CreatedApiKey, NewApiKey};
pub use builder::TokenServiceBuilder;
pub use caller::Caller;
use chrono::{DateTime, Utc};
pub use live::{CacheStats, SessionEnd};
pub use one_time::{NewOneTimeToken, OneTimeToken};
pub use sessions::Session;

use self::dedup::Dedup;
use self::live::Live;
pub(crate) use self::logout::Whose;
pub(crate) use self::mint::AccessToken;
use self::mint::DynGenerator;
use self::purge::PurgeSchedule;
use crate::application::Identity;
use crate::limits::CLOCK_MARGIN;
use crate::realm::Realm;
use crate::rotation::{Policy, StoredSession};
use crate::runtime::run_to_completion;
use crate::store::handle::StoreHandle;
use crate::store::{Record, RecordId, RecordKind, RecordStore, ServerInfo};
use crate::{Application, Clock, Error, Event, EventHook, Random, Runtime, TokenValidator};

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
///     assert_eq!(tokens.authenticate(&first.access_token).await?.user_id(), Some("123"));
///
///     let load = |session: Session| async move {
///         ClaimsBuilder::new().subject(session.subject).build().map(Some)
///     };
///     let second = tokens.refresh(&first.refresh_token, load).await?;
///
///     tokens.logout(&second.refresh_token).await?;
///     let refused = tokens.authenticate(&second.access_token).await.unwrap_err();
///     assert_eq!(refused.refusal(), Some(Refusal::SessionEnded));
///     Ok(())
/// }
/// ```
#[derive(derive_more::Debug, Clone)]
#[debug("TokenService(realm: {:?}, {:?})", _0.realm.name(), _0.policy)]
pub struct TokenService(pub(crate) Arc<Inner>);

pub(crate) struct Inner {
    generator: Option<Box<dyn DynGenerator>>,
    validators: Vec<Box<dyn TokenValidator>>,
    application_checks_cnf: bool,
    store: Option<Box<dyn RecordStore>>,
    pub(crate) policy: Policy,
    pub(crate) realm: Realm,
    identity: Identity,
    pub(crate) clock: Arc<dyn Clock>,
    random: Box<dyn Random>,
    hooks: Vec<Box<dyn EventHook>>,
    jwks: Option<Jwks>,
    dedup: Dedup,
    runtime: Arc<dyn Runtime>,
    live: Live,
    purges: PurgeSchedule,
}

type Jwks = Box<dyn Fn() -> Result<String, Error> + Send + Sync>;

type Store<'a> = StoreHandle<'a, dyn RecordStore + 'static>;

impl TokenService {
    /// Starts a service from parts.
    pub fn builder() -> TokenServiceBuilder {
        TokenServiceBuilder::default()
    }

    /// The public keys that are active now, as a JWKS document. A service from a config has them;
    /// one from parts needs [`TokenServiceBuilder::jwks`].
    pub fn jwks(&self) -> Result<String, Error> {
        let document = self.0.jwks.as_ref();
        document.ok_or_else(|| Error::config("the service has no JWKS; give the builder one"))?()
    }

    /// Which server the store talks to, or `None` without a store.
    pub fn server_info(&self) -> Option<ServerInfo> {
        self.0.store.as_deref().map(RecordStore::server_info)
    }

    /// Whose sessions this service knows, unless it has a realm.
    pub fn application(&self) -> &Application {
        &self.0.identity.application
    }

    pub(crate) fn has_store(&self) -> bool {
        self.0.store.is_some()
    }

    pub(crate) fn store(&self) -> Result<Store<'_>, Error> {
        match self.0.store.as_deref() {
            Some(store) => Ok(StoreHandle::new(store, &*self.0.clock, &self.0.realm)),
            None => Err(Error::config(
                "this needs a store, and the service has none: enable `[auth.refresh_tokens]` and \
                 set `url` in `[auth.storage]`, or give the builder a store",
            )),
        }
    }

    /// The store, for an operation that a role which may only read must be able to run.
    pub(crate) fn store_to_read(&self) -> Result<Store<'_>, Error> {
        self.store().map(Store::only_reading)
    }

    /// The store with a new timeout. It includes the sessions that have only just expired, since an
    /// instance with a slower clock may still refresh them.
    fn recent_store(&self) -> Result<Store<'_>, Error> {
        Ok(self.store()?.lagging(CLOCK_MARGIN))
    }

    /// Runs a call that ends access. It goes on if this future is dropped, as a server drops that of
    /// a request whose client has left.
    async fn to_completion<F: Future + Send + 'static>(
        &self,
        call: impl FnOnce(Self) -> F,
    ) -> F::Output {
        run_to_completion(&*self.0.runtime, call(self.clone())).await
    }

    pub(crate) async fn load_session(
        &self,
        store: &mut Store<'_>,
        id: &RecordId,
    ) -> Result<Option<StoredSession>, Error> {
        let record = store.load(id).await?;
        record.map(|record| self.read_session(record, store.now())).transpose()
    }

    fn read_session(&self, record: Record, now: DateTime<Utc>) -> Result<StoredSession, Error> {
        StoredSession::read(record, &self.0.policy, now)
    }

    /// `None` if the record is not of a session's kind, or cannot be read.
    fn readable(&self, record: Record) -> Option<StoredSession> {
        let record = Some(record).filter(|it| it.id.kind() == RecordKind::Session)?;
        self.read_session(record, self.0.clock.now()).ok()
    }

    /// Whether a session of this realm is this application's.
    fn knows(&self, session: &StoredSession) -> bool {
        self.0.identity.knows(session.state.names)
    }

    fn emit(&self, event: Event<'_>) {
        event.trace();
        for hook in &self.0.hooks {
            hook.on_event(&event);
        }
    }
}
