//! The recipes that share one `App`, as one site. Each submodule has the tests of one recipe.

mod api_keys;
mod links;
mod second_factor;
mod users;

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use axum::body::{Body, to_bytes};
use axum::http::Request;
use tokenwheel::testing::TestService;
use tokenwheel::token_axum::BrowserLayer;
use tower::ServiceExt;

include!("../printed/accounts.rs");
include!("../printed/api_keys.rs");
include!("../printed/argon2.rs");
include!("../printed/delete.rs");
include!("../printed/demote.rs");
include!("../printed/links.rs");
include!("../printed/magic_link.rs");
include!("../printed/reset.rs");
include!("../printed/second_factor.rs");

const ALICE: &str = "user:1";
const CODE: &str = "314159";
const PASSWORD: &str = "correct-horse-battery";

thread_local! {
    /// The codes that this test's application has checked.
    static GUESSES: AtomicUsize = const { AtomicUsize::new(0) };
}

fn is_right_code(_: &User, code: &str) -> bool {
    GUESSES.with(|it| it.fetch_add(1, SeqCst));
    code == CODE
}

struct Site {
    test: TestService,
    app: App,
    router: Router,
    inbox: mpsc::Receiver<(String, String)>,
}

impl Site {
    fn new() -> Self {
        let test = TestService::new();
        Self::on(test.tokens(), test)
    }

    /// Alice is an admin, and Bob a member. `/` and `/reports` tell the role, and `/vault` needs `mfa`.
    fn on(tokens: TokenService, test: TestService) -> Self {
        let users = [(ALICE, "alice@shop.example", "admin"), ("user:2", "<bob>", "member")];
        let users = users.map(|it| <[_; 3]>::from(it).map(str::to_owned));
        let users = users.map(|[subject, email, role]| {
            (subject.clone(), User { subject, email, role, ..User::default() })
        });
        let (outbox, inbox) = mpsc::channel();
        let app = App { tokens: tokens.clone(), users: Arc::new(Mutex::new(users.into())), outbox };
        let (role, callback) = (get(async |user: Auth| user.roles.concat()), app.clone());
        let router = Router::new()
            .route("/", role.clone())
            .route("/users/{subject}/demote", post(demote))
            .merge(open_to_keys(app.clone(), Router::new().route("/reports", role.clone())))
            .merge(with_second_factor(&app, Router::new().route("/vault", role)))
            .merge(key_routes(&app))
            .merge(reset_routes())
            .merge(magic_link_routes())
            .layer(BrowserLayer::new(tokens, move |it| callback.clone().current_claims(it)))
            .with_state(app.clone());
        Self { test, app, router, inbox }
    }

    /// As a careless application would, it takes API keys on every route.
    fn with_keys_everywhere(mut self, more: Router) -> Self {
        let app = self.app.clone();
        let keys = ApiKeyLayer::new(app.tokens.clone(), move |it| app.clone().current_claims(it));
        self.router = self.router.merge(more).layer(keys.scope("reports"));
        self
    }

    fn alice(&self) -> User {
        self.app.users.lock().unwrap()[ALICE].clone()
    }

    /// `body` is a form, or a JSON object.
    async fn send(&self, line: &str, header: (&str, &str), body: &str) -> Response<String> {
        let (method, path) = line.split_once(' ').unwrap();
        let kind = if body.starts_with('{') { "json" } else { "x-www-form-urlencoded" };
        let request = Request::builder().method(method).uri(path).header(header.0, header.1);
        let request = request.header("content-type", format!("application/{kind}"));
        let reply = self.router.clone().oneshot(request.body(Body::from(body.to_owned())).unwrap());
        let (parts, body) = reply.await.unwrap().into_parts();
        let body = to_bytes(body, usize::MAX).await.unwrap();
        Response::from_parts(parts, String::from_utf8(body.into()).unwrap())
    }

    /// Every such request names another host, which no link may have.
    async fn visit(&self, line: &str, form: &str) -> Response<String> {
        self.send(line, ("host", "other.test"), form).await
    }

    /// The page for a cookie or an `Authorization` header, or else the status.
    async fn read(&self, path: &str, credential: &str) -> String {
        let name = if credential.starts_with("Bearer") { "authorization" } else { "cookie" };
        let reply = self.send(&format!("GET {path}"), (name, credential), "").await;
        if reply.status() == 200 { reply.into_body() } else { reply.status().as_str().to_owned() }
    }

    /// The path of a new link for Alice.
    async fn link(&self, purpose: &str) -> String {
        self.visit(&format!("POST /{purpose}"), "email=alice@shop.example").await;
        self.mailed_path().await
    }

    async fn mailed_path(&self) -> String {
        for _ in 0..6000 {
            if let Ok((_, link)) = self.inbox.try_recv() {
                return link.strip_prefix("https://shop.example").expect(&link).to_owned();
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        panic!("no mail came");
    }

    async fn reset(&self) {
        let line = format!("POST {}", self.link("reset").await);
        assert_eq!(self.visit(&line, &format!("password={PASSWORD}")).await.status(), 303);
    }

    /// The `Authorization` header of a new key of Alice's.
    async fn key(&self) -> String {
        let key = self.app.tokens.create_api_key_for(ALICE, &NewApiKey::new("ci")).await;
        format!("Bearer {}", key.unwrap().secret)
    }

    async fn sessions(&self) -> usize {
        self.app.tokens.sessions(ALICE).await.unwrap().len()
    }
}

fn cookie_of(reply: &Response<String>) -> Option<&str> {
    let cookie = reply.headers().get("set-cookie")?.to_str().unwrap().split(';').next();
    cookie.filter(|it| !it.ends_with('='))
}
