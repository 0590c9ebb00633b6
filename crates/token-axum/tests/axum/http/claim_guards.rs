//! Routes that require a claim.

use axum::Router;
use axum::http::Request;
use axum::routing::get;
use serde_json::{Value, json};
use token_axum::{Auth, AuthLayer, Guard};
use token_core::ClaimsBuilder;

use super::support::{World, get_with, send};

#[tokio::test]
async fn the_layer_and_a_handler_pass_only_the_value_or_a_list_that_holds_it() {
    let tokens = World::new().tokens;
    let custom = json!({ "mfa": true, "tenant": 7, "amr": ["pwd", "otp"], "weak": "true" });
    let claims = ClaimsBuilder::new().user("1").email("a@example.com").custom_claims(custom);
    let token = tokens.mint(&claims.build().unwrap(), None).unwrap();
    for (name, value, status) in [
        ("mfa", json!(true), 200),
        ("tenant", json!(7), 200),
        ("amr", json!("otp"), 200),
        ("email", json!("a@example.com"), 200),
        ("mfa", json!(false), 403),
        ("tenant", json!("7"), 403),
        ("amr", json!("ot"), 403),
        ("weak", json!(true), 403),
        ("absent", Value::Null, 403),
    ] {
        let layer =
            AuthLayer::optional(tokens.clone()).claim("sub", "user:1").claim(name, value.clone());
        let handler = async move |Auth(claims): Auth| claims.require_claim(name, value);
        for route in [get("").route_layer(layer), get(handler)] {
            let app = Router::new().route("/", route).with_state(tokens.clone());
            assert_eq!(get_with(&app, &token).await.status, status, "{name}");
            assert_eq!(send(&app, Request::get("/"), "").await.status, 401);
        }
    }
}
