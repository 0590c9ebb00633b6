//! Personal access tokens, and that a key gets no further in any other recipe.

use serde_json::Value;
use tokenwheel::{ApiKeyVerifier, Refusal};

use super::*;
use crate::{logout, password, tenant, verifier};

#[tokio::test]
async fn a_recent_login_creates_lists_and_revokes_a_key_that_is_good_only_for_reports() {
    let site = Site::new();
    let log_in = async |id| site.test.cookie(&ClaimsBuilder::new().user(id).build()?).await;
    let (old, create) = (log_in("1").await.unwrap(), r#"{"name": "ci"}"#);
    site.test.advance(Duration::from_secs(601));
    assert_eq!(site.send("POST /keys", ("cookie", &old), create).await.status(), 401);

    let (alice, bob) = (log_in("1").await.unwrap(), log_in("2").await.unwrap());
    let reply = site.send("POST /keys", ("cookie", &alice), create).await;
    assert!(reply.headers()["cache-control"].to_str().unwrap().contains("no-store"));
    let created: Value = serde_json::from_str(reply.body()).unwrap();
    let [secret, id] = ["secret", "id"].map(|name| created[name].as_str().unwrap());
    let (key, list) = (format!("Bearer {secret}"), site.read("/keys", &alice).await);
    assert!(list.contains(id) && !list.contains(secret), "{list}");
    assert_eq!([site.read("/keys", &bob).await, site.read("/", &key).await], ["[]", "401"]);

    for (user, status, after) in [(&bob, 404, "admin"), (&alice, 204, "401")] {
        let reply = site.send(&format!("DELETE /keys/{id}"), ("cookie", user), "").await;
        assert_eq!(reply.status(), status);
        assert_eq!(site.read("/reports", &key).await, after);
    }
}

mod grants {
    include!("../getting_started/grants.rs");

    #[tokio::test]
    async fn only_a_recent_login_impersonates_and_only_for_15_minutes() {
        let manual = include_str!("../../../../docs/getting-started.md");
        assert!(manual.contains(include_str!("../getting_started/grants.rs")));
        let site = super::Site::new();
        let (tokens, bob) = (&site.app.tokens, tokenwheel::ClaimsBuilder::new().user("2").build());
        let (bob, pair) = (bob.unwrap(), remember(tokens, &crate::member()).await.unwrap());
        let (_, key) = super::verified_key(&site).await;
        impersonate(tokens, &key, &bob).await.unwrap_err();
        assert_eq!(tokens.sessions("2").await.unwrap(), []);

        let admin = tokens.verify(&pair.access_token).unwrap();
        assert_eq!(impersonate(tokens, &admin, &bob).await.unwrap().refresh_expires_in, 900);
    }
}

/// A key's `Authorization` header, and its claims.
async fn verified_key(site: &Site) -> (String, tokenwheel::VerifiedClaims) {
    let (app, key) = (site.app.clone(), site.key().await);
    let keys = ApiKeyVerifier::new(app.tokens.clone(), move |it| app.clone().current_claims(it));
    let claims = keys.verify(&key["Bearer ".len()..]).await.unwrap();
    (key, claims)
}

#[tokio::test]
async fn a_key_gets_no_session_cookie_key_or_password_where_every_route_takes_keys() {
    let site = Site::new();
    let (tokens, (key, claims)) = (site.test.tokens(), verified_key(&site).await);
    let layer =
        || BrowserLayer::new(tokens.clone(), async |_| Ok::<_, Error>(Some(crate::member())));
    let switch = async |browser: Browser| {
        Ok::<_, AuthRejection>(browser.set_granted_claims([("tenant", "acme")]).await.map(drop)?)
    };
    let more = Router::new().route("/password", password::change::route());
    let more = more.route("/switch", post(switch)).layer(layer()).with_state(tokens.clone());
    let site = site.with_keys_everywhere(more.merge(logout::routes(tokens.clone(), layer())));

    let (secret, id) = (&key["Bearer ".len()..], claims.sid.as_ref().unwrap());
    for bearer in [&key, &verifier::header_for(&tokens, &claims)] {
        assert_eq!(site.read("/", bearer).await, "admin");
        for (line, body, status) in [
            ("POST /password", "", 403),
            ("POST /switch", "", 401),
            ("POST /keys", r#"{"name": "more"}"#, 401),
            ("GET /keys", "", 401),
            (&format!("DELETE /keys/{id}"), "", 401),
            (&format!("POST /magic/{secret}"), "", 401),
            (&format!("POST /reset/{secret}"), &format!("password={PASSWORD}"), 401),
            ("POST /code", &format!("ticket={secret}&code={CODE}"), 401),
            ("POST /logout", "", 200),
        ] {
            let reply = site.send(line, ("authorization", bearer), body).await;
            assert_eq!((reply.status().as_u16(), cookie_of(&reply)), (status, None), "{line}");
        }
    }

    let refused = tenant::switch_to_acme(&tokens, &claims).await.unwrap_err();
    assert!(matches!(refused, AuthRejection::Service(Error::Refused(Refusal::NotALogin))));
    for refused in [site.test.bearer(&claims).await, site.test.cookie(&claims).await] {
        assert_eq!(refused.unwrap_err().refusal(), Some(Refusal::NotALogin));
    }
    assert_eq!((site.sessions().await, site.alice().password_version), (0, 0));
    assert_eq!(tokens.api_keys(ALICE).await.unwrap().len(), 1);
}
