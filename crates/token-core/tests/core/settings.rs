//! Settings and parts, and what each changes.

use serde_json::json;
use token_core::*;

use crate::support::*;

#[test]
fn a_pair_is_an_oauth_token_response() {
    let pair = TokenPair::new("a".into(), "r".into(), 900, 604_800);
    let expected = json!({
        "access_token": "a", "token_type": "Bearer", "expires_in": 900,
        "refresh_token": "r", "refresh_expires_in": 604_800,
    });
    assert_eq!(serde_json::to_value(pair).unwrap(), expected);
}

#[test]
fn with_refresh_tokens_off_none_is_issued_or_serialized() {
    let format = World::new().format();
    let builder = TokenService::builder().generator(format.clone()).validator(format);
    let off = RefreshTokenConfig { enabled: false, ..Default::default() };
    let service = builder.refresh_tokens(off).build().unwrap();

    let pair = login(&service).unwrap();
    let expected =
        json!({"access_token": pair.access_token, "token_type": "Bearer", "expires_in": 900});
    assert_eq!(serde_json::to_value(&pair).unwrap(), expected);
    assert_eq!(service.verify(&pair.access_token).unwrap().sid, None);
    assert_eq!(remedy(refresh(&service, &pair)), Remedy::FixConfiguration);
}

#[test]
fn a_missing_part_or_a_setting_out_of_range_fails_at_start_up() {
    let world = World::new();
    let lasting = |lifetime_secs| RefreshTokenConfig { lifetime_secs, ..Default::default() };
    let (mut no_life, mut no_sessions) = (grace(0), grace(0));
    no_life.max_lifetime_secs = Some(0);
    no_sessions.max_per_user = Some(0);
    for (builder, cause) in [
        (TokenService::builder(), "validator"),
        (TokenService::builder().generator(world.format()).validator(world.format()), "store"),
        (world.builder().refresh_tokens(lasting(0)), "lifetime_secs"),
        (world.builder().refresh_tokens(lasting(-1)), "lifetime_secs"),
        (world.builder().refresh_tokens(lasting(i64::MAX)), "lifetime_secs"),
        (world.builder().sessions(grace(-1)), "reuse_grace_secs"),
        (world.builder().sessions(no_life), "max_lifetime_secs"),
        (world.builder().sessions(no_sessions), "max_per_user"),
    ] {
        let error = builder.build().unwrap_err();
        assert_eq!(error.remedy(), Remedy::FixConfiguration);
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn a_lowered_longest_life_holds_for_sessions_that_exist() {
    let world = World::new();
    let pair = login(&world.service()).unwrap();
    let mut sessions = grace(0);
    sessions.max_lifetime_secs = Some(60);
    let stricter = world.builder().sessions(sessions).build().unwrap();

    world.wait(60);
    assert_eq!(refusal(refresh(&stricter, &pair)), Refusal::SessionExpired);
    assert_eq!(refusal(ready(stricter.verify_live(&pair.access_token))), Refusal::SessionExpired);
    assert_eq!(ready(stricter.sessions("user:1")).unwrap(), []);
}

#[test]
fn a_bound_session_serves_only_its_client() {
    let service = World::new().service();
    let ours = Caller::new().client_id("web.app");
    let first = ready(service.login_with(&claims_of("user:1"), &ours)).unwrap();
    let second = ready(service.refresh_with(&first.refresh_token, &ours, same_claims)).unwrap();

    for stranger in [Caller::new(), Caller::new().client_id("web")] {
        for token in [&first.refresh_token, &second.refresh_token] {
            let outcome = ready(service.refresh_with(token, &stranger, same_claims));
            assert_eq!(refusal(outcome), Refusal::WrongClient);
            assert_eq!(refusal(ready(service.logout_with(token, &stranger))), Refusal::WrongClient);
        }
    }
    assert_eq!(ready(service.sessions("user:1")).unwrap()[0].client_id.as_deref(), Some("web.app"));
    assert!(ready(service.logout_with(&second.refresh_token, &ours)).unwrap());
}

#[test]
fn a_refresh_updates_the_metadata_that_it_brings() {
    let service = World::new().service();
    let from = |address: &str| RefreshTokenMetadata {
        ip_address: Some(address.into()),
        ..Default::default()
    };
    let at_login = RefreshTokenMetadata { device_id: Some("phone".into()), ..from("home") };
    let pair = ready(service.login(&claims_of("user:1"), &at_login)).unwrap();

    let caller = Caller::new().metadata(from("tr\0ain"));
    ready(service.refresh_with(&pair.refresh_token, &caller, same_claims)).unwrap();
    let expected = RefreshTokenMetadata { ip_address: Some("train".into()), ..at_login };
    assert_eq!(ready(service.sessions("user:1")).unwrap()[0].metadata, expected);
}

#[test]
fn each_way_of_ending_a_session_has_its_event() {
    let world = World::new();
    let mut sessions = grace(0);
    sessions.max_per_user = Some(4);
    let service = world.builder().sessions(sessions).build().unwrap();
    let pairs = [(); 5].map(|()| {
        world.wait(1);
        login(&service).unwrap()
    });
    let sid = |index: usize| {
        service.verify(&pairs[index].access_token).unwrap().into_claims().sid.unwrap()
    };

    assert!(ready(service.logout(&pairs[1].access_token)).unwrap());
    assert!(ready(service.revoke_session("user:1", &sid(2))).unwrap());
    assert_eq!(ready(world.store.revoke_family(&sid(3))).unwrap(), 1);
    ready(service.logout_everywhere("user:1", None)).unwrap();

    use EventKind::*;
    let kinds = [SessionEvicted, LoggedOut, SessionRevoked, LoggedOutEverywhere];
    assert_eq!(world.events()[5..], kinds.map(|kind| (kind, 1)));
}
