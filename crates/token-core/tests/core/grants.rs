//! Grants, and the other options of a login. `model.rs` has them under random histories.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use serde_json::{Value, json};
use token_core::store::RecordStore;
use token_core::*;

use crate::support::*;

fn login_as(service: &TokenService, caller: Caller) -> Result<TokenPair, Error> {
    ready(service.login_with(&claims_of("user:1"), &caller))
}

fn granted(service: &TokenService, grant: Grant) -> TokenPair {
    login_as(service, Caller::new().grant(grant)).unwrap()
}

fn replacing(service: &TokenService, old: &TokenPair) -> Caller {
    Caller::new().replaces(&service.verify(&old.access_token).unwrap())
}

/// The `scope` after a refresh whose callback gives `own`.
fn scope_after(grant: Grant, caller: Caller, own: Value) -> Value {
    let service = World::new().service();
    let claims = ClaimsBuilder::new().user("1").custom_claim("scope", own).build();
    let token = granted(&service, grant).refresh_token;
    let pair = ready(service.refresh_with(&token, &caller, |_| async { claims.map(Some) }));
    service.verify(&pair.unwrap().access_token).unwrap().custom["scope"].clone()
}

#[test]
fn an_empty_grant_is_no_grant() {
    let world = World::new();
    let service = world.service();
    let caller = Caller::new().client_id("a.b");
    let pair = login_as(&service, caller.clone().grant(Grant::new())).unwrap();
    ready(service.refresh_with(&pair.refresh_token, &caller, same_claims)).unwrap();
    assert_eq!(json!(ready(service.sessions("user:1")).unwrap())[0].get("grant"), None);
}

#[test]
fn the_callback_can_only_take_from_a_granted_scope() {
    let scope = |own| scope_after(Grant::new().scope("a b").scope("c a"), Caller::new(), own);
    assert_eq!(scope(json!(null)), "a b c");
    assert_eq!(scope(json!("admin  c a")), "a c");
    assert_eq!(scope(json!(["b", "admin", 1])), "b");
    assert_eq!(scope(json!({ "a": true })), "");
}

#[test]
fn without_a_granted_scope_it_is_a_claim_like_any_other() {
    for grant in [Grant::new(), Grant::new().claim("tenant", 1)] {
        assert_eq!(scope_after(grant, Caller::new().request_scope("\"x"), json!([7])), json!([7]));
    }
}

#[test]
fn a_login_may_ask_for_less_than_it_is_granted_and_for_nothing_else() {
    let service = World::new().service();
    let caller = || Caller::new().grant(Grant::new().scope("a b"));
    let pair = login_as(&service, caller().request_scope("b")).unwrap();
    let claims = service.verify(&pair.access_token).unwrap();
    assert!(claims.has_scope("b") && !claims.has_scope("a") && !claims.has_scope(""));
    assert!(matches!(login_as(&service, caller().request_scope("c")), Err(Error::InvalidScope)));
    assert_eq!(remedy(login_as(&service, Caller::new().request_scope("a"))), Remedy::FixInput);

    let whole = ready(service.refresh(&pair.refresh_token, same_claims));
    assert!(service.verify(&whole.unwrap().access_token).unwrap().has_scope("a"));
}

#[test]
fn a_refresh_changes_no_grant() {
    let service = World::new().service();
    let pair = login(&service).unwrap();
    for caller in [Caller::new().grant(Grant::new().claim("mfa", true)), replacing(&service, &pair)]
    {
        let outcome = ready(service.refresh_with(&pair.refresh_token, &caller, same_claims));
        assert_eq!(remedy(outcome), Remedy::FixInput);
    }
    refresh(&service, &pair).unwrap();
}

