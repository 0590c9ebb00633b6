//! Puts text into a session's record as its state. A state that is not read must be a configuration
//! error. One that is read must bind the tokens and come back the same after a refresh, unless
//! minting refuses a grant that no login would have taken.
#![no_main]

mod shared;

use std::sync::Arc;

use shared::{clock, ready, same_user, service, user};
use tokenwheel::store::{Call, RecordStore};
use tokenwheel::{Caller, Clock, Error, MemoryRefreshStorage, Remedy};

libfuzzer_sys::fuzz_target!(|state: &str| {
    let (store, clock) = (Arc::new(MemoryRefreshStorage::new()), clock());
    let (tokens, call) = (service(store.clone(), &clock), Call::at(clock.now()));
    let pair = ready(tokens.login(&user(), &Default::default())).unwrap();
    let mut record = ready(store.list(call, "user:1")).unwrap().remove(0);
    // In format 4 the token's hash is the first value.
    record.state = state.replace("HASH", record.state.split('"').nth(3).unwrap());
    assert!(ready(store.swap(call, &record.id, &record.secret_hash, &record)).unwrap());

    let grant = || ready(tokens.sessions("user:1")).map(|mut all| all.remove(0).grant);
    let before = match grant() {
        Ok(grant) => grant,
        Err(error) => return assert_eq!(error.remedy(), Remedy::FixConfiguration),
    };
    match ready(tokens.refresh(&pair.refresh_token, same_user)) {
        Err(Error::InvalidInput(_)) => {
            let caller = Caller::new().grant(before.unwrap());
            ready(tokens.login_with(&user(), &caller)).unwrap_err();
        }
        Err(error) => assert_eq!(error.remedy(), Remedy::SignIn, "{error}"),
        Ok(pair) => {
            assert_eq!(grant().unwrap(), before);
            let claims = ready(tokens.verify_live(&pair.access_token)).unwrap();
            let mut granted = before.unwrap_or_default();
            // A granted scope wins over a claim of that name.
            granted.claims.retain(|name, _| name != "scope" || granted.scope.is_none());
            assert!(granted.claims.iter().all(|(name, value)| claims.custom[name] == *value));
            assert!(granted.max_lifetime_secs.is_none_or(|most| pair.expires_in <= most));
        }
    }
});
