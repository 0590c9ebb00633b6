//! The layer's settings.

use std::sync::Arc;
use std::time::Duration;

use axum::BoxError;
use token_core::browser::{self, CookieOptions, LoadClaims};
use token_core::{Claims, Error, Session, TokenService};

use super::csrf::Csrf;
use super::return_url::{BasePath, is_local};
use super::warnings::Warnings;

/// Keeps browsers signed in, with both tokens in a cookie that scripts cannot read.
///
/// It makes a live check of each request, refreshes on the server, and refuses other sites'
/// unsafe requests (CSRF protection). [`Auth`](crate::Auth), [`LiveAuth`](crate::LiveAuth) and
/// [`AuthLayer`](crate::AuthLayer) work beneath it, and a bearer token wins over the cookie. An
/// invalid cookie makes the request anonymous.
///
/// ```
/// use axum::Router;
/// use axum::routing::{get, post};
/// use token_axum::{Auth, AuthRejection, Browser, BrowserLayer, WayBack};
/// use token_core::{ClaimsBuilder, Error, Session, TokenService};
///
/// async fn log_in(browser: Browser, back: WayBack) -> Result<WayBack, AuthRejection> {
///     // Check the password here.
///     browser.login(&ClaimsBuilder::new().user("123").build()?).await?;
///     Ok(back)
/// }
///
/// fn app(tokens: TokenService) -> Result<Router, Error> {
///     let load_claims = |session: Session| async move {
///         ClaimsBuilder::new().subject(session.subject).build().map(Some)
///     };
///     Ok(Router::new()
///         .route("/", get(|Auth(claims): Auth| async move { claims.sub.clone() }))
///         .route("/login", post(log_in))
///         .layer(BrowserLayer::new(tokens.clone(), load_claims).login_page("/login")?)
///         .with_state(tokens))
/// }
/// ```
#[derive(derive_more::Debug, Clone)]
#[must_use]
#[doc(alias("CSRF", "cookie session", "SessionLayer"))]
pub struct BrowserLayer {
    pub(super) tokens: TokenService,
    #[debug(skip)]
    pub(super) load_claims: LoadClaims,
    pub(super) callback_timeout: Duration,
    pub(super) cookie: CookieOptions,
    pub(super) csrf: Csrf,
    pub(super) login_page: Option<String>,
    #[debug("{:?}", base_path.0)]
    pub(super) base_path: BasePath,
    #[debug(skip)]
    pub(super) warnings: Arc<Warnings>,
}

impl BrowserLayer {
    /// `load_claims` is the callback of [`TokenService::refresh`]. `Ok(None)` makes the request
    /// anonymous. An error of the application's own is logged, and answers 503 wherever the
    /// user is asked for; a login and a logout still work.
    ///
    /// A service that cannot refresh, such as one that only verifies, gets a warning here. With it, a
    /// cookie is anonymous once its access token has expired. It still needs a store for live checks.
    pub fn new<F, Fut, E>(tokens: TokenService, load_claims: F) -> Self
    where
        F: Fn(Session) -> Fut + Send + Sync + 'static,
        Fut: Future<Output = Result<Option<Claims>, E>> + Send + 'static,
        E: Into<BoxError>,
    {
        if let Err(cause) = browser::check_can_refresh(&tokens) {
            let effect = "a cookie is anonymous once its access token has expired";
            tracing::warn!(target: "tokenwheel", %cause, "`BrowserLayer` cannot refresh, so {effect}");
        }
        Self {
            tokens,
            load_claims: browser::boxed_callback(load_claims),
            callback_timeout: Duration::from_secs(10),
            cookie: CookieOptions::default(),
            csrf: Csrf::default(),
            login_page: None,
            base_path: BasePath::default(),
            warnings: Arc::default(),
        }
    }

