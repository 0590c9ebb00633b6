use std::io;

use axum::http::Request;
use axum::{BoxError, Extension, Router};
use chrono::TimeDelta;
use serde_json::json;
use token_axum::{AuthenticatedClient, refresh_route};
use token_core::{Claims, ClaimsBuilder, Error, TokenService};

use super::support::{FORM, Reply, World, editor, post, send};

type Answer = fn() -> Result<Option<Claims>, BoxError>;

fn answering(tokens: &TokenService, answer: Answer) -> Router {
    Router::new().route("/", refresh_route(tokens.clone(), move |_| async move { answer() }))
}

fn app(tokens: &TokenService) -> Router {
    answering(tokens, || Ok(Some(editor())))
}

fn form(token: &str) -> String {
    format!("grant_type=refresh_token&refresh_token={token}")
}

async fn refresh(app: &Router, token: &str) -> Reply {
    post(app, FORM, form(token)).await
}

#[tokio::test]
async fn a_form_or_json_buys_a_pair_that_no_cache_may_keep() {
    let world = World::new();
    let (app, first) = (app(&world.tokens), world.login().await.refresh_token);
    let reply = post(&app, &format!("{FORM}; charset=UTF-8"), form(&first) + "&scope=a&x=1").await;
    assert_eq!((reply.header("cache-control"), reply.header("pragma")), ("no-store", "no-cache"));
    assert_eq!(reply.header("content-type"), "application/json");

    let second = &reply.json()["refresh_token"];
    assert_ne!(*second, first);
    let body = json!({ "grant_type": "refresh_token", "refresh_token": second, "client_id": null });
    let pair = post(&app, "Application/JSON", body.to_string()).await.json();
    assert_eq!((&pair["token_type"], &pair["expires_in"]), (&json!("Bearer"), &json!(900)));
    world.tokens.verify_live(pair["access_token"].as_str().unwrap()).await.unwrap();
}

#[tokio::test]
async fn every_kind_of_dead_token_gets_the_same_answer() {
    let world = World::new();
    let app = app(&world.tokens);
    let expired = world.login().await.refresh_token;
    world.clock.advance(TimeDelta::days(8));
    let (spent, ended) = (world.login().await.refresh_token, world.login().await);
    assert_eq!(refresh(&app, &spent).await.status, 200);
    world.clock.advance(TimeDelta::seconds(11));
    world.tokens.logout(&ended.refresh_token).await.unwrap();
    let bound = world.login_for("web").await.refresh_token;
    let unknown = World::new().login().await.refresh_token;

    let malformed = refresh(&app, "%FF%00").await;
    malformed.assert_error(400, "invalid_grant");
    assert_eq!(malformed.header("cache-control"), "no-store");
    for token in [expired, spent, ended.refresh_token, ended.access_token, bound, unknown] {
        assert_eq!(refresh(&app, &token).await, malformed);
    }

    let live = world.login().await.refresh_token;
    let refusals: [Answer; 2] = [|| Ok(None), || Err(Error::Auth("banned".into()).into())];
    for answer in refusals {
        assert_eq!(refresh(&answering(&world.tokens, answer), &live).await, malformed);
    }
}

#[tokio::test]
async fn a_bound_session_refreshes_only_for_its_client() {
    let world = World::new();
    let (app, form) = (app(&world.tokens), form(&world.login_for("a b").await.refresh_token));
    for other in ["", "&client_id=", "&client_id=web"] {
        post(&app, FORM, format!("{form}{other}")).await.assert_error(400, "invalid_grant");
    }
    assert_eq!(post(&app, FORM, format!("{form}&client_id=a+b")).await.status, 200);
}

#[tokio::test]
async fn an_authenticated_client_cannot_speak_for_another() {
    let world = World::new();
    let form = form(&world.login_for("web").await.refresh_token);
    let app = |id: &str| app(&world.tokens).layer(Extension(AuthenticatedClient(id.to_owned())));

    post(&app("tv"), FORM, form.clone()).await.assert_error(400, "invalid_grant");
    let claimed = post(&app("tv"), FORM, format!("{form}&client_id=web")).await;
    claimed.assert_error(400, "invalid_request");
    assert_eq!(post(&app("web"), FORM, form).await.status, 200);
}

