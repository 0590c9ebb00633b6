//! A second factor that cannot be skipped.

use futures_util::future::join_all;
use test_store::{Fate, Method, ScriptedStore};
use tokenwheel::{MemoryRefreshStorage, PasetoGenerator};

use super::*;

impl Site {
    async fn ticket(&self) -> String {
        ticket_for(&self.app, &self.alice()).await.unwrap()
    }

    /// The cookie, if the code logs in.
    async fn enter(&self, ticket: &str, code: &str) -> Option<String> {
        let reply = self.visit("POST /code", &format!("ticket={ticket}&code={code}")).await;
        assert!(!reply.status().is_server_error(), "{reply:?}");
        cookie_of(&reply).map(str::to_owned)
    }

    /// Each call to its store yields, so that requests interleave.
    fn scripted() -> (Self, ScriptedStore) {
        let store = ScriptedStore::over(&MemoryRefreshStorage::new());
        let generator = PasetoGenerator::with_symmetric_key([7; 32], Default::default());
        let builder = TokenService::builder().validator(generator.validator().unwrap());
        let tokens = builder.generator(generator).store(store.clone()).build().unwrap();
        (Self::on(tokens, TestService::new()), store)
    }
}

#[tokio::test]
async fn only_a_ticket_with_its_code_gives_the_claim_which_outlasts_a_refresh() {
    let site = Site::new();
    let ticket = site.ticket().await;
    for path in ["/", "/reports", "/vault"] {
        assert_eq!(site.read(path, &format!("Bearer {ticket}")).await, "401");
    }
    assert_eq!(site.visit(&format!("POST /magic/{ticket}"), "").await.status(), 401);
    assert_eq!((site.enter(&ticket, "000000").await, site.sessions().await), (None, 0));

    let cookie = site.enter(&ticket, CODE).await.unwrap();
    assert_eq!(site.enter(&ticket, CODE).await, None);
    site.test.advance(Duration::from_secs(3600));
    assert_eq!(site.read("/vault", &cookie).await, "admin");
}

#[tokio::test]
async fn there_are_five_tries_in_all_however_guesses_race_new_tickets_and_resets() {
    let (site, _) = Site::scripted();
    for _ in 0..3 {
        let guess = async |_| {
            let ticket = site.ticket().await;
            join_all([(); 3].map(|()| site.enter(&ticket, "000000"))).await
        };
        guess(0).await;
        join_all((0..4).map(guess)).await;
        site.reset().await;
    }
    assert_eq!(site.enter(&site.ticket().await, CODE).await, None);
    assert_eq!(GUESSES.with(|it| it.load(SeqCst)), 5);
}

#[tokio::test]
async fn the_tries_come_back_15_minutes_after_the_last_ticket() {
    let site = Site::new();
    let ticket = site.ticket().await;
    join_all([(); 5].map(|()| site.enter(&ticket, "000000"))).await;
    for (wait, is_in) in [(899, false), (899, false), (900, true)] {
        site.test.advance(Duration::from_secs(wait));
        assert_eq!(site.enter(&site.ticket().await, CODE).await.is_some(), is_in);
    }
}

#[tokio::test]
async fn neither_a_link_nor_a_key_is_a_ticket_or_has_the_claim() {
    let site = Site::new().with_keys_everywhere(Router::new());
    for purpose in ["reset", "magic"] {
        let link = site.link(purpose).await;
        assert_eq!(site.enter(link.rsplit('/').next().unwrap(), CODE).await, None);
    }
    let reply = site.visit(&format!("POST {}", site.link("magic").await), "").await;
    let by_link = cookie_of(&reply).unwrap();
    let with_code = site.enter(&site.ticket().await, CODE).await.unwrap();
    let wanted = r#"{"name": "ci", "mfa": true, "grant": {"claims": {"mfa": true}}}"#;
    let key = site.send("POST /keys", ("cookie", &with_code), wanted).await;
    let key: serde_json::Value = serde_json::from_str(key.body()).unwrap();
    let key = key["secret"].as_str().unwrap();

    assert_eq!(site.enter(key, CODE).await, None);
    for credential in [by_link, &format!("Bearer {key}")] {
        let answers = [site.read("/", credential).await, site.read("/vault", credential).await];
        assert_eq!(answers, ["admin", "403"]);
    }
}

