//! Several applications on one store, without realms. They share a key here, so only their names keep
//! them apart.

use token_core::*;

use crate::support::*;

type Names = (Option<&'static str>, Option<&'static str>);

const SHOP: Names = (Some("shop"), Some("api"));

fn service_with(world: &World, (issuer, audience): Names, sessions: SessionConfig) -> TokenService {
    let names = Application { issuer: issuer.map(Into::into), audience: audience.map(Into::into) };
    world.builder().application(names).sessions(sessions).build().unwrap()
}

fn service(world: &World, names: Names) -> TokenService {
    service_with(world, names, SessionConfig::default())
}

fn knows(service: &TokenService) -> bool {
    !ready(service.sessions("user:1")).unwrap().is_empty()
}

#[test]
fn a_service_that_differs_in_a_name_neither_finds_nor_harms_a_session() {
    let strangers = [
        (Some("shop"), Some("admin")),
        (Some("Shop"), Some("api")),
        (Some("api"), Some("shop")),
        (Some("shop"), None),
        (None, Some("api")),
        (None, None),
    ];
    for names in strangers {
        let (world, mut one_each) = (World::new(), SessionConfig::default());
        one_each.max_per_user = Some(1);
        let (home, away) = (service(&world, SHOP), service_with(&world, names, one_each));
        let spent = login(&home).unwrap();
        let pair = refresh(&home, &spent).unwrap();
        let id = home.verify(&pair.access_token).unwrap().into_claims().sid.unwrap();

        for pair in [&pair, &spent] {
            assert_eq!(refusal(refresh(&away, pair)), Refusal::UnknownSession);
        }
        assert!(!knows(&away));
        assert!(!ready(away.revoke_session("1", &id)).unwrap());
        login(&away).unwrap();
        refresh(&home, &pair).unwrap();
    }
}

/// As a service does that accepts the shop's tokens by `issuers` or `audiences`.
#[test]
fn a_bearer_token_that_verifies_is_checked_live_and_no_logout_ends_too_little() {
    let endings: [fn(&TokenService, &TokenPair); 5] = [
        |orders, pair| assert!(ready(orders.logout(&pair.access_token)).unwrap()),
        |orders, pair| assert!(ready(orders.logout(&pair.refresh_token)).unwrap()),
        |orders, _| assert_eq!(ready(orders.logout_everywhere("1", None)).unwrap(), 1),
        |orders, _| assert_eq!(ready(orders.expire_claims("1")).unwrap(), 1),
        |orders, pair| {
            let caller = Caller::new().replaces(&orders.verify(&pair.access_token).unwrap());
            ready(orders.login_with(&claims_of("user:1"), &caller)).unwrap();
        },
    ];
    for end in endings {
        let world = World::new();
        let (shop, orders) = (service(&world, SHOP), service(&world, (Some("orders"), None)));
        let pair = login(&shop).unwrap();
        ready(orders.verify_live(&pair.access_token)).unwrap();
        end(&orders, &pair);
        assert!([shop, orders].iter().all(|it| ready(it.verify_live(&pair.access_token)).is_err()));
    }
}

#[test]
fn a_session_without_names_matches_any_until_its_next_rotation_records_them() {
    for before in [(None, None), (Some(" "), Some(""))] {
        let world = World::new();
        let (old, named) = (service(&world, before), service(&world, SHOP));
        let pair = login(&old).unwrap();
        assert!(knows(&old) && knows(&named));
        refresh(&named, &pair).unwrap();
        assert!(!knows(&old) && knows(&named));
    }
}

#[test]
fn adding_a_second_name_signs_nobody_out_even_in_a_rolling_deploy() {
    for before in [(Some("shop"), None), (None, Some("api"))] {
        let world = World::new();
        let instances = [service(&world, SHOP), service(&world, before)];
        let mut pair = login(&instances[1]).unwrap();
        for instance in instances.iter().cycle().take(4) {
            pair = refresh(instance, &pair).unwrap();
        }
    }
}

#[test]
fn of_two_applications_that_race_for_a_nameless_session_one_gets_it_and_it_goes_on() {
    let world = World::new();
    let [shop, blog] = ["shop", "blog"].map(|it| world.builder().application(it).build().unwrap());
    let (pair, mut won) = (login(&world.service()).unwrap(), None);
    let lost = ready(blog.refresh(&pair.refresh_token, |session| {
        won = refresh(&shop, &pair).ok();
        same_claims(session)
    }));
    assert_eq!(refusal(lost), Refusal::UnknownSession);
    refresh(&shop, &won.unwrap()).unwrap();
}

#[test]
fn other_names_let_an_application_be_renamed_and_change_no_recorded_name() {
    let world = World::new();
    let renamed = |other_names: &[&str]| {
        let mut sessions = SessionConfig::default();
        sessions.other_names = other_names.iter().map(|it| it.to_string()).collect();
        service_with(&world, (Some("store"), Some("api.v2")), sessions)
    };
    let pair = login(&service(&world, SHOP)).unwrap();
    assert!(!knows(&renamed(&["shop"])) && !knows(&renamed(&["api"])));
    let pair = refresh(&renamed(&["api", "shop"]), &pair).unwrap();
    assert!(!knows(&renamed(&[])));
    refresh(&service(&world, SHOP), &pair).unwrap();
}

#[test]
fn with_a_realm_the_realm_alone_decides() {
    let (world, mut sessions) = (World::new(), SessionConfig::default());
    sessions.realm = Some("a".into());
    let mut pair = login(&service_with(&world, SHOP, sessions.clone())).unwrap();
    for names in [(Some("blog"), None), (None, None), SHOP] {
        pair = refresh(&service_with(&world, names, sessions.clone()), &pair).unwrap();
    }
    assert!(!knows(&service(&world, SHOP)));
}
