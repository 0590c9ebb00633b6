//! A cookie's tokens are good only in the cookie.

use std::time::Duration;

use token_core::{
    Claims, Clock, Error, EventKind, ManualClock, Remedy, TokenGenerator, TokenService,
    TokenValidator,
};

use super::support::*;

#[test]
fn a_cookies_access_token_is_no_bearer_token_before_or_after_the_logout() {
    let world = World::new();
    let app = world.app();
    let first = log_in(&app);
    world.wait(LIFE);
    let refreshed = send(&app, "GET /", &first).cookie().unwrap();
    for cookie in [log_in(&app), refreshed] {
        for _ in ["signed in", "signed out"] {
            for line in ["GET /", "POST /", "GET /live", "GET /open", "GET /recent"] {
                assert_eq!(send_bearer(&app, line, access_token(&cookie)).status, 401, "{line}");
            }
            send(&app, "POST /logout", &cookie);
        }
    }
}

#[test]
fn a_service_without_a_store_or_a_layer_refuses_it_too() {
    let world = World::new();
    let verifier = TokenService::builder().validator(world.validator()).build().unwrap();
    let error = verifier.verify(access_token(&log_in(&world.app()))).unwrap_err();
    assert!(error.remedy() == Remedy::SignIn && error.to_string().contains("cookie"), "{error}");
}

#[test]
fn a_cookies_refresh_token_is_refused_at_the_refresh_route_and_still_caught_when_spent() {
    let world = World::new();
    let app = world.app();
    let first = log_in(&app);
    world.wait(LIFE);
    let second = send(&app, "GET /", &first).cookie().unwrap();
    for cookie in [&first, &second] {
        let reply = send_refresh(&app, refresh_token(cookie));
        assert!(reply.status == 400 && reply.body.contains("invalid_grant"), "{reply:?}");
    }

    world.wait(LIFE);
    let third = send(&app, "GET /", &second).cookie().unwrap();
    assert_eq!(send_refresh(&app, refresh_token(&first)).status, 400);
    assert_eq!(
        (send(&app, "GET /", &third).status, world.count(EventKind::ReuseDetected)),
        (401, 1)
    );
}

#[test]
fn either_token_of_a_cookie_ends_its_session_at_the_revocation_route() {
    let world = World::new();
    let app = world.app();
    for piece in [access_token, refresh_token] {
        let cookie = log_in(&app);
        assert_eq!(send_revocation(&app, piece(&cookie)).status, 200);
        assert_eq!(send(&app, "GET /", &cookie).status, 401);
    }
}

/// An application's own format, which knows only the public fields of `Claims`.
#[derive(Clone)]
struct Own(ManualClock);

impl TokenGenerator for Own {
    fn generate_token(&self, claims: &Claims) -> Result<String, Error> {
        self.generate_token_with_expiry(claims, self.default_lifetime())
    }

    fn generate_token_with_expiry(&self, claims: &Claims, life: Duration) -> Result<String, Error> {
        let exp = (self.0.now() + life).timestamp();
        let fields = serde_json::json!([claims.sub, claims.sid, exp, claims.custom]);
        Ok(fields.to_string().bytes().map(|byte| format!("{byte:02x}")).collect())
    }

    fn default_lifetime(&self) -> Duration {
        Duration::from_secs(900)
    }
}

impl TokenValidator for Own {
    fn validate_token(&self, token: &str) -> Result<Claims, Error> {
        let byte = |at| u8::from_str_radix(&token[at..at + 2], 16).unwrap();
        let json = Vec::from_iter((0..token.len()).step_by(2).map(byte));
        let mut claims = user(0);
        (claims.sub, claims.sid, claims.exp, claims.custom) =
            serde_json::from_slice(&json).unwrap();
        Ok(claims)
    }
}

#[test]
fn a_handler_sees_only_its_own_claims_and_can_mint_a_bearer_token_from_them() {
    let world = World::new();
    let own = TokenService::builder().generator(Own(world.clock.clone()));
    let own = own.validator(Own(world.clock.clone())).clock(world.clock.clone());
    for tokens in [world.service(1, 0), own.store(world.store.clone()).build().unwrap()] {
        let app = world.app_with(tokens.clone(), |it| it);
        let cookie = log_in(&app);
        assert_eq!(send_bearer(&app, "GET /", access_token(&cookie)).status, 401);

        let claims: Claims =
            serde_json::from_str(&send(&app, "GET /claims", &cookie).body).unwrap();
        assert_eq!(claims.custom, user(0).custom);
        let minted = tokens.mint(&claims, None).unwrap();
        assert_eq!(send_bearer(&app, "GET /live", &minted).status, 200);
        send(&app, "POST /logout", &cookie);
        assert_eq!(send_bearer(&app, "GET /live", &minted).status, 401);
    }
}

#[test]
fn claims_from_a_validator_that_was_called_directly_mint_a_bearer_token_too() {
    let world = World::new();
    let (tokens, cookie) = (world.service(1, 0), log_in(&world.app()));
    let claims = world.validator().validate_token(access_token(&cookie)).unwrap();

    tokens.verify(&tokens.mint(&claims, None).unwrap()).unwrap();
    let pair = finish(Box::pin(tokens.login(&claims, &Default::default()))).unwrap();
    tokens.verify(&pair.access_token).unwrap();
}

/// The claim that marks a cookie's access token must not lock these users out.
#[test]
fn the_room_for_claims_in_a_cookie_does_not_shrink() {
    const LARGEST: usize = 2604;
    let world = World::new();
    let app = world.app();
    let cookie = log_in(&app);
    world.wait(LIFE);
    *world.claims.lock().unwrap() = || Ok(Some(user(LARGEST + 2)));
    assert_eq!(send(&app, "GET /", &cookie).status, 500);
    *world.claims.lock().unwrap() = || Ok(Some(user(LARGEST)));
    // Browsers count the name and the value.
    assert!(send(&app, "GET /", &cookie).cookie().unwrap().len() <= 4093);
}

#[test]
fn another_applications_cookie_signs_nobody_in_and_is_not_harmed() {
    let mut world = World::new();
    let apps = [(None, 1), (Some("shop"), 1), (Some("admin"), 2)].map(|(realm, key)| {
        world.sessions.realm = realm.map(str::to_owned);
        world.app_with(world.service(key, 0), |it| it)
    });
    for (home, away) in [(0, 1), (1, 0), (1, 2), (2, 1), (2, 0)] {
        let cookie = log_in(&apps[home]);
        for _ in ["fresh", "expired"] {
            assert_eq!(
                ["GET /", "POST /"].map(|it| send(&apps[away], it, &cookie).status),
                [401; 2]
            );
            assert_eq!(send(&apps[away], "POST /logout", &cookie).body, "false");
            send(&apps[away], "POST /login", &cookie);
            world.wait(LIFE);
        }
        assert_eq!(send(&apps[home], "GET /", &cookie).status, 200);
    }
}
