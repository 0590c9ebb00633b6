//! The example server, over loopback sockets.

#[path = "../../../examples/server/api_keys.rs"]
mod api_keys;
#[path = "../../../examples/server/app.rs"]
mod app;
mod demotion;
mod events;
mod jwks;
mod logout;
mod oauth_client;
mod process;
mod python;
mod retries;
mod scripts;

use oauth_client::{refresh, refresh_for, revoke};
use oauth2::TokenResponse;
use oauth2::basic::BasicErrorResponseType::{Extension, InvalidGrant, InvalidScope};
use process::{Server, configure, serve_if_child};
use serde_json::{Value, json};
use tokenwheel::{PasetoValidator, TokenValidator};

#[test]
fn an_oauth_client_refreshes_revokes_and_without_a_grace_period_is_refused_a_retry() {
    serve_if_child();
    let (_folder, config) = configure("[auth.sessions]\nreuse_grace_secs = 0");
    let server = Server::start(&config);

    let (_, first) = server.login("alice");
    let (access, second) = refresh(&server, &first).unwrap();
    assert_eq!(server.get("/admin", &access), (200, json!({ "admin": "alice" })));
    assert_eq!(refresh(&server, &first), Err(InvalidGrant));
    assert_eq!(refresh(&server, &second), Err(InvalidGrant));
    assert_eq!(server.get("/admin", &access).0, 401);

    let (access, token) = refresh(&server, &server.login("alice").1).unwrap();
    revoke(&server, &token);
    assert_eq!(server.get("/admin", &access).0, 401);
    assert_eq!(refresh(&server, &token), Err(InvalidGrant));
}

#[test]
fn an_oauth_client_narrows_its_scope_and_is_refused_a_wider_one() {
    serve_if_child();
    let (_folder, config) = configure("");
    let server = Server::start(&config);
    let login = json!({ "username": "bob", "password": "bob-password", "scope": "read write" });
    let pair = server.call("POST", "/login", "", login).1;
    let token = pair["refresh_token"].as_str().unwrap();

    assert_eq!(refresh_for(&server, token, &["read", "admin"]).unwrap_err(), InvalidScope);
    let narrow = refresh_for(&server, token, &["read"]).unwrap();
    assert_eq!(json!(narrow.scopes()), json!(["read"]));
    assert_eq!(server.get("/me", narrow.access_token().secret()).1["scope"], "read");
    let whole = refresh_for(&server, narrow.refresh_token().unwrap().secret(), &[]).unwrap();
    assert_eq!(json!(whole.scopes()), json!(["read", "write"]));
}

#[test]
fn an_oauth_client_learns_that_it_did_not_get_a_scope_that_was_never_granted() {
    serve_if_child();
    let (_folder, config) = configure("");
    let server = Server::start(&config);
    let pair = refresh_for(&server, &server.login("bob").1, &["admin"]).unwrap();
    let stated = pair.scopes().expect("no scope means the one that was asked for");
    assert!(stated.iter().all(|name| name.is_empty()), "{stated:?}");
}

#[test]
#[ignore = "needs simple-oauth2 from npm; run `cargo xtask test`"]
fn an_oauth_client_that_parses_every_reply_as_json_revokes() {
    serve_if_child();
    let (_folder, config) = configure("");
    let server = Server::start(&config);
    let (access, token) = server.login("alice");
    let output = std::process::Command::new("node")
        .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/interop/revoke.cjs"))
        .args([format!("http://{}", server.address), token])
        .env("NODE_PATH", std::env::var_os("TOKENWHEEL_TEST_NODE_MODULES").unwrap())
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert_eq!(server.get("/me", &access).0, 401);
}

#[test]
fn a_user_logs_in_and_manages_devices() {
    serve_if_child();
    let (_folder, config) = configure("");
    let server = Server::start(&config);
    let delete = |path: &str, token: &str| server.call("DELETE", path, token, Value::Null);

    for (name, password) in [("bob", "alice-password"), ("nobody", "alice-password")] {
        let login = json!({ "username": name, "password": password });
        assert_eq!(server.call("POST", "/login", "", login).0, 401, "{name}");
    }
    let [laptop, phone, tablet, alice] =
        ["bob", "bob", "bob", "alice"].map(|name| server.login(name).0);
    assert_eq!(server.get("/me", &laptop).1["username"], "bob");
    assert_eq!((server.get("/me", "").0, server.get("/admin", &laptop).0), (401, 403));

    let jwks = server.get("/.well-known/jwks.json", "").1.to_string();
    let elsewhere = PasetoValidator::from_jwks(jwks).unwrap();
    assert_eq!(elsewhere.validate_token(&laptop).unwrap().sub, "user:2");

    let devices = server.get("/devices", &phone).1;
    let sessions = devices["sessions"].as_array().unwrap();
    assert_eq!(sessions.len(), 3);
    assert_eq!(sessions[0]["metadata"]["user_agent"], "tests/1");
    assert_eq!(sessions[0]["metadata"]["ip_address"], "127.0.0.1");

    let the_phone = format!("/devices/{}", devices["current"].as_str().unwrap());
    assert_eq!(delete(&the_phone, &alice).0, 404);
    assert_eq!(delete(&the_phone, &laptop).0, 204);
    assert_eq!(server.get("/devices", &phone).0, 401);

    assert_eq!(delete("/devices", &laptop), (200, json!({ "ended": 2 })));
    assert_eq!((server.get("/devices", &tablet).0, server.get("/devices", &alice).0), (401, 200));
}

#[test]
#[ignore = "needs PostgreSQL; run `cargo xtask test`"]
fn two_servers_on_one_postgres_catch_a_reuse_between_them() {
    serve_if_child();
    let postgres = test_servers::Postgres::start();
    let (_folder, config) = configure(&format!(
        "issuer = 'shop'\n[auth.storage]\nurl = '{}'\ntimeout_ms = 3000",
        postgres.url()
    ));
    let [one, other] = [(); 2].map(|()| Server::start(&config));

    let ((_, stolen), (_, bystander)) = (one.login("alice"), one.login("alice"));
    let (access, successor) = refresh(&one, &stolen).unwrap();
    assert_eq!(other.get("/admin", &access).0, 200);
    assert_eq!(other.refresh_as_another_program(&stolen), "invalid_grant");
    assert_eq!(one.get("/admin", &access).0, 401);
    assert_eq!(refresh(&one, &successor), Err(InvalidGrant));

    // The other session outlives both the reuse and an outage.
    postgres.kill();
    assert_eq!(refresh(&other, &bystander), Err(Extension("temporarily_unavailable".to_owned())));
    postgres.restart();
    refresh(&other, &bystander).unwrap();
}
