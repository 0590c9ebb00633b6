//! Logouts and changes of role, on the example servers and a Turso file.

use std::path::Path;

use chrono::{TimeDelta, Utc};
use serde_json::json;
use tokenwheel::{Algorithm, ClaimsBuilder, Config, ManualClock, TokenService};
use tokio::runtime::Runtime;

use super::process::{Server, configure_for, serve_if_child};

const FORMATS: [Algorithm; 2] = [Algorithm::V4Local, Algorithm::Es256];

/// Logs alice in, this many hours ago.
async fn access_token(config: &Path, hours: i64) -> String {
    let (config, then) = (Config::from_file(config).unwrap(), Utc::now() - TimeDelta::hours(hours));
    let tokens = config.connect_with(|it| it.clock(ManualClock::new(then))).await.unwrap();
    let alice = ClaimsBuilder::new().user("1").role("admin").build().unwrap();
    tokens.login(&alice, &Default::default()).await.unwrap().access_token
}

fn sessions(runtime: &Runtime, tokens: &TokenService) -> usize {
    runtime.block_on(tokens.sessions("user:1")).unwrap().len()
}

#[test]
fn a_busy_server_refuses_a_token_once_another_process_has_ended_or_demoted_its_user() {
    serve_if_child();
    for algorithm in FORMATS {
        let (runtime, (_folder, config)) = (Runtime::new().unwrap(), configure_for(algorithm, ""));
        let server = Server::start(&config);
        let tokens = runtime.block_on(tokenwheel::connect(&config)).unwrap();
        let statuses = |token: &str| ["/me", "/admin"].map(|path| server.get(path, token).0);
        for is_demotion in [false, true] {
            let token = runtime.block_on(access_token(&config, 0));
            (0..10).for_each(|_| assert_eq!(statuses(&token), [200; 2]));
            match is_demotion {
                true => assert_eq!(runtime.block_on(tokens.expire_claims("1")).unwrap(), 1),
                false => assert!(runtime.block_on(tokens.logout(&token)).unwrap()),
            }
            assert_eq!(statuses(&token), [401; 2], "{algorithm}");
        }
    }
}

#[test]
fn an_app_that_slept_for_an_hour_logs_out_at_the_revocation_route() {
    serve_if_child();
    for algorithm in FORMATS {
        let (runtime, (_folder, config)) = (Runtime::new().unwrap(), configure_for(algorithm, ""));
        let (server, token) = (Server::start(&config), runtime.block_on(access_token(&config, 1)));
        let tokens = runtime.block_on(tokenwheel::connect(&config)).unwrap();
        assert_eq!((server.get("/me", &token).0, sessions(&runtime, &tokens)), (401, 1));
        let status = server.call("POST", "/oauth/revoke", "", json!({ "token": token })).0;
        assert_eq!((status, sessions(&runtime, &tokens)), (200, 0), "{algorithm}");
    }
}

#[cfg(feature = "browser")]
#[test]
fn an_app_logs_out_of_the_browser_example_with_its_bearer_token() {
    use crate::browser::{example, serve};

    for algorithm in FORMATS {
        let (runtime, (_folder, config)) = (Runtime::new().unwrap(), configure_for(algorithm, ""));
        let tokens = runtime.block_on(tokenwheel::connect(&config)).unwrap();
        let port = serve(&runtime, example(&tokens, true).0);
        for (hours, before) in [(0, 200), (1, 401)] {
            let token = runtime.block_on(access_token(&config, hours));
            let status = |method: &str, path: &str| {
                let request = ureq::http::Request::builder().method(method);
                let request = request.uri(format!("http://127.0.0.1:{port}{path}"));
                let request = request.header("authorization", format!("Bearer {token}"));
                super::process::send(request.body(()).unwrap()).unwrap().status().as_u16()
            };
            assert_eq!((status("GET", "/api/me"), sessions(&runtime, &tokens)), (before, 1));
            status("POST", "/logout");
            assert_eq!((status("GET", "/api/me"), sessions(&runtime, &tokens)), (401, 0));
        }
    }
}
