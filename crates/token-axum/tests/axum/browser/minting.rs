//! The layer verifies each access token that it mints, before the token goes into a cookie.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use token_core::{Claims, Error, Refusal, TokenService, TokenValidator};
use token_paseto::{PasetoGenerator, PasetoValidator};

use super::support::*;

/// Fails with each of these errors in turn, in place of accepting a token.
struct Failing(PasetoValidator, Arc<Mutex<VecDeque<Error>>>);

impl TokenValidator for Failing {
    fn validate_token(&self, token: &str) -> Result<Claims, Error> {
        let claims = self.0.validate_token(token)?;
        self.1.lock().unwrap().pop_front().map_or(Ok(claims), Err)
    }
}

/// Whether a login and a refresh each set a cookie, while the next `count` new tokens fail.
fn sets_cookie(count: usize, error: fn() -> Error) -> [bool; 2] {
    let (world, errors) = (World::new(), Arc::new(Mutex::new(VecDeque::new())));
    let generator = PasetoGenerator::with_symmetric_key([1; 32], Default::default());
    let tokens = TokenService::builder()
        .generator(generator.with_clock(world.clock.clone()))
        .validator(Failing(world.validator(), errors.clone()))
        .store(world.store.clone())
        .clock(world.clock.clone());
    let app = world.app_with(tokens.build().unwrap(), |layer| layer);
    let expired = log_in(&app);
    world.wait(2 * LIFE);
    [("POST /login", ""), ("GET /", &expired)].map(|(line, cookie)| {
        *errors.lock().unwrap() = (0..count).map(|_| error()).collect();
        send(&app, line, cookie).cookie().is_some()
    })
}

#[test]
fn a_token_that_lost_a_race_with_a_key_change_or_the_clock_is_minted_once_more() {
    let races: [fn() -> Error; 7] = [
        || Refusal::BadSignature.into(),
        || Refusal::WrongAlgorithm.into(),
        || Refusal::WrongPurpose.into(),
        || Refusal::WrongFormat.into(),
        || Refusal::Expired.into(),
        || Refusal::NotYetValid.into(),
        || Error::Auth("unknown key id".to_owned()),
    ];
    for error in races {
        assert_eq!(sets_cookie(1, error), [true; 2], "{}", error());
        assert_eq!(sets_cookie(2, error), [false; 2], "{}", error());
    }
}

#[test]
fn no_other_failure_mints_a_second_token() {
    let others: [fn() -> Error; 2] = [|| Refusal::WrongAudience.into(), || Error::config("wrong")];
    for error in others {
        assert_eq!(sets_cookie(1, error), [false; 2], "{}", error());
    }
}

#[test]
fn a_request_with_an_api_key_gets_no_cookie_whatever_claims_the_handler_builds() {
    let world = World::new();
    let (tokens, new) = (world.service(1, 0), token_core::NewApiKey::new("script"));
    let key = finish(Box::pin(tokens.create_api_key_for("user:1", &new))).unwrap().secret;
    let reply = send_bearer(&world.app(), "POST /login", &key);
    assert_eq!((reply.status, reply.cookie(), world.sessions().len()), (403, None, 0));
}
