//! Two applications on one store, without realms.

use token_core::{EventKind, SessionConfig, TokenService};

use super::support::*;

fn named(world: &World, issuer: &str, audience: &str) -> World {
    let mut world = world.clone();
    (world.tokens.issuer, world.tokens.audience) = (Some(issuer.into()), Some(audience.into()));
    world
}

#[test]
fn neither_takes_the_others_cookies_or_refresh_tokens_nor_ends_its_sessions() {
    let world = World::new();
    let [shop, admin] = ["shop", "admin"].map(|audience| named(&world, "acme", audience));
    let (home, away) = (shop.app(), admin.app_with(admin.service(2, 0), |it| it));
    let cookie = log_in(&home);
    let phone = finish(Box::pin(shop.service(1, 0).login(&user(0), &Default::default()))).unwrap();

    for pause in [0, 2 * LIFE] {
        world.wait(pause);
        let reply = send(&away, "GET /", &cookie);
        assert_eq!((reply.status, reply.cookie()), (401, None));
    }
    assert_eq!(send_refresh(&away, &phone.refresh_token).status, 400);
    assert_eq!(send(&away, "POST /logout", &cookie).body, "false");
    assert_eq!(admin.sessions(), []);
    send(&away, "POST /login", &cookie);

    assert_eq!((shop.sessions().len(), world.count(EventKind::Rotated)), (2, 0));
    assert_eq!(send(&home, "GET /", &cookie).status, 200);
    assert_eq!(send_refresh(&home, &phone.refresh_token).status, 200);
}

#[test]
fn to_accept_anothers_tokens_is_not_to_take_its_cookies() {
    let world = World::new();
    let shop = named(&world, "acme", "shop");
    let cookie = log_in(&shop.app());
    for (other_names, status) in [(vec![], 401), (vec!["shop".to_owned()], 200)] {
        let validator = named(&world, "acme", "orders").validator().with_audiences(["shop"]);
        let mut sessions = SessionConfig::default();
        sessions.other_names = other_names;
        let builder = TokenService::builder().validator(validator.unwrap()).sessions(sessions);
        let orders = builder.store(world.store.clone()).clock(world.clock.clone()).build().unwrap();
        let app = world.app_with(orders, |it| it);
        assert_eq!([0; 3].map(|_| send(&app, "GET /", &cookie).status), [status; 3]);
    }
}

/// The cookie is cleared, so nobody could end its session later.
#[test]
fn a_logout_ends_anothers_session_if_it_verifies_the_cookies_access_token() {
    let world = World::new();
    let cookie = log_in(&named(&world, "acme", "shop").app());
    let mut gateway = world.clone();
    gateway.tokens.audience = Some("shop".into());
    assert_eq!(send(&gateway.app(), "GET /", &cookie).status, 401);
    assert_eq!(send(&gateway.app(), "POST /logout", &cookie).body, "true");
}

#[test]
fn a_browser_stays_signed_in_when_its_application_gets_a_name_and_then_another() {
    let world = World::new();
    let mut renamed = named(&world, "acme.example", "store");
    renamed.sessions.other_names = vec!["acme".into(), "shop".into()];
    let mut cookie = log_in(&world.app());
    for next in [named(&world, "acme", "shop"), renamed] {
        for pause in [1, LIFE] {
            world.wait(pause);
            cookie = send(&next.app(), "GET /", &cookie).cookie().unwrap();
        }
    }
    assert_eq!(world.count(EventKind::Rotated), 2);
}
