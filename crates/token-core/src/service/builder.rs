//! Building a service.

use std::sync::Arc;
use std::time::Duration;

use super::{Dedup, DynGenerator, Inner, Jwks, Live, PurgeSchedule, TokenService};
use crate::application::Identity;
use crate::clock::ServiceClock;
use crate::limits::check_max_staleness;
use crate::realm::Realm;
use crate::rotation::Policy;
use crate::runtime::NoRuntime;
use crate::store::RecordStore;
use crate::store::changes::lease_of;
use crate::{
    Application, Clock, Error, EventHook, Random, RefreshTokenConfig, Runtime, SessionConfig,
    SystemClock, SystemRandom, TokenGenerator, TokenValidator,
};

/// Makes a [`TokenService`] from parts, each ours or your own.
///
/// A validator alone makes a service that only verifies; with a store, it also verifies live and
/// ends sessions. To log in and refresh, it needs a generator too.
#[derive(derive_more::Debug, Default)]
#[must_use]
#[debug("TokenServiceBuilder({refresh_tokens:?}, {sessions:?})")]
pub struct TokenServiceBuilder {
    generator: Option<Box<dyn DynGenerator>>,
    validators: Vec<Box<dyn TokenValidator>>,
    application_checks_cnf: bool,
    store: Option<Box<dyn RecordStore>>,
    refresh_tokens: RefreshTokenConfig,
    sessions: SessionConfig,
    application: Application,
    max_staleness: Duration,
    live_cache_bytes: Option<usize>,
    clock: Option<Arc<dyn Clock>>,
    service_clock: ServiceClock,
    runtime: Option<Arc<dyn Runtime>>,
    random: Option<Box<dyn Random>>,
    hooks: Vec<Box<dyn EventHook>>,
    jwks: Option<Jwks>,
}

impl TokenServiceBuilder {
    /// Sets what issues access tokens.
    pub fn generator(mut self, generator: impl TokenGenerator + 'static) -> Self {
        self.generator = Some(Box::new(generator));
        self
    }

    /// Adds a validator. A token is checked by the first one that has its format and its key.
    pub fn validator(mut self, validator: impl TokenValidator + 'static) -> Self {
        self.validators.push(Box::new(validator));
        self
    }

    /// With `true`, a token that `cnf` binds to a key passes like any other, and **every handler must
    /// check that binding itself**.
    #[doc(alias("mTLS", "sender-constrained"))]
    pub fn application_checks_cnf(mut self, checks: bool) -> Self {
        self.application_checks_cnf = checks;
        self
    }

    /// Sets the store.
    pub fn store(mut self, store: impl RecordStore + 'static) -> Self {
        self.store = Some(Box::new(store));
        self
    }

    /// Sets how refresh tokens behave. Its `storage` is not read here.
    pub fn refresh_tokens(mut self, config: RefreshTokenConfig) -> Self {
        self.refresh_tokens = config;
        self
    }

    /// Sets the realm, the grace period and the limits on sessions.
    pub fn sessions(mut self, config: SessionConfig) -> Self {
        self.sessions = config;
        self
    }

    /// Names the [`Application`] that the service's sessions belong to, as in `.application("shop")`.
    /// It changes no token, and no check of one.
    ///
    /// You need it only with a token format of your own. By default the names are the issuer and the
    /// audience of the config, or else of the generator, or without one of the first validator.
    pub fn application(mut self, application: impl Into<Application>) -> Self {
        self.application = application.into();
        self
    }

    /// Lets live checks see another instance's logout this much later, as
    /// [`max_staleness_ms`](crate::VerifyConfig::max_staleness_ms) does. At most 10 seconds.
    #[doc(alias = "max_staleness_ms")]
    pub fn max_staleness(mut self, max_staleness: Duration) -> Self {
        self.max_staleness = max_staleness;
        self
    }

