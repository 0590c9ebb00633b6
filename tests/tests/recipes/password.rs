//! A login that races a change of password or role.

use std::sync::Mutex;

use tokenwheel::ClaimsBuilder;

include!("printed/login.rs");

fn account((password_version, role): (u64, &str)) -> Account {
    let claims = ClaimsBuilder::new().user("1").role(role).build().unwrap();
    Account { password_version, claims }
}

/// A change takes two steps: it is saved, and then the service is told. Each step comes before
/// `login` (0), between that and the second read (1), or after that read (2).
const ORDERS: [(u8, u8); 6] = [(0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)];

async fn race(
    tokens: &TokenService,
    changed: (u64, &str),
    (saved_at, told_at): (u8, u8),
    tell: impl AsyncFn() -> Result<u64, Error>,
) -> Result<TokenPair, Error> {
    let database = Mutex::new((1, "admin"));
    let read = || account(*database.lock().unwrap());
    let reach = async |moment| {
        if moment == saved_at {
            *database.lock().unwrap() = changed;
        }
        if moment == told_at {
            tell().await.unwrap();
        }
    };
    let checked = read();
    reach(0).await;
    let read_again = async || {
        reach(1).await;
        Ok(read())
    };
    let outcome = log_in(tokens, &checked, read_again).await;
    reach(2).await;
    outcome
}

#[tokio::test]
async fn a_login_that_races_expire_claims_leaves_no_token_with_the_old_role() {
    let tokens = crate::service();
    for order in ORDERS {
        match race(&tokens, (1, "member"), order, async || tokens.expire_claims("1").await).await {
            Ok(pair) => _ = tokens.verify_live(&pair.access_token).await.unwrap_err(),
            Err(error) => assert!(order != (2, 2) && matches!(error, Error::Auth(_))),
        }
    }
}

#[tokio::test]
async fn a_login_that_races_a_change_of_password_or_role_leaves_no_session() {
    let tokens = crate::service();
    for (changed, (saved_at, ended_at)) in
        [(2, "admin"), (1, "member")].into_iter().flat_map(|it| ORDERS.map(|order| (it, order)))
    {
        let end = async || tokens.logout_everywhere("user:1", None).await;
        let outcome = race(&tokens, changed, (saved_at, ended_at), end).await;
        assert_eq!(tokens.sessions("user:1").await.unwrap(), [], "{saved_at} {ended_at}");
        assert_eq!(outcome.is_ok(), saved_at == 2);
    }

    let (checked, away) = (account((1, "admin")), async || Err(Error::unavailable("away")));
    assert!(matches!(log_in(&tokens, &checked, away).await, Err(Error::Unavailable { .. })));
    assert_eq!(tokens.sessions("user:1").await.unwrap(), []);
    let pair = log_in(&tokens, &checked, async || Ok(account((1, "admin")))).await.unwrap();
    tokens.verify_live(&pair.access_token).await.unwrap();
}

pub(crate) mod change {
    use axum::{Router, routing::post};
    use tokenwheel::testing::TestService;
    use tokenwheel::token_axum::BrowserLayer;

    use crate::{member, send};

    include!("printed/change_password.rs");

    pub(crate) fn route() -> axum::routing::MethodRouter<TokenService> {
        post(change_password)
    }

    #[tokio::test]
    async fn only_the_new_cookie_outlives_a_change_of_password() {
        let test = TestService::new();
        let layer = BrowserLayer::new(test.tokens(), async |_| Ok::<_, AuthRejection>(None));
        let app = Router::new().route("/", post(change_password).get(async |_: Auth| ()));
        let app = app.layer(layer).with_state(test.tokens());
        let (own, other) =
            (test.cookie(&member()).await.unwrap(), test.cookie(&member()).await.unwrap());

        let reply = send(&app, "POST /", ("cookie", &own)).await;
        let new = reply.headers()["set-cookie"].to_str().unwrap().split(';').next().unwrap();
        for (cookie, status) in [(&*own, 401), (&other, 401), (new, 200)] {
            assert_eq!(send(&app, "GET /", ("cookie", cookie)).await.status(), status);
        }
    }
}

mod hashing {
    include!("printed/argon2.rs");

    #[test]
    fn only_the_right_password_fits_its_hash() {
        let stored = hash("correct horse").unwrap();
        assert!(is_correct("correct horse", &stored) && !is_correct("Correct horse", &stored));
    }
}
