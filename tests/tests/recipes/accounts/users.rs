//! Demoting, banning and deleting a user.

use super::*;

/// The answers to an admin's cookie, bearer token and API key.
async fn sign_in(site: &Site) -> impl AsyncFn() -> [String; 3] {
    let admin = site.alice().claims().unwrap();
    let (cookie, bearer) = (site.test.cookie(&admin).await, site.test.bearer(&admin).await);
    let (cookie, bearer, key) = (cookie.unwrap(), bearer.unwrap(), site.key().await);
    let answers = async move || {
        let read = async |credential| site.read("/reports", credential).await;
        [read(&cookie).await, read(&bearer).await, read(&key).await]
    };
    assert_eq!(answers().await, ["admin"; 3]);
    answers
}

#[tokio::test]
async fn a_demoted_browser_and_key_have_the_new_role_and_an_api_client_must_refresh() {
    let site = Site::new();
    let answers = sign_in(&site).await;
    for (role, status, after) in
        [("member", 403, ["admin"; 3]), ("admin", 200, ["member", "401", "member"])]
    {
        let caller = ClaimsBuilder::new().user("2").role(role).build().unwrap();
        let bearer = site.test.bearer(&caller).await.unwrap();
        let reply = site.send("POST /users/user:1/demote", ("authorization", &bearer), "").await;
        assert_eq!(reply.status(), status);
        assert_eq!(answers().await, after);
    }
}

#[tokio::test]
async fn a_ban_ends_each_session_and_key_and_the_callback_refuses_one_that_raced_it() {
    let site = Site::new();
    let answers = sign_in(&site).await;
    assert_eq!(ban(&site.app, ALICE).await.unwrap(), 3);
    assert_eq!(answers().await, ["401"; 3]);
    let raced = site.test.session(&crate::member()).await.unwrap();
    assert_eq!(site.app.clone().current_claims(raced).await.unwrap(), None);
}

#[tokio::test]
async fn a_deleted_user_has_no_way_in_and_no_record_left() {
    let site = Site::new();
    let (answers, link) = (sign_in(&site).await, site.link("magic").await);
    ticket_for(&site.app, &site.alice()).await.unwrap();
    let bob = ClaimsBuilder::new().user("2").role("member").build().unwrap();
    let bob = site.test.bearer(&bob).await.unwrap();

    // The second time is a retry after an error.
    for _ in 0..2 {
        delete_user(&site.app, ALICE).await.unwrap();
        assert_eq!(answers().await, ["401"; 3]);
    }
    assert_eq!(site.visit(&format!("POST {link}"), "").await.status(), 401);
    assert_eq!(site.app.tokens.erase(ALICE).await.unwrap(), 0);
    assert_eq!(site.read("/", &bob).await, "member");
}
