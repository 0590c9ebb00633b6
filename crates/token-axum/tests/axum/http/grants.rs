//! Scopes at the refresh route, and the guards for a scope and for a recent login.

use std::time::Duration;

use axum::Router;
use axum::http::Request;
use axum::routing::get;
use chrono::TimeDelta;
use serde_json::json;
use token_axum::{Auth, AuthLayer, AuthRejection, Guard, refresh_route};
use token_core::{Caller, Error, Grant, TokenPair};

use super::support::{FORM, Reply, World, editor, get_with, post, send};

async fn login(world: &World, scope: &str) -> TokenPair {
    world
        .tokens
        .login_with(&editor(), &Caller::new().grant(Grant::new().scope(scope)))
        .await
        .unwrap()
}

fn refresher(world: &World, own_scope: Option<&'static str>) -> Router {
    let load = move |_| async move {
        let mut claims = editor();
        claims.custom.extend(own_scope.map(|scope| ("scope".to_owned(), scope.into())));
        Ok::<_, Error>(Some(claims))
    };
    Router::new().route("/", refresh_route(world.tokens.clone(), load))
}

async fn refresh(app: &Router, pair: &TokenPair, more: &str) -> Reply {
    post(app, FORM, format!("grant_type=refresh_token&refresh_token={}{more}", pair.refresh_token))
        .await
}

#[tokio::test]
async fn the_answer_states_the_scope_that_the_token_has() {
    let world = World::new();
    for (own, asked, scope) in [
        (None, "", "a b c"),
        (None, "&scope=", "a b c"),
        (None, "&scope=c+a", "a c"),
        (Some("b c d"), "&scope=a%20b", "b"),
    ] {
        let answer =
            refresh(&refresher(&world, own), &login(&world, "a b c").await, asked).await.json();
        let claims = world.tokens.verify(answer["access_token"].as_str().unwrap()).unwrap();
        assert_eq!([&answer["scope"], &claims.custom["scope"]], [scope; 2]);
    }
}

#[tokio::test]
async fn without_a_grant_the_answer_never_implies_the_scope_that_was_asked_for() {
    let world = World::new();
    for (own, asked, scope) in [
        (None, "", None),
        (None, "&scope=", None),
        (None, "&scope=admin", Some("")),
        (None, "&scope=a&scope=b", Some("")),
        (Some("a b"), "", Some("a b")),
        (Some("a b"), "&scope=a", Some("a b")),
    ] {
        let reply = refresh(&refresher(&world, own), &world.login().await, asked).await;
        assert_eq!((reply.status, reply.json()["scope"].as_str()), (200, scope), "{asked}");
    }
}

#[tokio::test]
async fn a_bad_scope_spends_nothing_and_is_ignored_without_a_grant() {
    let world = World::new();
    let (app, granted) = (refresher(&world, Some("a")), login(&world, "a b").await);
    for asked in ["&scope=a+c", "&scope=A", "&scope=a%00", "&scope=a&scope=b"] {
        refresh(&app, &granted, asked).await.assert_error(400, "invalid_scope");
        let reply = refresh(&app, &world.login().await, asked).await;
        assert_eq!((reply.status, reply.json()["scope"].as_str()), (200, Some("a")));
    }
    for (pair, status) in [(&granted, 400), (&world.login().await, 200)] {
        let token = &pair.refresh_token;
        let body = json!({ "grant_type": "refresh_token", "refresh_token": token, "scope": ["a"] });
        assert_eq!(post(&app, "application/json", body.to_string()).await.status, status);
    }
    assert_eq!(refresh(&app, &granted, "").await.status, 200);
}

#[tokio::test]
async fn a_missing_scope_is_named_in_the_challenge() {
    let world = World::new();
    let layer = AuthLayer::optional(world.tokens.clone()).scope("read").scope("write");
    let handler =
        async |Auth(claims)| -> Result<(), AuthRejection> { claims.require_scope("read write") };
    for route in [get("").route_layer(layer), get(handler)] {
        let app = Router::new().route("/", route).with_state(world.tokens.clone());
        assert_eq!(
            get_with(&app, &login(&world, "write x read").await.access_token).await.status,
            200
        );
        assert_eq!(send(&app, Request::get("/"), "").await.status, 401);
        for pair in [login(&world, "read writer").await, world.login().await] {
            let reply = get_with(&app, &pair.access_token).await;
            reply.assert_error(403, "insufficient_scope");
            let challenge = r#"Bearer error="insufficient_scope", scope="read write""#;
            assert_eq!(reply.header("www-authenticate"), challenge);
        }
    }
}

#[tokio::test]
async fn an_old_login_is_asked_to_authenticate_again() {
    let world = World::new();
    let app = |tokens| {
        let layer = AuthLayer::optional(tokens).recent_login(Duration::from_secs(300));
        Router::new().route("/", get("").route_layer(layer))
    };
    let (app, away) = (app(world.tokens.clone()), app(world.away()));
    let (kept, ended) = (world.login().await.access_token, world.login().await.access_token);
    world.tokens.logout(&ended).await.unwrap();
    assert_eq!(get_with(&app, &kept).await.status, 200);
    assert_eq!(get_with(&away, &kept).await.status, 503);
    get_with(&app, &ended).await.assert_error(401, "invalid_token");

    world.clock.advance(TimeDelta::seconds(301));
    for token in [kept, world.tokens.mint(&editor(), None).unwrap()] {
        let reply = get_with(&app, &token).await;
        reply.assert_error(401, "insufficient_user_authentication");
        let challenge = r#"Bearer error="insufficient_user_authentication", max_age="300""#;
        assert_eq!(reply.header("www-authenticate"), challenge);
    }
}
