//! Where an API key is accepted, and where it is not.

use std::time::Duration;

use axum::Router;
use axum::routing::{MethodRouter, get};
use token_axum::{
    ApiKeyLayer, Auth, AuthLayer, AuthRejection, LiveAuth, StatelessAuth, refresh_route,
    revocation_route,
};
use token_core::{Claims, Error, Grant, NewApiKey, NewOneTimeToken, Session, TokenService};

use super::support::{FORM, World, editor, get_with, post};

async fn load(_: Session) -> Result<Option<Claims>, Error> {
    Ok(Some(editor()))
}

async fn key(world: &World, grant: Grant) -> String {
    let new = NewApiKey::new("script").grant(grant);
    world.tokens.create_api_key_for("user:1", &new).await.unwrap().secret
}

fn protected(tokens: &TokenService) -> [Router; 5] {
    let routes: [MethodRouter<TokenService>; 5] = [
        get(async |it: Auth| it.is_api_key().to_string()),
        get(async |it: LiveAuth| it.is_api_key().to_string()),
        get(async |it: StatelessAuth| it.is_api_key().to_string()),
        get(async |it: Option<Auth>| it.unwrap().is_api_key().to_string()),
        get(async |it: Auth| it.is_api_key().to_string())
            .route_layer(AuthLayer::required(tokens.clone()).role("editor")),
    ];
    routes.map(|route| Router::new().route("/", route).with_state(tokens.clone()))
}

#[tokio::test]
async fn a_key_passes_only_beneath_the_layer_and_until_it_is_revoked() {
    let world = World::new();
    let tokens = &world.tokens;
    for app in protected(tokens) {
        let (key, pair) = (key(&world, Grant::new()).await, world.login().await);
        let link = tokens.issue_one_time_token_for("user:1", &NewOneTimeToken::new("login")).await;
        get_with(&app, &key).await.assert_error(401, "invalid_token");

        let app = app.layer(ApiKeyLayer::new(tokens.clone(), load));
        assert_eq!(get_with(&app, &key).await.body, "true");
        assert_eq!(get_with(&app, &pair.access_token).await.body, "false");
        for other in [&pair.refresh_token, &link.unwrap(), &key[..key.len() - 1].to_owned()] {
            get_with(&app, other).await.assert_error(401, "invalid_token");
        }
        tokens.logout_everywhere("1", None).await.unwrap();
        get_with(&app, &key).await.assert_error(401, "invalid_token");
    }
}

#[tokio::test]
async fn one_applications_layer_lets_no_key_into_anothers_routes() {
    let (shop, admin) = (World::new(), World::new());
    let key = key(&shop, Grant::new()).await;
    for app in protected(&admin.tokens) {
        let app = app.layer(ApiKeyLayer::new(shop.tokens.clone(), load));
        get_with(&app, &key).await.assert_error(401, "invalid_token");
    }
}

#[tokio::test]
async fn a_scope_that_the_layer_does_not_name_and_a_call_that_needs_a_login_are_forbidden() {
    let world = World::new();
    let (tokens, layer) = (world.tokens.clone(), ApiKeyLayer::new(world.tokens.clone(), load));
    let (reader, free) =
        (key(&world, Grant::new().scope("read")).await, key(&world, Grant::new()).await);
    let [app, ..] = protected(&tokens);
    for layer in [layer.clone(), layer.clone().scope("write")] {
        get_with(&app.clone().layer(layer), &reader).await.assert_error(403, "insufficient_scope");
    }
    assert_eq!(get_with(&app.layer(layer.clone().scope("read")), &reader).await.status, 200);

    let beneath = |route| {
        Router::new().route("/", route).layer(layer.clone()).with_state(world.tokens.clone())
    };
    let recent = AuthLayer::required(tokens.clone()).recent_login(Duration::from_secs(60));
    let reply = get_with(&beneath(get("").route_layer(recent)), &free).await;
    reply.assert_error(401, "insufficient_user_authentication");
    let create = async move |Auth(user): Auth| {
        Ok::<_, AuthRejection>(tokens.create_api_key(&user, &NewApiKey::new("more")).await?.secret)
    };
    get_with(&beneath(get(create)), &free).await.assert_error(403, "insufficient_scope");
}

#[tokio::test]
async fn the_oauth_routes_neither_take_a_key_or_a_link_nor_claim_to_have_revoked_it() {
    let world = World::new();
    let (tokens, new) = (&world.tokens, NewOneTimeToken::new("login"));
    let at = |route| Router::new().route("/", route).layer(ApiKeyLayer::new(tokens.clone(), load));
    let link = tokens.issue_one_time_token_for("user:1", &new).await.unwrap();
    for token in [key(&world, Grant::new()).await, link] {
        let body = format!("grant_type=refresh_token&refresh_token={token}&token={token}");
        let reply = post(&at(refresh_route(tokens.clone(), load)), FORM, body.clone()).await;
        reply.assert_error(400, "invalid_grant");
        let reply = post(&at(revocation_route(tokens.clone())), FORM, body).await;
        reply.assert_error(400, "unsupported_token_type");
    }
}

#[tokio::test]
async fn an_outage_is_503() {
    let world = World::new();
    let (key, away) = (key(&world, Grant::new()).await, world.away());
    for app in protected(&away) {
        let reply = get_with(&app.layer(ApiKeyLayer::new(away.clone(), load)), &key).await;
        reply.assert_error(503, "temporarily_unavailable");
    }
}
