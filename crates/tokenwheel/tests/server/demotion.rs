//! Google's OAuth client for Python, which refreshes by itself after a 401.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex};

use axum::Router;
use axum::routing::get;
use tokenwheel::token_axum::{AuthLayer, LiveAuth, refresh_route};
use tokenwheel::{Caller, ClaimsBuilder};

use crate::server::configure;

#[test]
#[ignore = "needs Python packages; run `cargo xtask test`"]
fn an_oauth_client_refreshes_by_itself_after_a_change_of_role() {
    let (runtime, (_folder, config)) = (tokio::runtime::Runtime::new().unwrap(), configure(""));
    let tokens = runtime.block_on(tokenwheel::connect(config)).unwrap();
    let role = Arc::new(Mutex::new("admin"));
    let saved = role.clone();
    let user = move || ClaimsBuilder::new().user("1").role(*saved.lock().unwrap()).build();
    let (admin, web) = (user().unwrap(), Caller::new().client_id("web"));
    let pair = runtime.block_on(tokens.login_with(&admin, &web)).unwrap();

    let admins = AuthLayer::required(tokens.clone()).live().role("admin");
    let app = Router::new()
        .route("/admin", get("welcome").route_layer(admins))
        .route("/roles", get(async |LiveAuth(claims): LiveAuth| claims.roles.join(" ")))
        .route(
            "/token",
            refresh_route(tokens.clone(), move |_| std::future::ready(user().map(Some))),
        )
        .with_state(tokens.clone());
    let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    runtime.spawn(async { axum::serve(listener, app).await });

    let python = std::env::var_os("TOKENWHEEL_TEST_PYTHON").expect("TOKENWHEEL_TEST_PYTHON is set");
    let mut client = Command::new(python)
        .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/interop/refresh_on_401.py"))
        .args([&format!("{url}/token"), &pair.access_token, &pair.refresh_token])
        .env("no_proxy", "*")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut answers = BufReader::new(client.stdout.take().unwrap()).lines();
    let mut get = |path: &str| {
        writeln!(client.stdin.as_mut().unwrap(), "{url}{path}").unwrap();
        answers.next().expect("the client has failed").unwrap()
    };

    assert_eq!(get("/admin"), "200 welcome");
    for (new_role, answer) in
        [("member", r#"403 {"error":"insufficient_scope"}"#), ("admin", "200 welcome")]
    {
        let before = get("/roles");
        *role.lock().unwrap() = new_role;
        assert_eq!(get("/roles"), before);
        assert_eq!(runtime.block_on(tokens.expire_claims("1")).unwrap(), 1);
        assert_eq!([get("/admin"), get("/roles")], [answer, &format!("200 {new_role}")]);
    }
    assert!(client.wait().unwrap().success());
}
