//! A small site that is called without a socket, on a clock that each request sets.

use axum::Router;
use axum::body::{Body, to_bytes};
use axum::http::Request;
use axum::routing::{get, post};
use chrono::{DateTime, TimeDelta};
use tokenwheel::store::RecordStore;
use tokenwheel::token_axum::{Auth, AuthRejection, Browser, BrowserLayer};
use tokenwheel::*;
use tower_service::Service;

pub(crate) struct Site {
    router: Router,
    clock: ManualClock,
    pub(crate) tokens: TokenService,
}

#[derive(Debug)]
pub(crate) struct Reply {
    pub(crate) status: u16,
    /// What the browser holds afterwards, as `name=value`.
    pub(crate) cookie: String,
    pub(crate) body: String,
}

impl Site {
    pub(crate) fn new(
        store: impl RecordStore + 'static,
        (refresh_tokens, sessions): (RefreshTokenConfig, SessionConfig),
    ) -> Self {
        let clock = ManualClock::new(DateTime::UNIX_EPOCH);
        let generator = PasetoGenerator::with_symmetric_key([7; 32], Default::default());
        let generator = generator.with_clock(clock.clone());
        let builder = TokenService::builder().validator(generator.validator().unwrap());
        let builder =
            builder.application("shop").generator(generator).store(store).clock(clock.clone());
        let tokens = builder.refresh_tokens(refresh_tokens).sessions(sessions).build().unwrap();

        let user = || ClaimsBuilder::new().user("1").build();
        let login = async move |it: Browser| Ok::<_, AuthRejection>(it.login(&user()?).await?);
        let logout = async |it: Browser| Ok::<_, AuthRejection>(it.logout().await?.to_string());
        let router = Router::new()
            .route("/", get("public"))
            .route("/me", get(async |Auth(claims): Auth| claims.sub.clone()))
            .route("/login", post(login))
            .route("/logout", post(logout))
            .layer(BrowserLayer::new(tokens.clone(), move |_| async move { user().map(Some) }));
        Self { router: router.with_state(tokens.clone()), clock, tokens }
    }

    /// `second` counts from the start of 2030.
    fn set_clock(&self, second: i64) {
        let now = DateTime::UNIX_EPOCH + TimeDelta::seconds(1_893_456_000 + second);
        self.clock.advance(now - self.clock.now());
    }

    /// `line` is a method and a path.
    pub(crate) async fn send(&self, second: i64, line: &str, cookie: &str) -> Reply {
        self.set_clock(second);
        let (method, path) = line.split_once(' ').unwrap();
        let request = Request::builder().method(method).uri(path).header("cookie", cookie);
        let Ok(response) = self.router.clone().call(request.body(Body::empty()).unwrap()).await;

        let (parts, body) = response.into_parts();
        let set = parts.headers.get("set-cookie").map(|it| it.to_str().unwrap());
        Reply {
            status: parts.status.as_u16(),
            cookie: set.and_then(|it| it.split(';').next()).unwrap_or(cookie).to_owned(),
            body: String::from_utf8(to_bytes(body, usize::MAX).await.unwrap().into()).unwrap(),
        }
    }
}
