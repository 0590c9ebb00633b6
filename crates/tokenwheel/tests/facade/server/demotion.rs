//! Google's OAuth client for Python, which refreshes by itself after a 401.

use std::sync::{Arc, Mutex};

use axum::Router;
use axum::routing::get;
use tokenwheel::token_axum::{Auth, AuthLayer, refresh_route};
use tokenwheel::{Caller, ClaimsBuilder};

use super::process::configure;
use super::python::Script;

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

    let admins = AuthLayer::required(tokens.clone()).role("admin");
    let app = Router::new()
        .route("/admin", get("welcome").route_layer(admins))
        .route("/roles", get(async |Auth(claims): Auth| claims.roles.join(" ")))
        .route(
            "/token",
            refresh_route(tokens.clone(), move |_| std::future::ready(user().map(Some))),
        )
        .with_state(tokens.clone());
    let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    runtime.spawn(async { axum::serve(listener, app).await });

    let arguments = [&*format!("{url}/token"), &pair.access_token, &pair.refresh_token];
    let mut client = Script::start("refresh_on_401.py", &arguments);
    let mut get = |path: &str| client.ask(&format!("{url}{path}")).expect("the client has failed");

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
    assert!(client.finish());
}