#[tokio::test]
async fn a_ticket_for_the_old_password_fails_whether_it_was_issued_before_or_after_the_reset() {
    let site = Site::new();
    let (checked, earlier) = (site.alice(), site.ticket().await);
    site.reset().await;
    assert_eq!(site.enter(&earlier, CODE).await, None);
    let raced = ticket_for(&site.app, &checked).await.unwrap();
    assert_eq!((site.enter(&raced, CODE).await, site.sessions().await), (None, 0));
    assert!(site.enter(&site.ticket().await, CODE).await.is_some());
}

#[tokio::test]
async fn a_reset_that_overtakes_the_right_code_leaves_no_session() {
    let (site, store) = Site::scripted();
    let (ticket, is_held) = (site.ticket().await, Arc::new(tokio::sync::Notify::new()));
    // With a count of tries in the store, the next insert is the login's.
    site.enter(&ticket, "000000").await;
    let (notify, mut held) = (is_held.clone(), None);
    store.script(move |sent| {
        if sent.method == Method::Insert && sent.id == *held.get_or_insert(sent.id.clone()) {
            notify.notify_one();
            return Fate::Hangs;
        }
        Fate::Works
    });
    let reset = async {
        is_held.notified().await;
        site.reset().await;
        store.heal();
    };
    let (cookie, ()) = tokio::join!(site.enter(&ticket, CODE), reset);
    assert_eq!((cookie, site.sessions().await), (None, 0));
}

#[tokio::test]
async fn a_ban_or_a_reset_that_overtakes_a_magic_link_leaves_no_session() {
    for is_ban in [true, false] {
        let (site, store) = Site::scripted();
        let (magic, reset) = (site.link("magic").await, site.link("reset").await);
        store.script(|it| if it.method == Method::Insert { Fate::Hangs } else { Fate::Works });
        store.calls();
        let overtake = async {
            while store.count(Method::Insert) == 0 {
                tokio::task::yield_now().await;
            }
            match is_ban {
                true => _ = ban(&site.app, ALICE).await.unwrap(),
                false => {
                    _ = site.visit(&format!("POST {reset}"), &format!("password={PASSWORD}")).await
                }
            }
            store.heal();
        };
        let line = format!("POST {magic}");
        let (reply, ()) = tokio::join!(site.visit(&line, ""), overtake);
        assert_eq!((reply.status().as_u16(), site.sessions().await), (403, 0));
    }
}

#[tokio::test]
async fn a_mailbox_alone_neither_creates_a_key_nor_reads_what_keys_may() {
    let mut site = Site::new();
    let reply = site.visit(&format!("POST {}", site.link("magic").await), "").await;
    let with_code = site.enter(&site.ticket().await, CODE).await.unwrap();

    let (app, reports) = (site.app.clone(), Router::new().route("/reports", get("report")));
    let routes = with_second_factor(&app, key_routes(&app))
        .merge(open_to_keys(app.clone(), with_second_factor_or_key(&app, reports)))
        .with_state(app.clone());
    let tokens = app.tokens.clone();
    site.router = routes.layer(BrowserLayer::new(tokens, move |it| app.clone().current_claims(it)));
    for (cookie, created, read) in
        [(cookie_of(&reply).unwrap(), 403, "403"), (&with_code, 200, "report")]
    {
        let key = site.send("POST /keys", ("cookie", cookie), r#"{"name": "ci"}"#).await;
        assert_eq!((key.status().as_u16(), &*site.read("/reports", cookie).await), (created, read));
    }
    assert_eq!(site.read("/reports", &site.key().await).await, "report");
}
