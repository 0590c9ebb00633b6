//! The manual's recipes, run as they are printed.

use std::sync::Mutex;

use tokenwheel::{ClaimsBuilder, MemoryRefreshStorage, PasetoGenerator};

include!("login.rs");

#[test]
fn the_manual_prints_the_login_that_is_tested() {
    let manual = include_str!("../../../docs/security.md");
    assert!(manual.contains(&format!("```rust\n{}```", include_str!("login.rs"))));
}

fn account((password_version, role): (u64, &str)) -> Account {
    let claims = ClaimsBuilder::new().user("1").role(role).build().unwrap();
    Account { password_version, claims }
}

/// A change takes two steps: it is saved, and then `logout_everywhere` runs. Each step comes before
/// `login` (0), between that and the second read (1), or after that read (2).
#[tokio::test]
async fn a_login_that_races_a_change_of_password_or_role_leaves_no_session() {
    let generator = PasetoGenerator::with_symmetric_key([7; 32], Default::default());
    let builder = TokenService::builder().validator(generator.validator().unwrap());
    let tokens = builder.generator(generator).store(MemoryRefreshStorage::new()).build().unwrap();

    let orders = [(0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)];
    for (changed, (saved_at, ended_at)) in
        [(2, "admin"), (1, "member")].into_iter().flat_map(|it| orders.map(|order| (it, order)))
    {
        let database = Mutex::new((1, "admin"));
        let read = || account(*database.lock().unwrap());
        let reach = async |moment| {
            if moment == saved_at {
                *database.lock().unwrap() = changed;
            }
            if moment == ended_at {
                tokens.logout_everywhere("user:1", None).await.unwrap();
            }
        };
        let checked = read();
        reach(0).await;
        let read_again = async || {
            reach(1).await;
            Ok(read())
        };
        let outcome = log_in(&tokens, &checked, read_again).await;
        reach(2).await;
        assert_eq!(tokens.sessions("user:1").await.unwrap(), [], "{saved_at} {ended_at}");
        assert_eq!(outcome.is_ok(), saved_at == 2);
    }

    let (checked, away) = (account((1, "admin")), async || Err(Error::unavailable("away")));
    assert!(matches!(log_in(&tokens, &checked, away).await, Err(Error::Unavailable { .. })));
    assert_eq!(tokens.sessions("user:1").await.unwrap(), []);
    let pair = log_in(&tokens, &checked, async || Ok(account((1, "admin")))).await.unwrap();
    tokens.verify_live(&pair.access_token).await.unwrap();
}