#[test]
fn a_bad_grant_is_named_before_anything_is_stored_or_ended() {
    let world = World::new();
    let service = world.service();
    let old = login(&service).unwrap();
    world.events();
    let deep = (0..32).fold(json!(1), |inner, _| json!([inner]));
    let grant = Grant::new;
    for (bad, cause) in [
        (grant().claim("sub", "user:2"), "`sub`"),
        (grant().claim("sid", 1), "`sid`"),
        (grant().claim("scope", "a"), "`scope`"),
        (grant().claim("", 1), "without a name"),
        (grant().claim("deep", deep), "nested"),
        (grant().claim("a", 1).claim("big", "x".repeat(2048)), "\"big\""),
        (grant().claim("a", "x".repeat(1000)).scope("y".repeat(1100)), "\"scope\""),
        (grant().scope("a b\"c"), r#""b\"c""#),
        (grant().scope("a\\"), "§3.3"),
        (grant().scope("é"), "\"é\""),
        (grant().scope("a\nb"), r#""a\nb""#),
        (grant().scope(""), "§3.3"),
        (grant().lifetime_secs(0), "`lifetime_secs` is 0"),
        (grant().lifetime_secs(i64::MAX), "`lifetime_secs`"),
        (grant().max_lifetime_secs(0), "`max_lifetime_secs` is 0"),
        (grant().max_lifetime_secs(i64::MIN), "`max_lifetime_secs`"),
        (grant().reuse_grace_secs(-1), "`reuse_grace_secs` is -1"),
    ] {
        let error = login_as(&service, replacing(&service, &old).grant(bad)).unwrap_err();
        assert!(error.remedy() == Remedy::FixInput && error.to_string().contains(cause), "{error}");
    }
    assert_eq!(world.events(), []);
    assert_eq!(ready(service.sessions("user:1")).unwrap().len(), 1);
    refresh(&service, &old).unwrap();
}

#[test]
fn a_replaced_session_ends_before_the_limit_counts() {
    let (world, mut limits) = (World::new(), grace(0));
    limits.max_per_user = Some(2);
    let service = world.builder().sessions(limits).build().unwrap();
    let idle = login(&service).unwrap();
    world.wait(1);
    let old = login(&service).unwrap();
    world.events();

    login_as(&service, replacing(&service, &old)).unwrap();
    assert_eq!(world.events(), [(EventKind::SessionReplaced, 1), (EventKind::LoggedIn, 0)]);
    assert_eq!(refusal(refresh(&service, &old)), Refusal::SessionEnded);
    refresh(&service, &idle).unwrap();
}

#[test]
fn a_login_holds_though_the_end_of_the_session_that_it_replaces_is_unconfirmed() {
    let (world, mut limits) = (World::new(), grace(0));
    limits.max_per_user = Some(2);
    let idle = login(&world.service()).unwrap();
    world.wait(1);
    let old = login(&world.service()).unwrap();

    let [a, b, c, d] = [(); 4].map(|()| world.store.clone());
    let mut store = MockStore::new();
    store.expect_insert().returning(move |call, record| ready(a.insert(call, record)));
    store.expect_load().returning(move |call, id| ready(b.load(call, id)));
    store.expect_list().returning(move |call, subject| ready(c.list(call, subject)));
    store.expect_purge().returning(|_, _| Ok(0));
    store.expect_revoke_scope().once().returning(|_, _| Err(Error::unavailable("away")));
    store.expect_revoke_scope().returning(move |call, scope| ready(d.revoke_scope(call, scope)));
    let service = world.builder().sessions(limits).store(store).build().unwrap();

    let new = login_as(&service, replacing(&service, &old)).unwrap();
    // The limit takes the replaced session, and not another device's.
    assert_eq!(
        [new, idle, old].map(|it| refresh(&world.service(), &it).is_ok()),
        [true, true, false]
    );
}

#[test]
fn with_refresh_tokens_off_the_one_token_has_the_grant() {
    let off = RefreshTokenConfig { enabled: false, ..RefreshTokenConfig::default() };
    let service = World::new().builder().refresh_tokens(off).build().unwrap();
    let pair = granted(&service, Grant::new().claim("tenant", 7).max_lifetime_secs(60));
    let claims = service.verify(&pair.access_token).unwrap();
    assert_eq!((pair.expires_in, &claims.custom["tenant"], &claims.sid), (60, &json!(7), &None));
}

/// Moves on by a millisecond each time that it is read.
struct Ticking(ManualClock);

impl Clock for Ticking {
    fn now(&self) -> DateTime<Utc> {
        let now = self.0.now();
        self.0.advance(TimeDelta::milliseconds(1));
        now
    }
}

#[test]
fn a_second_that_ticks_during_the_minting_does_not_stretch_the_token() {
    for millisecond in 990..1000 {
        let world = World::new();
        let service = world.builder().clock(Ticking(world.clock.clone())).build().unwrap();
        world.clock.advance(TimeDelta::milliseconds(millisecond));
        let pair = granted(&service, Grant::new().max_lifetime_secs(60));
        assert_eq!(service.verify(&pair.access_token).unwrap().exp, 1_800_000_060);
    }
}

#[test]
fn a_recent_login_is_a_live_one_that_no_refresh_renews() {
    let world = World::new();
    let service = world.service();
    let check = |token: &str| {
        let claims = service.verify(token).unwrap();
        ready(service.require_recent_login(&claims, Duration::from_secs(300)))
    };
    let is_too_old = |token: &str| {
        matches!(refusal(check(token)), Refusal::LoginTooOld { max_age_secs: 300, .. })
    };
    let first = login(&service).unwrap();
    world.wait(300);
    check(&first.access_token).unwrap();
    world.wait(1);
    assert!(is_too_old(&refresh(&service, &first).unwrap().access_token));
    assert!(is_too_old(&service.mint(&claims_of("user:1"), None).unwrap()));

    let fresh = login(&service).unwrap();
    ready(service.logout(&fresh.refresh_token)).unwrap();
    assert_eq!(refusal(check(&fresh.access_token)), Refusal::SessionEnded);
}

#[test]
fn an_event_names_whoever_caused_it() {
    let seen = Arc::new(Mutex::new(Vec::new()));
    let log = seen.clone();
    let hook = move |event: &Event| {
        let address = event.metadata.and_then(|it| it.ip_address.clone());
        log.lock().unwrap().push((event.kind, address.unwrap_or_default()));
    };
    let service = World::new().builder().on_event(hook).build().unwrap();
    let from = |address: &str| {
        let ip_address = Some(address.to_owned());
        Caller::new().metadata(RefreshTokenMetadata { ip_address, ..Default::default() })
    };
    let [stolen, other] = ["a", "b\0"].map(|address| login_as(&service, from(address)).unwrap());
    refresh(&service, &stolen).unwrap();
    ready(service.refresh_with(&stolen.refresh_token, &from("c"), same_claims)).unwrap_err();
    ready(service.logout_with(&other.refresh_token, &from("d"))).unwrap();

    use EventKind::*;
    let expected =
        [(LoggedIn, "a"), (LoggedIn, "b"), (Rotated, ""), (ReuseDetected, "c"), (LoggedOut, "d")];
    assert_eq!(*seen.lock().unwrap(), expected.map(|(kind, address)| (kind, address.to_owned())));
}

/// Renames the granted claim `tenant` in the store, to a name that the login would have refused.
fn rename_stored_claim(world: &World, name: &str) {
    let mut record = ready(world.store.list(world.call(), "user:1")).unwrap().remove(0);
    record.state = record.state.replace("tenant", name);
    let hash = &record.secret_hash;
    assert!(ready(world.store.swap(world.call(), &record.id, hash, &record)).unwrap());
}

#[test]
fn a_stored_grant_cannot_set_a_reserved_claim() {
    let world = World::new();
    let service = world.service();
    let pair = granted(&service, Grant::new().claim("tenant", "user:2"));
    rename_stored_claim(&world, "sub");

    assert_ne!(remedy(refresh(&service, &pair)), Remedy::SignIn);
    assert!(ready(service.logout(&pair.refresh_token)).unwrap());
}

#[test]
fn a_stored_claim_cannot_widen_the_granted_scope() {
    let world = World::new();
    let service = world.service();
    let pair = granted(&service, Grant::new().scope("read").claim("tenant", "admin"));
    rename_stored_claim(&world, "scope");

    let claims = service.verify(&refresh(&service, &pair).unwrap().access_token).unwrap();
    assert_eq!(claims.custom["scope"], "read");
}
