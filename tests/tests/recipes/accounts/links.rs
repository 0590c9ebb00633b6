//! The password reset and the magic link.

use futures_util::future::join_all;

use super::*;
use crate::chromium::Chromium;
use crate::streams::serve;

#[tokio::test]
async fn asking_for_a_link_tells_nobody_who_has_an_account() {
    let site = Site::new();
    for line in ["POST /reset", "POST /magic"] {
        let unknown = site.visit(line, "email=nobody").await;
        let known = site.visit(line, "email=<bob>").await;
        assert_eq!(format!("{unknown:?}"), format!("{known:?}"));
        // This runtime has one thread, so no task has run yet.
        assert!(site.inbox.try_recv().is_err(), "the answer waited for the mail");

        let page = site.visit(&format!("GET {}", site.mailed_path().await), "").await;
        assert!(page.body().contains("Continue as &lt;bob&gt;"), "{page:?}");
        let headers = ["cache-control", "referrer-policy"].map(|name| &page.headers()[name]);
        assert_eq!(headers, ["no-store", "strict-origin"]);
        assert!(site.inbox.try_recv().is_err());
    }
}

#[tokio::test]
async fn a_link_survives_a_scanner_and_one_of_its_racing_forms_wins() {
    for (purpose, sessions, version) in [("reset", 0, 1), ("magic", 1, 0)] {
        let site = Site::new();
        let link = site.link(purpose).await;
        for method in ["HEAD", "GET", "GET"] {
            let reply = site.visit(&format!("{method} {link}"), "").await;
            assert_eq!((reply.status().as_u16(), cookie_of(&reply)), (200, None));
        }
        let (line, form) = (format!("POST {link}"), format!("password={PASSWORD}"));
        let replies = join_all([(); 3].map(|()| site.visit(&line, &form))).await;
        assert_eq!(replies.iter().filter(|it| it.status() == 303).count(), 1, "{replies:?}");
        assert_eq!((site.sessions().await, site.alice().password_version), (sessions, version));
        assert_eq!(site.visit(&format!("GET {link}"), "").await.status(), 410);
    }
}

#[tokio::test]
async fn a_link_is_good_only_for_its_purpose_while_it_is_the_latest_and_for_15_minutes() {
    for (purpose, other) in [("reset", "magic"), ("magic", "reset")] {
        let site = Site::new();
        let refuses = async |link: &str| {
            assert_eq!(site.visit(&format!("GET {link}"), "").await.status(), 410);
            let reply = site.visit(&format!("POST {link}"), &format!("password={PASSWORD}")).await;
            assert_eq!((reply.status().as_u16(), cookie_of(&reply)), (401, None));
        };
        let (replaced, link) = (site.link(purpose).await, site.link(purpose).await);
        refuses(&replaced).await;
        refuses(&link.replacen(purpose, other, 1)).await;
        assert_eq!(site.visit(&format!("GET {link}"), "").await.status(), 200);
        site.test.advance(Duration::from_secs(900));
        refuses(&link).await;
        assert_eq!((site.sessions().await, site.alice().password_version), (0, 0));
    }
}

#[tokio::test]
async fn a_weak_password_keeps_the_link_and_a_reset_ends_every_session_key_and_link() {
    let site = Site::new();
    let cookie = site.test.cookie(&site.alice().claims().unwrap()).await.unwrap();
    let (key, magic, link) = (site.key().await, site.link("magic").await, site.link("reset").await);
    for (password, status, role, magic_page) in
        [("short", 400, "admin", 200), (PASSWORD, 303, "401", 410)]
    {
        let reply = site.visit(&format!("POST {link}"), &format!("password={password}")).await;
        assert_eq!((reply.status().as_u16(), cookie_of(&reply)), (status, None));
        assert_eq!([site.read("/", &cookie).await, site.read("/reports", &key).await], [role; 2]);
        assert_eq!(site.visit(&format!("GET {magic}"), "").await.status(), magic_page);
    }
    assert!(is_correct(PASSWORD, &site.alice().password_hash));
}

#[tokio::test]
async fn a_magic_link_does_not_log_a_banned_user_in() {
    let site = Site::new();
    let link = site.link("magic").await;
    site.app.update(ALICE, |user| user.is_banned = true).unwrap();
    assert_eq!(site.visit(&format!("POST {link}"), "").await.status(), 403);
    assert_eq!(site.sessions().await, 0);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Chromium; run `cargo xtask test`"]
async fn another_site_cannot_submit_or_frame_a_magic_link_and_its_own_page_names_the_account() {
    let site = Site::new();
    let link = format!("http://{}{}", serve(site.router.clone()).await, site.link("magic").await);
    let trap =
        format!("<form method=post action={link}><button>Win</button></form><iframe src={link}>");
    let trap = serve(Router::new().fallback(axum::response::Html(trap))).await;
    let driver = test_servers::Chromedriver::start();
    let browser = Chromium::start(&driver, "a", &[]);

    browser.open(&format!("http://{trap}"));
    browser.call("POST", "/frame", serde_json::json!({ "id": 0 }));
    assert!(!browser.text().contains("Continue"), "{}", browser.text());
    browser.open(&format!("http://{}", trap.replace("127.0.0.1", "other.test")));
    browser.submit("button");
    assert!(browser.text().contains("another site"), "{}", browser.text());

    browser.open(&link);
    assert_eq!((&*browser.text(), site.sessions().await), ("Continue as alice@shop.example", 0));
    browser.submit("button");
    assert_eq!(browser.text(), "admin");
}