#[tokio::test]
async fn a_bad_request_says_so_and_spends_nothing() {
    let world = World::new();
    let (app, token) = (app(&world.tokens), world.login().await.refresh_token);
    let (good, json) = (form(&token), "application/json");
    for (content_type, body) in [
        (FORM, format!("refresh_token={token}")),
        (FORM, form("")),
        (FORM, format!("{good}&refresh_token={token}")),
        (FORM, format!("{good}&client_id=%00")),
        (FORM, format!("{good}&client_id={}", "a".repeat(256))),
        ("text/plain", good.clone()),
        (json, good.clone()),
        (json, json!(["refresh_token", token]).to_string()),
        (json, json!({ "grant_type": "refresh_token", "refresh_token": 7 }).to_string()),
    ] {
        let reply = post(&app, content_type, body).await;
        reply.assert_error(400, "invalid_request");
        assert!(!reply.body.contains(&token));
    }
    let password = post(&app, FORM, format!("grant_type=password&refresh_token={token}")).await;
    password.assert_error(400, "unsupported_grant_type");

    let in_query = Request::post(format!("/?{good}")).header("content-type", FORM);
    send(&app, in_query, ()).await.assert_error(400, "invalid_request");
    assert_eq!(send(&app, Request::get(format!("/?{good}")), ()).await.status, 405);

    let padded = |length: usize| format!("{:x<length$}", good.clone() + "&x=");
    post(&app, FORM, padded(32 * 1024 + 1)).await.assert_error(413, "invalid_request");
    assert_eq!(post(&app, FORM, padded(32 * 1024)).await.status, 200);
}

#[tokio::test]
async fn a_failure_on_the_servers_side_signs_nobody_out() {
    let world = World::new();
    let token = world.login().await.refresh_token;
    refresh(&app(&world.away()), &token).await.assert_error(503, "temporarily_unavailable");

    let down = answering(&world.tokens, || Err(io::Error::other("users are down").into()));
    let reply = refresh(&down, &token).await;
    reply.assert_error(503, "temporarily_unavailable");
    assert!(!reply.body.contains("users"));

    let confused = answering(&world.tokens, || Ok(Some(ClaimsBuilder::new().user("2").build()?)));
    refresh(&confused, &token).await.assert_error(500, "server_error");
    assert_eq!(refresh(&app(&world.tokens), &token).await.status, 200);
}

#[tokio::test]
async fn a_refresh_records_the_device() {
    let world = World::new();
    let request = Request::post("/").header("content-type", FORM).header("user-agent", "phone/2");
    send(&app(&world.tokens), request, form(&world.login().await.refresh_token)).await;
    let sessions = world.tokens.sessions("user:1").await.unwrap();
    assert_eq!(sessions[0].metadata.user_agent.as_deref(), Some("phone/2"));
}

#[tokio::test]
async fn a_client_id_in_a_basic_header_counts_unless_the_body_has_one() {
    use base64::prelude::*;

    let world = World::new();
    for (client, login, body, status) in [
        ("app", "app:", "", 200),
        ("app", "app:unchecked", "", 200),
        ("my app&co", "my+app%26co:", "", 200),
        ("urn:app", "urn:app:", "", 200),
        ("app", "staging:password", "&client_id=app", 200),
        ("app", "other:", "", 400),
        ("app", "app:", "&client_id=other", 400),
    ] {
        let token = world.login_for(client).await.refresh_token;
        let request = Request::post("/").header("content-type", FORM);
        let request =
            request.header("authorization", format!("Basic {}", BASE64_STANDARD.encode(login)));
        assert_eq!(
            send(&app(&world.tokens), request, form(&token) + body).await.status,
            status,
            "{login}"
        );
    }
}