    /// Sets how much memory live checks may use. Default: 4 MiB, about 14,000 tokens. With 0, each
    /// check asks the store. A validator's own cache comes on top.
    #[doc(alias = "cache")]
    pub fn live_cache_bytes(mut self, bytes: usize) -> Self {
        self.live_cache_bytes = Some(bytes);
        self
    }

    /// Sets the clock for sessions, and for the keys and tokens of a builder that came from a config.
    /// A generator or a validator that you add yourself keeps its own.
    pub fn clock(mut self, clock: impl Clock + 'static) -> Self {
        self.clock = Some(Arc::new(clock));
        self
    }

    /// A clock that follows the service's once that is built.
    #[doc(hidden)]
    pub fn service_clock(&self) -> impl Clock + use<> {
        self.service_clock.clone()
    }

    /// Sets what runs background tasks. A builder from a config has Tokio's, and so does a service
    /// on a built-in store.
    pub fn runtime(mut self, runtime: impl Runtime + 'static) -> Self {
        self.runtime = Some(Arc::new(runtime));
        self
    }

    /// Sets the source of refresh token secrets.
    pub fn random(mut self, random: impl Random + 'static) -> Self {
        self.random = Some(Box::new(random));
        self
    }

    /// Adds a hook for events: an [`EventHook`], or a closure such as `|event: &Event| ...`.
    pub fn on_event(mut self, hook: impl EventHook + 'static) -> Self {
        self.hooks.push(Box::new(hook));
        self
    }

    /// Sets what [`TokenService::jwks`] asks for the public keys.
    pub fn jwks(
        mut self,
        document: impl Fn() -> Result<String, Error> + Send + Sync + 'static,
    ) -> Self {
        self.jwks = Some(Box::new(document));
        self
    }

    /// Finishes. Fails on a setting out of range, or a part that is missing. A service that starts
    /// sessions on a database server also needs an issuer, an audience or a realm.
    pub fn build(self) -> Result<TokenService, Error> {
        let policy = Policy::new(&self.refresh_tokens, &self.sessions)?;
        if self.validators.is_empty() {
            return Err(Error::config("a service needs a validator"));
        }
        let application = match &self.generator {
            _ if self.application != Application::default() => self.application,
            Some(generator) => generator.names(),
            None => self.validators[0].application(),
        };
        let identity = Identity::new(application, &self.sessions);
        if let Some(generator) = &self.generator {
            if generator.lifetime().is_zero() {
                return Err(Error::config("`access_token_lifetime_secs` must be at least 1"));
            }
            if policy.enabled && self.store.is_none() {
                return Err(Error::config(
                    "refresh tokens need a store: give one, or set `enabled = false`",
                ));
            }
            if policy.enabled {
                identity.check_named(self.store.as_deref())?;
            }
        }
        check_max_staleness(self.max_staleness)?;
        let window = self.store.as_ref().map(|store| lease_of(store) + self.max_staleness);
        let bytes = self.live_cache_bytes.unwrap_or(4 * 1024 * 1024);
        let runtime = self.runtime.or_else(|| self.store.as_ref()?.runtime());
        let clock = self.clock.unwrap_or_else(|| Arc::new(SystemClock));
        Ok(TokenService(Arc::new(Inner {
            generator: self.generator,
            validators: self.validators,
            application_checks_cnf: self.application_checks_cnf,
            store: self.store,
            policy,
            identity,
            realm: Realm::new(self.sessions.realm.as_deref())?,
            clock: self.service_clock.0.get_or_init(|| clock).clone(),
            random: self.random.unwrap_or_else(|| Box::new(SystemRandom)),
            hooks: self.hooks,
            jwks: self.jwks,
            dedup: Dedup::new(),
            runtime: runtime.unwrap_or_else(|| Arc::new(NoRuntime)),
            live: Live::new(window.unwrap_or_default(), bytes),
            purges: PurgeSchedule::default(),
        })))
    }
}