    /// Redirects a request for a page to this path if it needs a login, with its
    /// [return URL](crate::WayBack). htmx gets a 401 with `HX-Redirect`, and other scripts a plain 401.
    /// Fails unless it is a path on this site.
    #[doc(alias("htmx", "HX-Redirect"))]
    pub fn login_page(self, path: &str) -> Result<Self, Error> {
        if !is_local(path) || path.contains('#') {
            return Err(Error::config(format!(
                "the login page {path:?} must be a path, like /login"
            )));
        }
        Ok(Self { login_page: Some(path.to_owned()), ..self })
    }

    /// Names the prefix, such as `/app`, that a reverse proxy strips from each path. The redirects
    /// to the login page and back then stay under it. Give [`login_page`](Self::login_page) its path
    /// without the prefix. `Router::nest` does not need this.
    #[doc(alias("root_path", "X-Forwarded-Prefix"))]
    pub fn base_path(self, path: &str) -> Result<Self, Error> {
        Ok(Self { base_path: BasePath::new(path)?, ..self })
    }

    /// Lets pages of this origin, such as `https://admin.example.com` or an app's
    /// `capacitor://localhost`, send unsafe requests and open WebSockets. It sets no CORS header.
    #[doc(alias = "CSRF")]
    pub fn trusted_origin(self, origin: &str) -> Result<Self, Error> {
        Ok(Self { csrf: self.csrf.with_trusted_origin(origin)?, ..self })
    }

    /// Names the cookie, for two applications on one host. It gets `__Host-` before it. Default:
    /// `tokenwheel`.
    pub fn cookie_name(mut self, name: &str) -> Result<Self, Error> {
        self.cookie.set_base_name(name)?;
        Ok(self)
    }

    /// Shares the login with this domain, such as `example.com`, and all its subdomains. The cookie
    /// is then `__Secure-tokenwheel.example.com`. A browser that has the plain cookie stays signed in.
    ///
    /// **Every subdomain gets the cookie, and can set it.** The default `__Host-` cookie rules out
    /// both. Browsers drop the cookie if the request's host is not within the domain, and the layer
    /// warns of that.
    #[doc(alias("subdomains", "single sign-on"))]
    pub fn cookie_domain(mut self, domain: &str) -> Result<Self, Error> {
        self.cookie.set_domain(domain)?;
        Ok(self)
    }

    /// Makes the cookie `SameSite=None; Partitioned`, for pages in another site's frame, or a front
    /// end on another site. Each top-level site then has a login of its own. A browser that has the
    /// plain cookie stays signed in, and the CSRF check stays on.
    ///
    /// Any site can then frame your signed-in pages, so set `frame-ancestors` in your
    /// `Content-Security-Policy`. It has no effect with [`insecure_http`](Self::insecure_http).
    #[doc(alias("SameSite", "CHIPS", "iframe"))]
    pub fn cookie_partitioned(mut self) -> Self {
        self.cookie.wants_partition = true;
        self.warn_if_not_partitioned()
    }

    /// Sets how long a request waits for `load_claims`, before that counts as failed. Default: 10
    /// seconds. `Duration::MAX` sets no limit.
    ///
    /// Outside Tokio there is no limit either. On a Tokio runtime that was built without timers, set
    /// `Duration::MAX`, or Tokio panics at the first refresh.
    pub fn callback_timeout(self, timeout: Duration) -> Self {
        Self { callback_timeout: timeout, ..self }
    }

    /// For development over plain HTTP: the cookie is not `Secure`, and its name has no prefix.
    pub fn insecure_http(mut self) -> Self {
        self.cookie.is_secure = false;
        self.warn_if_not_partitioned()
    }

    fn warn_if_not_partitioned(self) -> Self {
        if self.cookie.wants_partition && !self.cookie.is_partitioned() {
            let why = "browsers partition only `Secure` cookies";
            tracing::warn!(target: "tokenwheel", "`insecure_http` turns `cookie_partitioned` off: {why}");
        }
        self
    }
}
