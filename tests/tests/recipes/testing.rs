//! The feature `testing`.

use tokenwheel::{Config, Grant, Refusal, wait_for_end};

use crate::{member, send};

include!("printed/testing.rs");

#[tokio::test]
async fn the_cookie_is_found_under_each_option_and_has_the_grant() {
    let test = TestService::new().grant(Grant::new().claim("tenant", "acme"));
    let layer = || BrowserLayer::new(test.tokens(), current_claims);
    let tenant = async |it: tokenwheel::token_axum::Auth| it.custom["tenant"].to_string();
    for (test, layer) in [
        (test.clone(), layer().insecure_http()),
        (test.clone(), layer().cookie_domain("shop.test").unwrap().cookie_partitioned()),
        (test.clone().cookie_name("shop").unwrap(), layer().cookie_name("shop").unwrap()),
    ] {
        let app = Router::new().route("/", get(tenant)).layer(layer).with_state(test.tokens());
        let cookie = test.cookie(&member()).await.unwrap();
        for _ in 0..3 {
            assert_eq!(send(&app, "GET /", ("cookie", &cookie)).await.body(), r#""acme""#);
            test.advance(Duration::from_secs(3600));
        }
    }
    assert_eq!(test.session(&member()).await.unwrap().grant.unwrap().claims["tenant"], "acme");
}

#[tokio::test]
async fn the_applications_own_config_runs_on_the_tests_clock_and_opens_no_store() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("app.toml");
    std::fs::write(folder.path().join("key"), [7; 32]).unwrap();
    let text = "[auth.paseto]\nkey_path = 'key'\n[auth.tokens]\naccess_token_lifetime_secs = 60\n\
                [auth.sessions]\nrealm = 'shop'";
    std::fs::write(&file, text).unwrap();
    let test =
        TestService::from_builder(Config::from_file(file).unwrap().builder().unwrap()).unwrap();

    let (tokens, bearer) = (test.tokens(), test.bearer(&member()).await.unwrap());
    let token = &bearer["Bearer ".len()..];
    tokens.authenticate(token).await.unwrap();
    test.advance(Duration::from_secs(200));
    assert_eq!(tokens.verify(token).unwrap_err().refusal(), Some(Refusal::Expired));
    assert_eq!(folder.path().read_dir().unwrap().count(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_stream_ends_though_the_tests_clock_stands_still() {
    for reason in [Refusal::StaleClaims, Refusal::SessionEnded, Refusal::SessionExpired] {
        let test = TestService::new();
        let (tokens, bearer) = (test.tokens(), test.bearer(&member()).await.unwrap());
        let mut end = wait_for_end(&tokens, &tokens.verify(&bearer["Bearer ".len()..]).unwrap());
        let mut wait = async || tokio::time::timeout(Duration::from_secs(5), &mut end).await.ok();
        assert!(wait().await.is_none());
        match reason {
            Refusal::StaleClaims => _ = tokens.expire_claims("1").await.unwrap(),
            Refusal::SessionEnded => _ = tokens.logout_everywhere("1", None).await.unwrap(),
            _ => test.advance(Duration::from_secs(8 * 86_400)),
        }
        let refusal = wait().await.expect("it stays open").refusal();
        // The store forgets an expired session.
        assert!([Some(reason), Some(Refusal::UnknownSession)].contains(&refusal), "{refusal:?}");
    }
}
