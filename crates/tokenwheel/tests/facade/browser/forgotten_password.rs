//! The example's password reset: in Chromium, and over HTTP with a store that fails on cue.

use std::io::Write;
use std::net::{Shutdown, TcpStream};
use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};

use axum::Router;
use axum::extract::Request;
use axum::middleware::{Next, from_fn};
use axum::response::Html;
use test_store::{Fate, Method, ScriptedStore, Sent};
use tokenwheel::{
    ClaimsBuilder, MemoryRefreshStorage, NewApiKey, NewOneTimeToken, PasetoGenerator, TokenService,
};
use tokio::runtime::Runtime;
use ureq::http::Response;

use super::{Site, example, log_in, serve};

const PATIENCE: Duration = Duration::from_secs(60);
const OLD: &str = "alice-password";
const NEW: &str = "correct-horse-battery";

fn mailed_token(inbox: &mpsc::Receiver<(String, String)>) -> String {
    let (name, link) = inbox.recv_timeout(PATIENCE).unwrap();
    assert_eq!(name, "alice");
    link.strip_prefix("https://public.example/reset?token=").expect(&link).to_owned()
}

/// Over plain HTTP, Chromium sends `Origin` and no `Sec-Fetch-Site`.
#[test]
#[ignore = "needs Chromium; run `cargo xtask test`"]
fn a_user_resets_a_password_in_chromium_and_no_referer_has_the_token() {
    let site = Site::start();
    let [owner, thief] = ["owner", "thief"].map(|profile| site.browser(profile, &[]));
    for (host, is_secure) in [("127.0.0.1", true), ("shop.test", false)] {
        let referers = Arc::new(Mutex::new(Vec::new()));
        let ((router, inbox), seen) = (example(&site.tokens, is_secure), referers.clone());
        let note = move |request: Request, next: Next| {
            let referer =
                request.headers().get("referer").map(|it| it.to_str().unwrap().to_owned());
            seen.lock().unwrap().extend(referer);
            next.run(request)
        };
        let url = format!("http://{host}:{}", serve(&site.runtime, router.layer(from_fn(note))));
        thief.open(&format!("{url}/login"));
        log_in(&thief);
        assert!(thief.text().contains("Signed in as alice"));

        owner.open(&format!("{url}/login"));
        owner.submit("a[href='/forgot']");
        owner.type_into("#username", "alice");
        owner.submit("button");
        assert!(owner.text().contains("Check your mail"), "{}", owner.text());

        let token = mailed_token(&inbox);
        let link = format!("{url}/reset?token={token}");
        let mail = Router::new().fallback(Html(format!("<a href='{link}'>Reset</a>")));
        owner.open(&format!("http://other.test:{}", serve(&site.runtime, mail)));
        owner.submit("a");
        owner.evaluate("password.minLength = 0");
        for (password, answer) in [("short", "too short"), (NEW, "Your password is changed")] {
            owner.type_into("#password", password);
            owner.submit("button");
            assert!(owner.text().contains(answer), "{host}: {}", owner.text());
        }

        thief.open(&url);
        log_in(&thief);
        assert!(thief.text().contains("Wrong name or password"));
        owner.submit("a");
        owner.type_into("#username", "alice");
        owner.type_into("#password", NEW);
        owner.submit("button");
        assert!(owner.text().contains("Signed in as alice") && site.sessions() == 1);
        owner.open(&link);
        assert!(owner.text().contains("no longer works"));

        let referers = referers.lock().unwrap();
        assert!(!referers.is_empty() && !referers.concat().contains(&token), "{referers:?}");
    }
}

struct Shop {
    store: ScriptedStore,
    tokens: TokenService,
    inbox: mpsc::Receiver<(String, String)>,
    client: Client,
    runtime: Runtime,
}

impl Shop {
    fn start() -> Self {
        let store = ScriptedStore::over(&MemoryRefreshStorage::new());
        let generator = PasetoGenerator::with_symmetric_key([7; 32], Default::default());
        let builder = TokenService::builder().validator(generator.validator().unwrap());
        let tokens = builder.generator(generator).store(store.clone()).build().unwrap();
        let (runtime, (router, inbox)) = (Runtime::new().unwrap(), example(&tokens, true));
        Self { store, tokens, inbox, client: Client(serve(&runtime, router)), runtime }
    }

    fn token(&self) -> String {
        self.client.send("POST /forgot", "username=alice");
        mailed_token(&self.inbox)
    }

    fn sessions(&self) -> usize {
        self.runtime.block_on(self.tokens.sessions("1")).unwrap().len()
    }

    /// Holds the next such call to the store until the sender is dropped. The receiver says when.
    fn hold(&self, is_meant: fn(&Sent) -> bool) -> (mpsc::Receiver<()>, mpsc::Sender<()>) {
        let ((arrive, arrived), (release, released)) = (mpsc::channel(), mpsc::channel());
        self.store.script(move |sent| {
            if !is_meant(sent) || released.try_recv() == Err(mpsc::TryRecvError::Disconnected) {
                return Fate::Works;
            }
            _ = arrive.send(());
            Fate::Hangs
        });
        (arrived, release)
    }
}

#[derive(Clone, Copy)]
struct Client(u16);

impl Client {
    /// Every request names another host, which no link may have.
    fn send(self, line: &str, form: &str) -> Response<String> {
        let (method, path) = line.split_once(' ').unwrap();
        let request = ureq::http::Request::builder()
            .method(method)
            .uri(format!("http://127.0.0.1:{}{path}", self.0))
            .header("host", "other.test")
            .header("x-forwarded-host", "other.test")
            .header("content-type", "application/x-www-form-urlencoded");
        let config = ureq::Agent::config_builder().http_status_as_error(false).proxy(None);
        let agent = config.max_redirects(0).timeout_global(Some(PATIENCE)).build().new_agent();
        let mut reply = agent.run(request.body(form).unwrap()).unwrap();
        reply.headers_mut().remove("date");
        reply.map(|mut body| body.read_to_string().unwrap())
    }

