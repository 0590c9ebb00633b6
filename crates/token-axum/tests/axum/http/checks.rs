//! What each extractor and layer asks of the store.

use std::time::Duration;

use axum::Router;
use axum::routing::get;
use test_store::ScriptedStore;
use token_axum::{AuthLayer, revocation_route};
use token_core::{MemoryRefreshStorage, TokenGenerator, TokenService};

use super::bearer::{ALL, app, ask_with};
use super::support::{FORM, World, editor, generator, post};

struct Statuses {
    /// Of `Auth`, `Option<Auth>`, `AuthLayer` and the guards.
    default: u16,
    live: u16,
    stateless: u16,
}

async fn assert_statuses(tokens: &TokenService, token: &str, expected: Statuses) {
    let app = app(tokens.clone());
    for path in ALL.concat().into_iter().chain(["/has", "/layer/has"]) {
        let reply = ask_with(&app, path, token).await;
        let status = match path.rsplit('/').next() {
            Some("live") => expected.live,
            Some("stateless") => expected.stateless,
            _ => expected.default,
        };
        assert_eq!(reply.status, status, "{path}");
        match status {
            200 => assert_eq!(reply.body, "user:1", "{path}"),
            401 => reply.assert_error(401, "invalid_token"),
            500 => reply.assert_error(500, "server_error"),
            _ => {
                reply.assert_error(503, "temporarily_unavailable");
                assert_eq!(
                    [reply.header("retry-after"), reply.header("www-authenticate")],
                    ["1", ""]
                );
            }
        }
    }
}

const PASSES: Statuses = Statuses { default: 200, live: 200, stateless: 200 };
const HAS_ENDED: Statuses = Statuses { default: 401, live: 401, stateless: 200 };
const IS_FOREIGN: Statuses = Statuses { default: 200, live: 401, stateless: 200 };

/// As an identity provider issues it.
fn with_a_foreign_sid() -> String {
    let mut claims = editor();
    claims.sid = Some("08a5019c-17e1-4977-8f42-65a12843ea02".to_owned());
    generator(Default::default()).generate_token(&claims).unwrap()
}

#[tokio::test]
async fn only_a_stateless_check_misses_a_logout_a_revocation_or_a_change_of_claims() {
    for way in 0..5 {
        let world = World::new();
        let (tokens, token) = (&world.tokens, world.login().await.access_token);
        assert_statuses(tokens, &token, PASSES).await;
        let claims = tokens.verify(&token).unwrap();
        match way {
            0 => _ = tokens.logout(&token).await.unwrap(),
            1 => _ = tokens.logout_everywhere("1", None).await.unwrap(),
            2 => tokens.revoke_access_token(&claims).await.unwrap(),
            3 => _ = tokens.expire_claims("1").await.unwrap(),
            _ => tokens.set_granted_claims(&claims, [("tenant", 7)]).await.unwrap(),
        }
        assert_statuses(tokens, &token, HAS_ENDED).await;
    }
}

#[tokio::test]
async fn a_store_that_is_away_is_neither_a_pass_nor_a_refusal() {
    let world = World::new();
    let sessionless = world.tokens.mint(&editor(), None).unwrap();
    for token in [world.login().await.access_token, sessionless] {
        assert_statuses(&world.away(), &token, Statuses { default: 503, live: 503, ..PASSES })
            .await;
    }
    let foreign = with_a_foreign_sid();
    assert_statuses(&world.away(), &foreign, Statuses { default: 503, ..IS_FOREIGN }).await;
}

#[tokio::test]
async fn without_a_store_only_a_check_that_must_be_live_fails() {
    let validator = generator(Default::default()).validator().unwrap();
    let verifier = TokenService::builder().validator(validator).build().unwrap();
    for token in [World::new().login().await.access_token, with_a_foreign_sid()] {
        assert_statuses(&verifier, &token, Statuses { live: 500, ..PASSES }).await;
    }
}

#[tokio::test]
async fn a_session_that_another_store_holds_counts_as_ended() {
    let token = World::new().login().await.access_token;
    assert_statuses(&World::new().tokens, &token, HAS_ENDED).await;
}

#[tokio::test]
async fn another_issuers_session_passes_until_its_token_is_revoked() {
    let tokens = World::new().tokens;
    let route = Router::new().route("/", revocation_route(tokens.clone()));
    for way in 0..3 {
        let token = with_a_foreign_sid();
        assert_statuses(&tokens, &token, IS_FOREIGN).await;
        match way {
            0 => tokens.revoke_access_token(&tokens.verify(&token).unwrap()).await.unwrap(),
            1 => assert!(tokens.logout(&token).await.unwrap()),
            _ => assert_eq!(post(&route, FORM, format!("token={token}")).await.status, 200),
        }
        assert_statuses(&tokens, &token, HAS_ENDED).await;
    }
}

#[tokio::test]
async fn a_stateless_check_asks_no_store_and_any_other_only_reads_once() {
    let mut store = ScriptedStore::over(&MemoryRefreshStorage::new());
    store.has_load_many = true;
    let tokens = World::new().on(store.clone());
    let token = tokens.login(&editor(), &Default::default()).await.unwrap().access_token;
    let recent = AuthLayer::required(tokens.clone()).recent_login(Duration::MAX);
    let app = app(tokens).route("/recent", get("").route_layer(recent));
    for path in ALL.concat().into_iter().chain(["/recent"]) {
        store.calls();
        assert_eq!(ask_with(&app, path, &token).await.status, 200);
        assert_eq!(store.calls().len(), usize::from(!path.ends_with("stateless")), "{path}");
    }
}

#[tokio::test]
async fn the_demand_for_a_recent_login_is_live_even_on_a_stateless_layer() {
    let world = World::new();
    let layer = AuthLayer::required(world.tokens.clone()).stateless().recent_login(Duration::MAX);
    let (app, pair) = (Router::new().route("/", get("").route_layer(layer)), world.login().await);
    assert_eq!(ask_with(&app, "/", &pair.access_token).await.status, 200);
    world.tokens.logout(&pair.refresh_token).await.unwrap();
    ask_with(&app, "/", &pair.access_token).await.assert_error(401, "invalid_token");
}
