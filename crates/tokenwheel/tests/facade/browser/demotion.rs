//! A change of role, and a switch of tenant, on a site that has roles and tenants.

use std::sync::{Arc, Mutex};

use axum::Router;
use axum::response::{Html, Redirect};
use axum::routing::{get, post};
use tokenwheel::token_axum::{Auth, AuthLayer, AuthRejection, Browser, BrowserLayer};
use tokenwheel::{Claims, ClaimsBuilder, Error, EventKind};

use super::{Site, serve};

async fn home(Auth(claims): Auth) -> Html<String> {
    let (role, tenant) = (&claims.roles[0], claims.custom_claim_as::<String>("tenant"));
    Html(format!(
        "<h1>{role} in {}</h1><a href=/admin>Admin</a>
        <form method=post action=/switch><button>Switch</button></form>",
        tenant.as_deref().unwrap_or("no tenant")
    ))
}

async fn switch(browser: Browser) -> Result<Redirect, AuthRejection> {
    browser.set_granted_claims([("tenant", "acme")]).await?;
    Ok(Redirect::to("/"))
}

#[test]
#[ignore = "needs Chromium; run `cargo xtask test`"]
fn an_admins_next_click_is_refused_and_they_stay_signed_in() {
    let (site, role) = (Site::start(), Arc::new(Mutex::new("admin")));
    let saved = role.clone();
    let user = move || -> Result<Claims, Error> {
        ClaimsBuilder::new().user("1").role(*saved.lock().unwrap()).build()
    };
    let admin = user().unwrap();
    let log_in = async move |browser: Browser| {
        Ok::<_, AuthRejection>(browser.login(&admin).await.map(|()| Redirect::to("/"))?)
    };
    let layer =
        BrowserLayer::new(site.tokens.clone(), move |_| std::future::ready(user().map(Some)));
    let admins = AuthLayer::required(site.tokens.clone()).role("admin");
    let app = Router::new()
        .route("/", get(home))
        .route("/admin", get(Html("<a href=/admin?page=2>Secrets</a>")).route_layer(admins))
        .route("/login", get(Html("<form method=post><button>Log in</button></form>")).post(log_in))
        .route("/switch", post(switch))
        .layer(layer.login_page("/login").unwrap())
        .with_state(site.tokens.clone());
    let url = format!("http://127.0.0.1:{}", serve(&site.runtime, app));

    let browser = site.browser("a", &[]);
    browser.open(&url);
    browser.submit("button");
    assert!(browser.text().contains("admin in no tenant"));
    browser.submit("a");
    assert_eq!(browser.text(), "Secrets");

    *role.lock().unwrap() = "member";
    site.runtime.block_on(site.tokens.expire_claims("1")).unwrap();
    browser.submit("a");
    assert!(browser.text().contains("insufficient_scope"), "{}", browser.text());
    browser.open(&url);
    assert!(browser.text().contains("member in no tenant"));

    browser.submit("button");
    assert!(browser.text().contains("member in acme"));
    // The browser took both new cookies, or the layer would have had to renew them again.
    assert_eq!([EventKind::LoggedIn, EventKind::Renewed].map(|kind| site.count(kind)), [1, 2]);
}
