//! Scripts that call the example server with API keys.

use std::path::Path;

use chrono::{DateTime, TimeDelta, Utc};
use serde_json::{Value, json};
use tokenwheel::{ClaimsBuilder, Config, ManualClock, NewApiKey, TokenService};
use tokio::runtime::Runtime;
use ureq::http::Request;

use super::process::{Server, configure, send, serve_if_child};

/// The key's secret, and the path that revokes it.
pub(super) fn create(server: &Server, token: &str, wanted: Value) -> (String, String) {
    let (status, key) = server.call("POST", "/api-keys", token, wanted);
    assert_eq!(status, 200, "{key}");
    let [secret, id] = ["secret", "id"].map(|name| key[name].as_str().unwrap());
    (secret.to_owned(), format!("/api-keys/{id}"))
}

fn statuses(server: &Server, key: &str) -> [u16; 2] {
    ["/me", "/admin"].map(|path| server.get(path, key).0)
}

fn connect(config: &Path) -> (Runtime, TokenService) {
    let runtime = Runtime::new().unwrap();
    let tokens = runtime.block_on(tokenwheel::connect(config)).unwrap();
    (runtime, tokens)
}

#[test]
fn a_user_creates_lists_and_revokes_a_key_and_sees_its_secret_once() {
    serve_if_child();
    let (_folder, config) = configure("");
    let server = Server::start(&config);
    let [alice, bob] = ["alice", "bob"].map(|name| server.login(name).0);
    let request = Request::post(format!("http://{}/api-keys", server.address))
        .header("authorization", format!("Bearer {alice}"))
        .header("content-type", "application/json");
    let reply = send(request.body(r#"{"name": "ci", "lifetime_secs": 3600}"#).unwrap()).unwrap();
    assert_eq!(reply.headers()["cache-control"], "no-store");
    let mut created: Value = serde_json::from_slice(reply.body()).unwrap();
    let key = created.as_object_mut().unwrap().remove("secret").unwrap();
    let (key, path) =
        (key.as_str().unwrap(), format!("/api-keys/{}", created["id"].as_str().unwrap()));
    let time = |name: &str| created[name].as_str().unwrap().parse::<DateTime<Utc>>().unwrap();
    assert!(matches!((time("expires_at") - time("created_at")).num_minutes(), 59 | 60));

    assert_eq!(server.get("/api-keys", &alice), (200, json!([created])));
    assert_eq!(server.get("/api-keys", &bob), (200, json!([])));
    assert_eq!(server.get("/me", key).1["username"], "alice");
    assert_eq!(server.get("/devices", &alice).1["sessions"].as_array().unwrap().len(), 1);

    for (user, status, after) in [(&bob, 404, 200), (&alice, 204, 401), (&alice, 404, 401)] {
        assert_eq!(server.call("DELETE", &path, user, Value::Null).0, status);
        assert_eq!(statuses(&server, key), [after; 2]);
    }

    let (key, _) = create(&server, &alice, json!({ "name": "a thief's" }));
    assert_eq!(server.call("DELETE", "/devices", &alice, Value::Null).1, json!({ "ended": 2 }));
    assert_eq!(statuses(&server, &key), [401; 2]);
}

#[test]
fn a_key_has_no_more_than_its_scope_and_its_owners_role() {
    serve_if_child();
    let (_folder, config) = configure("");
    let server = Server::start(&config);
    let [alice, bob] = ["alice", "bob"].map(|name| server.login(name).0);
    for (user, scope, expected) in [
        (&alice, None, [200, 200]),
        (&alice, Some("read"), [200, 403]),
        (&alice, Some("admin"), [403, 200]),
        (&alice, Some("read admin"), [200, 200]),
        (&alice, Some("other"), [403, 403]),
        (&bob, None, [200, 403]),
        (&bob, Some("read admin"), [200, 403]),
    ] {
        let (key, _) = create(&server, user, json!({ "name": "ci", "scope": scope }));
        assert_eq!(statuses(&server, &key), expected, "{scope:?}");
    }
}

#[test]
fn bad_input_a_narrower_login_and_an_old_one_make_no_key() {
    serve_if_child();
    let (_folder, config) = configure("");
    let (server, runtime) = (Server::start(&config), Runtime::new().unwrap());
    let alice = server.login("alice").0;
    let login = json!({ "username": "alice", "password": "alice-password", "scope": "read" });
    let reader = server.call("POST", "/login", "", login).1["access_token"].take();
    let old = runtime.block_on(async {
        let then = ManualClock::new(Utc::now() - TimeDelta::minutes(11));
        let tokens = Config::from_file(&config)?.connect_with(|it| it.clock(then)).await?;
        tokens.login(&ClaimsBuilder::new().user("1").build()?, &Default::default()).await
    });
    let (reader, old) = (reader.as_str().unwrap(), old.unwrap().access_token);

    for (user, wanted, status) in [
        ("", json!({ "name": "ci" }), 401),
        (&alice, json!({ "name": "" }), 400),
        (&alice, json!({ "name": "ci", "lifetime_secs": 0 }), 400),
        (&alice, json!({ "name": "ci", "lifetime_secs": u64::MAX }), 400),
        (&alice, json!({ "name": "ci", "scope": "\"" }), 400),
        (&alice, json!({ "name": "ci", "scopes": "read" }), 422),
        (reader, json!({ "name": "ci" }), 400),
        (reader, json!({ "name": "ci", "scope": "admin" }), 400),
        (&old, json!({ "name": "ci" }), 401),
    ] {
        assert_eq!(server.call("POST", "/api-keys", user, wanted.clone()).0, status, "{wanted}");
    }
    assert_eq!(server.get("/api-keys", &old), (200, json!([])));
}

#[test]
fn a_key_from_another_program_passes_only_if_that_has_the_same_store() {
    serve_if_child();
    let [(_here, config), (_there, foreign)] = [(); 2].map(|()| configure(""));
    let server = Server::start(&config);
    for (config, subject, status) in
        [(&config, "user:1", 200), (&config, "user:404", 401), (&foreign, "user:1", 401)]
    {
        let (runtime, tokens) = connect(config);
        let key = runtime.block_on(tokens.create_api_key_for(subject, &NewApiKey::new("ci")));
        assert_eq!(statuses(&server, &key.unwrap().secret), [status; 2], "{subject}");
    }
}

#[test]
fn a_demoted_users_key_has_lost_the_role_on_another_instance_when_expire_claims_returns() {
    serve_if_child();
    let (_folder, config) = configure("");
    let (mut server, (runtime, tokens)) = (Server::start(&config), connect(&config));
    let (key, _) = create(&server, &server.login("alice").0, json!({ "name": "ci" }));
    assert_eq!(statuses(&server, &key), [200; 2]);

    server.demote("1");
    (0..10).for_each(|_| assert_eq!(statuses(&server, &key), [200; 2], "its claims are kept"));
    runtime.block_on(tokens.expire_claims("1")).unwrap();
    assert_eq!([server.get("/admin", &key).0, server.get("/me", &key).0], [403, 200]);
}

#[test]
fn a_key_manages_no_account_and_is_no_refresh_token() {
    serve_if_child();
    let (_folder, config) = configure("");
    let server = Server::start(&config);
    let (alice, _) = server.login("alice");
    let (key, path) = create(&server, &alice, json!({ "name": "ci" }));
    let device = format!("/devices/{}", server.get("/me", &alice).1["sid"].as_str().unwrap());

    assert_eq!(server.call("POST", "/api-keys", &key, json!({ "name": "more" })).0, 401);
    assert_eq!(["/api-keys", "/devices"].map(|path| server.get(path, &key).0), [401; 2]);
    for path in [&path, "/devices", &device] {
        assert_eq!(server.call("DELETE", path, &key, Value::Null).0, 401, "{path}");
    }
    assert_eq!(server.refresh_as_another_program(&key), "invalid_grant");
    assert_eq!([statuses(&server, &key), statuses(&server, &alice)], [[200; 2]; 2]);
}

#[cfg(feature = "browser")]
#[test]
fn a_key_gets_no_session_cookie_key_or_password_from_an_example_that_takes_keys_everywhere() {
    use tokenwheel::Session;
    use tokenwheel::token_axum::ApiKeyLayer;

    use crate::browser::{example, serve};
    use crate::users::Users;

    let (_folder, config) = configure("");
    let (runtime, tokens) = connect(&config);
    let load = async |it: Session| ClaimsBuilder::new().subject(it.subject).build().map(Some);
    let [api, site] = [
        super::app::router(tokens.clone(), Users::demo().unwrap().into()),
        example(&tokens, true).0,
    ]
    .map(|router| serve(&runtime, router.layer(ApiKeyLayer::new(tokens.clone(), load))));
    let key = runtime.block_on(tokens.create_api_key_for("user:1", &NewApiKey::new("ci")));
    let key = key.unwrap().secret;

    let form = "application/x-www-form-urlencoded";
    let (login, json) = (json!({ "username": "alice", "password": key }), "application/json");
    let refresh = format!("grant_type=refresh_token&refresh_token={key}");
    for (port, line, kind, body, status) in [
        (api, "GET /api-keys", json, String::new(), 200),
        (api, "POST /api-keys", json, json!({ "name": "more" }).to_string(), 401),
        (api, "POST /login", json, login.to_string(), 401),
        (api, "POST /oauth/token", form, refresh, 400),
        (site, "GET /api/me", form, String::new(), 200),
        (site, "POST /login", form, format!("username=alice&password={key}"), 401),
        (site, "POST /reset", form, format!("token={key}&password=a-thiefs-password"), 410),
        (site, "POST /login", form, "username=alice&password=a-thiefs-password".to_owned(), 401),
    ] {
        let (method, path) = line.split_once(' ').unwrap();
        let request = Request::builder().method(method).header("content-type", kind);
        let request = request.uri(format!("http://127.0.0.1:{port}{path}"));
        let request = request.header("authorization", format!("Bearer {key}"));
        let reply = send(request.body(body).unwrap()).unwrap();
        assert_eq!(reply.status(), status, "{line}");
        assert_eq!(reply.headers().get("set-cookie"), None, "{line}");
    }
    assert_eq!(runtime.block_on(tokens.sessions("1")).unwrap(), []);
    assert_eq!(runtime.block_on(tokens.api_keys("1")).unwrap().len(), 1);
}
