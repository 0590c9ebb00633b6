use axum::http::Request;
use axum::routing::get;
use axum::{Extension, Router};
use chrono::TimeDelta;
use token_axum::{Auth, AuthLayer, AuthRejection, Guard, LiveAuth, StatelessAuth};
use token_core::{TokenService, VerifiedClaims};

use super::support::{Reply, World, send};

const REQUIRED: [&str; 6] =
    ["/auth", "/live", "/stateless", "/layer", "/layer/live", "/layer/stateless"];
const OPTIONAL: [&str; 6] = [
    "/maybe",
    "/maybe/live",
    "/maybe/stateless",
    "/layer/maybe",
    "/layer/maybe/live",
    "/layer/maybe/stateless",
];
pub(super) const ALL: [[&str; 6]; 2] = [REQUIRED, OPTIONAL];

fn who(claims: Option<&VerifiedClaims>) -> String {
    claims.map_or("nobody", |claims| &claims.sub).to_owned()
}

pub(super) fn app(tokens: TokenService) -> Router {
    let behind = |layer: AuthLayer| {
        get(async |claims: Option<Extension<VerifiedClaims>>| who(claims.as_deref())).layer(layer)
    };
    let guarded = |role: &'static str, permission: &'static str| {
        get(move |auth: Auth| async move {
            auth.require_role(role)?;
            auth.require_permission(permission)?;
            Ok::<_, AuthRejection>(who(Some(&auth)))
        })
    };
    let required = AuthLayer::required(tokens.clone());
    let optional = AuthLayer::optional(tokens.clone());
    Router::new()
        .route("/auth", get(async |auth: Auth| who(Some(&auth))))
        .route("/live", get(async |auth: LiveAuth| who(Some(&auth))))
        .route("/maybe", get(async |auth: Option<Auth>| who(auth.as_deref())))
        .route("/maybe/live", get(async |auth: Option<LiveAuth>| who(auth.as_deref())))
        .route("/stateless", get(async |auth: StatelessAuth| who(Some(&auth))))
        .route("/maybe/stateless", get(async |auth: Option<StatelessAuth>| who(auth.as_deref())))
        .route("/layer/stateless", behind(required.clone().stateless()))
        .route("/layer/maybe/stateless", behind(optional.clone().stateless()))
        .route("/layer", behind(required.clone()))
        .route("/layer/live", behind(required.clone().live()))
        .route("/layer/maybe", behind(optional.clone()))
        .route("/layer/maybe/live", behind(optional.clone().live()))
        .route("/has", guarded("editor", "write"))
        .route("/lacks/role", guarded("admin", "write"))
        .route("/lacks/permission", guarded("editor", "editor"))
        .route("/layer/has", behind(required.clone().role("editor").permission("write")))
        .route("/layer/lacks/role", behind(optional.clone().role("editor").role("admin")))
        .route("/layer/lacks/permission", behind(optional.permission("write").permission("editor")))
        .with_state(tokens)
}

async fn ask(app: &Router, path: &str, authorization: &[&[u8]]) -> Reply {
    let request = authorization
        .iter()
        .fold(Request::get(path), |request, value| request.header("authorization", *value));
    send(app, request, ()).await
}

pub(super) async fn ask_with(app: &Router, path: &str, token: &str) -> Reply {
    ask(app, path, &[format!("Bearer {token}").as_bytes()]).await
}

#[tokio::test]
async fn a_good_token_passes_with_bearer_in_any_letter_case() {
    let world = World::new();
    let (app, token) = (app(world.tokens.clone()), world.login().await.access_token);
    for path in ALL.concat() {
        for scheme in ["Bearer ", "bearer ", "BEARER   "] {
            let reply = ask(&app, path, &[format!("{scheme}{token} ").as_bytes()]).await;
            assert_eq!((reply.status, &*reply.body), (200, "user:1"), "{path} {scheme}");
        }
    }
}

#[tokio::test]
async fn without_a_bearer_token_the_challenge_has_no_error_code() {
    let app = app(World::new().tokens);
    for headers in [&[][..], &[&b"Basic YTpi"[..]], &[b"Bearerish x"], &[b""]] {
        for path in REQUIRED.into_iter().chain(["/layer/lacks/role", "/layer/lacks/permission"]) {
            let reply = ask(&app, path, headers).await;
            let challenge = reply.header("www-authenticate");
            assert_eq!((reply.status, challenge), (401, r#"Bearer realm="api""#), "{path}");
        }
        for path in OPTIONAL {
            assert_eq!(ask(&app, path, headers).await.body, "nobody", "{path}");
        }
    }
}

#[tokio::test]
async fn every_bad_token_gets_the_same_401_even_where_none_is_needed() {
    let world = World::new();
    let (app, pair) = (app(world.tokens.clone()), world.login().await);
    world.clock.advance(TimeDelta::hours(1));

    let expired = ask_with(&app, "/auth", &pair.access_token).await;
    expired.assert_error(401, "invalid_token");
    assert_eq!(expired.header("www-authenticate"), r#"Bearer error="invalid_token""#);
    for path in ALL.concat() {
        for token in [&*pair.access_token, &pair.refresh_token, "", "a b", &"a".repeat(20_000)] {
            assert_eq!(ask_with(&app, path, token).await, expired, "{path}");
        }
        assert_eq!(ask(&app, path, &[b"Bearer \xff"]).await, expired, "{path}");
    }
}

#[tokio::test]
async fn two_authorization_headers_are_a_bad_request() {
    let world = World::new();
    let good = format!("Bearer {}", world.login().await.access_token);
    let reply = ask(&app(world.tokens), "/maybe", &[good.as_bytes(), b"Bearer other"]).await;
    reply.assert_error(400, "invalid_request");
}

#[tokio::test]
async fn a_guard_demands_every_role_and_permission() {
    let world = World::new();
    let (app, token) = (app(world.tokens.clone()), world.login().await.access_token);
    for prefix in ["", "/layer"] {
        assert_eq!(ask_with(&app, &format!("{prefix}/has"), &token).await.body, "user:1");
        for lack in ["role", "permission"] {
            let reply = ask_with(&app, &format!("{prefix}/lacks/{lack}"), &token).await;
            reply.assert_error(403, "insufficient_scope");
            assert_eq!(reply.header("www-authenticate"), r#"Bearer error="insufficient_scope""#);
        }
    }
}