    fn open(self, token: &str) -> u16 {
        self.send(&format!("GET /reset?token={token}"), "").status().as_u16()
    }

    fn reset(self, token: &str, password: &str) -> u16 {
        self.send("POST /reset", &format!("token={token}&password={password}")).status().as_u16()
    }

    fn logs_in(self, password: &str) -> bool {
        self.send("POST /login", &format!("username=alice&password={password}")).status() == 303
    }
}

#[test]
fn the_answer_is_the_same_for_any_name_and_does_not_wait_for_the_store() {
    let shop = Shop::start();
    let (_, release) = shop.hold(|_| true);
    let [unknown, known] = ["username=nobody", "username=alice"]
        .map(|form| format!("{:?}", shop.client.send("POST /forgot", form)));
    assert_eq!(unknown, known);
    drop(release);
    assert_eq!(shop.client.open(&mailed_token(&shop.inbox)), 200);
    assert!(shop.inbox.try_recv().is_err());
}

#[test]
fn a_link_outlasts_scanners_a_weak_password_and_an_outage_and_works_once() {
    let shop = Shop::start();
    let (client, replaced, token) = (shop.client, shop.token(), shop.token());
    for method in ["HEAD", "GET", "GET"] {
        let reply = client.send(&format!("{method} /reset?token={token}&password={NEW}"), "");
        assert!(reply.status() == 200 && reply.headers()["cache-control"] == "no-store");
    }
    assert_eq!(client.reset(&token, "short"), 400);
    shop.store.script(|sent| if sent.method == Method::Swap { Fate::Fails } else { Fate::Works });
    let reply = client.send("POST /reset", &format!("token={token}&password={NEW}"));
    assert!(reply.status() == 503 && reply.body().contains(&token), "{reply:?}");
    shop.store.heal();

    let magic = NewOneTimeToken::new("magic-link");
    let magic = shop.runtime.block_on(shop.tokens.issue_one_time_token_for("user:1", &magic));
    for bad in [&replaced, &magic.unwrap(), &token[..token.len() - 1], "", &"x".repeat(20_000)] {
        assert_eq!([client.open(bad), client.reset(bad, NEW)], [410; 2], "{bad:.80}");
    }
    assert!(client.logs_in(OLD));

    let passwords = [0, 1, 2, 3].map(|racer| format!("{NEW}-{racer}"));
    let statuses = std::thread::scope(|scope| {
        let racers = passwords.each_ref().map(|it| scope.spawn(|| client.reset(&token, it)));
        racers.map(|racer| racer.join().unwrap())
    });
    assert_eq!(statuses.iter().filter(|status| **status == 410).count(), 3, "{statuses:?}");
    assert_eq!(passwords.map(|it| client.logs_in(&it)), statuses.map(|status| status == 303));
}

#[test]
fn a_reset_ends_every_session_key_and_link_though_the_client_leaves_and_the_store_fails() {
    let shop = Shop::start();
    let (tokens, token) = (&shop.tokens, shop.token());
    let magic = shop.runtime.block_on(async {
        for user in ["1", "2"] {
            tokens.login(&ClaimsBuilder::new().user(user).build()?, &Default::default()).await?;
        }
        tokens.create_api_key_for("user:1", &NewApiKey::new("a thief's")).await?;
        tokens.issue_one_time_token_for("user:1", &NewOneTimeToken::new("magic")).await
    });

    let (failure, failures) = mpsc::channel();
    shop.store.script(move |sent| match sent {
        Sent { method: Method::Revoke, id: None } if failure.send(()).is_ok() => Fate::Fails,
        _ => Fate::Works,
    });
    let form = format!("token={token}&password={NEW}");
    let mut socket = TcpStream::connect(("127.0.0.1", shop.client.0)).unwrap();
    let head = "POST /reset HTTP/1.1\r\ncontent-type: application/x-www-form-urlencoded";
    write!(socket, "{head}\r\ncontent-length: {}\r\n\r\n{form}", form.len()).unwrap();
    failures.recv_timeout(PATIENCE).unwrap();
    socket.shutdown(Shutdown::Both).unwrap();
    drop(failures);

    let deadline = Instant::now() + PATIENCE;
    while shop.sessions() > 0 {
        assert!(Instant::now() < deadline, "the session lives on");
        std::thread::sleep(Duration::from_millis(20));
    }
    shop.runtime.block_on(async {
        assert_eq!(tokens.api_keys("1").await.unwrap(), []);
        tokens.peek_one_time_token("magic", &magic.unwrap()).await.unwrap_err();
        assert_eq!(tokens.sessions("2").await.unwrap().len(), 1);
    });
    assert_eq!([OLD, NEW].map(|it| shop.client.logs_in(it)), [false, true]);
}

#[test]
fn a_login_with_the_old_password_that_a_reset_overtakes_leaves_no_session() {
    let shop = Shop::start();
    let (client, token) = (shop.client, shop.token());
    let (arrived, release) = shop.hold(|sent| {
        let kind = sent.id.as_ref().map(|id| id.kind());
        sent.method == Method::Insert && kind == Some(tokenwheel::store::RecordKind::Session)
    });
    let login = std::thread::spawn(move || client.logs_in(OLD));
    arrived.recv_timeout(PATIENCE).unwrap();
    drop(arrived);
    assert_eq!(client.reset(&token, NEW), 303);
    drop(release);
    assert_eq!((login.join().unwrap(), shop.sessions()), (false, 0));
}
