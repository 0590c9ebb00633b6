use axum::Router;
use axum::body::{Body, to_bytes};
use axum::http::{HeaderMap, Request, request};
use chrono::Utc;
use serde_json::Value;
use test_store::{Fate, ScriptedStore};
use token_core::{
    Caller, Claims, ClaimsBuilder, ManualClock, MemoryRefreshStorage, TokenGenerationConfig,
    TokenPair, TokenService, TokenServiceBuilder,
};
use token_paseto::PasetoGenerator;
use tower_service::Service;

pub(crate) const FORM: &str = "application/x-www-form-urlencoded";

pub(crate) struct World {
    pub(crate) tokens: TokenService,
    pub(crate) clock: ManualClock,
}

impl World {
    pub(crate) fn new() -> Self {
        Self::with(TokenGenerationConfig::default())
    }

    pub(crate) fn with(config: TokenGenerationConfig) -> Self {
        let clock = ManualClock::new(Utc::now());
        let tokens = builder(config, &clock).store(MemoryRefreshStorage::new()).build().unwrap();
        Self { tokens, clock }
    }

    /// A service with the same key, whose store does not answer.
    pub(crate) fn away(&self) -> TokenService {
        let store = ScriptedStore::over(&MemoryRefreshStorage::new());
        store.script(|_| Fate::Fails);
        self.on(store)
    }

    /// A service with the same key, on another store.
    pub(crate) fn on(&self, store: ScriptedStore) -> TokenService {
        builder(Default::default(), &self.clock).store(store).build().unwrap()
    }

    pub(crate) async fn login(&self) -> TokenPair {
        self.tokens.login_with(&editor(), &Caller::new()).await.unwrap()
    }

    pub(crate) async fn login_for(&self, client_id: &str) -> TokenPair {
        self.tokens.login_with(&editor(), &Caller::new().client_id(client_id)).await.unwrap()
    }

    pub(crate) async fn live_sessions(&self) -> usize {
        self.tokens.sessions("user:1").await.unwrap().len()
    }
}

pub(crate) fn generator(config: TokenGenerationConfig) -> PasetoGenerator {
    PasetoGenerator::with_symmetric_key([7; 32], config)
}

fn builder(config: TokenGenerationConfig, clock: &ManualClock) -> TokenServiceBuilder {
    let generator = generator(config).with_clock(clock.clone());
    let validator = generator.validator().unwrap();
    TokenService::builder().generator(generator).validator(validator).clock(clock.clone())
}

pub(crate) fn editor() -> Claims {
    ClaimsBuilder::new().user("1").role("editor").permission("write").build().unwrap()
}

#[derive(Debug, PartialEq)]
pub(crate) struct Reply {
    pub(crate) status: u16,
    pub(crate) headers: HeaderMap,
    pub(crate) body: String,
}

impl Reply {
    pub(crate) fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    pub(crate) fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_else(|_| panic!("{self:?}"))
    }

    #[track_caller]
    pub(crate) fn assert_error(&self, status: u16, code: &str) {
        assert_eq!((self.status, self.json()["error"].as_str()), (status, Some(code)), "{self:?}");
    }
}

pub(crate) async fn send(app: &Router, request: request::Builder, body: impl Into<Body>) -> Reply {
    let response = app.clone().call(request.body(body.into()).unwrap()).await.unwrap();
    let (parts, body) = response.into_parts();
    let body = String::from_utf8(to_bytes(body, usize::MAX).await.unwrap().into()).unwrap();
    Reply { status: parts.status.as_u16(), headers: parts.headers, body }
}

pub(crate) async fn post(app: &Router, content_type: &str, body: impl Into<Body>) -> Reply {
    send(app, Request::post("/").header("content-type", content_type), body).await
}

pub(crate) async fn get_with(app: &Router, token: &str) -> Reply {
    send(app, Request::get("/").header("authorization", format!("Bearer {token}")), "").await
}
