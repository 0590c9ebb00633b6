//! Helpers for an application's own tests. Turn the feature `testing` on under `[dev-dependencies]`
//! only.

use std::sync::Arc;
use std::time::Duration;

use chrono::{TimeDelta, Utc};
use token_core::browser::{CookieOptions, CookieSession, LoadClaims};
use token_core::{
    Caller, Claims, Error, Grant, ManualClock, MemoryRefreshStorage, Random, Session, SystemRandom,
    TokenService, TokenServiceBuilder,
};
use token_paseto::PasetoGenerator;

/// A service that keeps its sessions in memory, and whose one clock moves only when the test says.
/// Clones share both.
///
/// [`bearer`](Self::bearer), [`cookie`](Self::cookie) and [`session`](Self::session) each make a real
/// login, so live checks, logouts and refreshes work as in production.
///
/// ```
/// use std::time::Duration;
///
/// use token_core::ClaimsBuilder;
/// use token_setup::testing::TestService;
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), token_core::Error> {
/// let test = TestService::new();
/// let header = test.bearer(&ClaimsBuilder::new().user("1").build()?).await?;
/// let token = &header["Bearer ".len()..];
/// assert_eq!(test.tokens().authenticate(token).await?.sub, "user:1");
///
/// test.advance(Duration::from_secs(3600));
/// assert!(test.tokens().authenticate(token).await.is_err());
/// # Ok(())
/// # }
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct TestService {
    tokens: TokenService,
    clock: ManualClock,
    caller: Caller,
    cookie: CookieOptions,
}

impl TestService {
    /// A service with the default settings and a random PASETO key. Its clock starts at the present.
    ///
    /// # Panics
    /// If the system has no random source.
    pub fn new() -> Self {
        let clock = ManualClock::new(Utc::now());
        let build = || {
            let mut key = [0; 32];
            SystemRandom.fill(&mut key)?;
            let generator = PasetoGenerator::with_symmetric_key(key, Default::default());
            let generator = generator.with_clock(clock.clone());
            let builder = TokenService::builder().validator(generator.validator()?);
            Self::on_clock(builder.generator(generator), clock)
        };
        build().expect("cannot make the test service")
    }

    /// The application's own keys and settings, as in `TestService::from_builder(config.builder()?)`.
    /// The clock and the store are the test's, whatever the builder had. A generator or a validator
    /// that you added to the builder yourself keeps its own clock.
    pub fn from_builder(builder: TokenServiceBuilder) -> Result<Self, Error> {
        Self::on_clock(builder, ManualClock::new(Utc::now()))
    }

    fn on_clock(builder: TokenServiceBuilder, clock: ManualClock) -> Result<Self, Error> {
        let tokens = builder.clock(clock.clone()).store(MemoryRefreshStorage::new()).build()?;
        Ok(Self { tokens, clock, caller: Caller::new(), cookie: CookieOptions::default() })
    }

    /// The service, to build the application with.
    pub fn tokens(&self) -> TokenService {
        self.tokens.clone()
    }

    /// The service's clock, to share with other parts of the application.
    pub fn clock(&self) -> ManualClock {
        self.clock.clone()
    }

    /// Moves the clock forwards.
    ///
    /// # Panics
    /// If that is further than a date can be.
    pub fn advance(&self, step: Duration) {
        self.clock.advance(TimeDelta::from_std(step).expect("the step is too long"));
    }

    /// A clone whose logins have this grant, as in `test.grant(grant).bearer(&claims)`.
    pub fn grant(&self, grant: Grant) -> Self {
        Self { caller: Caller::new().grant(grant), ..self.clone() }
    }

    /// Names the cookie, if the application has called `BrowserLayer::cookie_name`.
    pub fn cookie_name(mut self, name: &str) -> Result<Self, Error> {
        self.cookie.set_base_name(name)?;
        Ok(self)
    }

    /// Logs an API client in, and returns the value of its `Authorization` header.
    pub async fn bearer(&self, claims: &Claims) -> Result<String, Error> {
        let pair = self.tokens.login_with(claims, &self.caller).await?;
        Ok(format!("Bearer {}", pair.access_token))
    }

    /// Logs a browser in, and returns the value of its `Cookie` header. It has the cookie under two
    /// names, so that a `BrowserLayer` finds it with or without `insecure_http`.
    ///
    /// The same value can be sent again after the layer has refreshed it, as if the new cookie had
    /// been lost.
    pub async fn cookie(&self, claims: &Claims) -> Result<String, Error> {
        // A login never calls it.
        let load_claims: LoadClaims = Arc::new(|_| Box::pin(async { Ok(None) }));
        let mut options = self.cookie.clone();
        let session =
            CookieSession::new(self.tokens(), load_claims, &[], options.max_value_bytes());
        session.login(claims, &[], self.caller.clone(), false).await?;
        let cookie =
            session.finish().await.ok_or_else(|| Error::config("the login set no cookie"))?;
        let secure_name = options.name();
        options.is_secure = false;
        Ok(format!("{secure_name}={0}; {1}={0}", cookie.value, options.name()))
    }

    /// Logs in, and returns the [`Session`] that the claims callback would get.
    pub async fn session(&self, claims: &Claims) -> Result<Session, Error> {
        let pair = self.tokens.login_with(claims, &self.caller).await?;
        let id = self.tokens.verify(&pair.access_token)?.into_claims().sid;
        let mut sessions = self.tokens.sessions(&claims.sub).await?.into_iter();
        let session = sessions.find(|session| Some(&session.id) == id.as_ref());
        session.ok_or_else(|| Error::config("a session needs refresh tokens (`enabled = true`)"))
    }
}

impl Default for TestService {
    fn default() -> Self {
        Self::new()
    }
}
