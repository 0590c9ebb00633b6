//! A logout by an access token that has expired: only the expiry is forgiven.

use chrono::{TimeDelta, Utc};
use tokenwheel::{
    Algorithm, GeneratedKey, ManualClock, MemoryRefreshStorage, Refusal, TokenService,
};

use super::{Site, refusal, shared_key, table, user};

const ALGORITHMS: [Algorithm; 4] =
    [Algorithm::V4Local, Algorithm::V4Public, Algorithm::Es256, Algorithm::Hs256];

const OURS: &str = "issuer = 'shop'\naudience = 'api'";

/// Services on one store and one clock.
fn services(algorithm: Algorithm) -> (ManualClock, impl Fn(&str, &str) -> TokenService) {
    let (site, store, clock) =
        (Site::new(), MemoryRefreshStorage::new(), ManualClock::new(Utc::now()));
    site.write_key("key", shared_key(algorithm));
    site.write_key("other", &GeneratedKey::new(algorithm).unwrap());
    (clock.clone(), move |key, settings| {
        let builder = site.config(&(table(algorithm, key) + settings)).builder().unwrap();
        builder.store(store.clone()).clock(clock.clone()).build().unwrap()
    })
}

#[tokio::test]
async fn it_ends_the_session_and_the_token_stays_expired() {
    for (algorithm, is_cached) in ALGORITHMS.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        let (clock, service) = services(algorithm);
        let tokens = service("key", OURS);
        let token = tokens.login(&user(), &Default::default()).await.unwrap().access_token;
        if is_cached {
            tokens.verify(&token).unwrap();
        }
        clock.advance(TimeDelta::hours(1));
        assert!(tokens.logout(&token).await.unwrap(), "{algorithm}");
        assert_eq!(tokens.sessions("123").await.unwrap(), []);
        assert_eq!(refusal(&tokens, &token), Some(Refusal::Expired), "{algorithm}");
    }
}

#[tokio::test]
async fn a_token_that_is_forged_or_for_another_service_ends_nothing() {
    for algorithm in ALGORITHMS {
        let (clock, service) = services(algorithm);
        let tokens = service("key", OURS);
        let token = tokens.login(&user(), &Default::default()).await.unwrap().access_token;
        let mut claims = user();
        claims.sid = tokens.verify(&token).unwrap().into_claims().sid;
        for (key, settings, expected) in [
            ("other", OURS, Refusal::BadSignature),
            ("key", "issuer = 'blog'\naudience = 'api'", Refusal::WrongIssuer),
            ("key", "issuer = 'shop'\naudience = 'orders'", Refusal::WrongAudience),
        ] {
            let token = service(key, settings).mint(&claims, None).unwrap();
            for _ in ["fresh", "expired"] {
                let refusal = tokens.logout(&token).await.unwrap_err().refusal();
                assert_eq!(refusal, Some(expected), "{algorithm}");
                clock.advance(TimeDelta::hours(1));
            }
        }
        assert_eq!(tokens.sessions("123").await.unwrap().len(), 1);
    }
}
