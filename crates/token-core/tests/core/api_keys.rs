//! API keys: creating, listing, using and revoking them, and what a key cannot do.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use chrono::TimeDelta;
use test_store::{Fate, Method, ScriptedStore};
use token_core::*;

use crate::polling::finish;
use crate::support::*;

const DAY: i64 = 86_400;

fn create(service: &TokenService, key: NewApiKey) -> Result<CreatedApiKey, Error> {
    ready(service.create_api_key_for("user:1", &key))
}

fn verify(service: &TokenService, key: &CreatedApiKey) -> Result<VerifiedClaims, Error> {
    ready(keys(service).verify(&key.secret))
}

fn scoped(scope: &str) -> NewApiKey {
    NewApiKey::new("script").grant(Grant::new().scope(scope))
}

#[test]
fn a_key_is_listed_without_its_secret_and_revoked_only_by_its_owner() {
    let world = World::new();
    let (service, grant) = (world.service(), Grant::new().claim("tenant", 7));
    let new = NewApiKey::new("backup").grant(grant.clone());
    let created = ready(service.create_api_key(&signed_in(&service), &new)).unwrap();
    let CreatedApiKey { secret, key, .. } = &created;
    assert_eq!((&*key.name, &key.grant, key.last_used_at), ("backup", &grant, None));
    assert!(secret.starts_with(&key.prefix) && key.prefix.starts_with("twk_"));
    assert_eq!(ready(service.api_keys("1")).unwrap(), std::slice::from_ref(key));
    let stored = ready(store::RecordStore::list(&world.store, world.call(), "user:1")).unwrap();
    assert!(stored.iter().all(|record| !record.state.contains(&secret[..12])));

    assert!(!ready(service.revoke_api_key("user:2", &key.id)).unwrap());
    assert_eq!(remedy(ready(service.revoke_api_key("1", secret))), Remedy::FixInput);
    let claims = verify(&service, &created).unwrap();
    assert!(claims.is_api_key() && claims.has_claim("tenant", 7));
    assert_eq!((&*claims.sub, claims.sid.as_ref()), ("user:1", Some(&key.id)));

    assert!(ready(service.revoke_api_key("1", &key.id)).unwrap());
    assert!(!ready(service.revoke_api_key("1", &key.id)).unwrap());
    assert_eq!(refusal(verify(&service, &created)), Refusal::SessionEnded);
    assert_eq!(ready(service.api_keys("1")).unwrap(), []);
    assert_eq!(world.events()[1..], [(EventKind::ApiKeyCreated, 0), (EventKind::ApiKeyRevoked, 1)]);
}

#[test]
fn it_lasts_90_days_or_as_asked_whatever_the_timeouts_of_sessions() {
    let (world, mut sessions) = (World::new(), SessionConfig::default());
    sessions.max_lifetime_secs = Some(60);
    let service = world.builder().sessions(sessions).build().unwrap();
    let new = || NewApiKey::new("script");
    let hour = new().lifetime(Duration::from_secs(3600));
    let made = [hour, new(), new().never_expires()].map(|it| create(&service, it).unwrap());
    assert_eq!(made[1].key.expires_at, Some(world.clock.now() + TimeDelta::days(90)));
    assert_eq!(made[2].key.expires_at, None);

    let verifier = keys(&service);
    for (wait, live) in [(3599, 3), (1, 2), (90 * DAY - 3601, 2), (1, 1), (2000 * 365 * DAY, 1)] {
        world.wait(wait);
        let passed = made.iter().filter(|it| ready(verifier.verify(&it.secret)).is_ok()).count();
        assert_eq!((passed, ready(service.api_keys("1")).unwrap().len()), (live, live));
    }
}

#[test]
fn bad_input_names_its_cause_and_stores_nothing() {
    let service = World::new().service();
    let new = || NewApiKey::new("script");
    let unreadable = serde_json::json!({ "$serde_json::private::RawValue": "x" });
    for (subject, key, cause) in [
        ("", new(), "subject is empty"),
        ("\u{1}realm:a\u{1}1", new(), "reserved"),
        ("1", NewApiKey::new(""), "name is empty"),
        ("1", NewApiKey::new("n".repeat(256)), "name is 256 bytes"),
        ("1", new().lifetime(Duration::from_millis(999)), "lifetime"),
        ("1", new().lifetime(Duration::MAX), "lifetime"),
        ("1", new().grant(Grant::new().lifetime_secs(5)), "only a scope and claims"),
        ("1", new().grant(Grant::new().claim("roles", ["admin"])), "reserved"),
        ("1", scoped(""), "scope"),
        ("1", new().grant(Grant::new().claim("a", unreadable)), "cannot be stored"),
    ] {
        let error = ready(service.create_api_key_for(subject, &key)).unwrap_err();
        assert!(error.remedy() == Remedy::FixInput && error.to_string().contains(cause), "{error}");
    }
    assert_eq!(ready(service.api_keys("1")).unwrap(), []);
}

#[test]
fn a_subject_has_at_most_100_under_both_its_names() {
    let service = World::new().service();
    let made = Vec::from_iter((0..100).map(|n| key_of(&service, ["1", "user:1"][n % 2])));
    let error = create(&service, NewApiKey::new("more")).unwrap_err();
    assert!(error.to_string().contains("100 API keys"), "{error}");
    key_of(&service, "user:2");
    ready(service.revoke_api_key("1", &made[0].key.id)).unwrap();
    key_of(&service, "user:1");
}

#[test]
fn a_key_is_no_session() {
    let (world, mut sessions) = (World::new(), SessionConfig::default());
    sessions.max_per_user = Some(1);
    let service = world.builder().sessions(sessions).build().unwrap();
    let (session, key) = (signed_in(&service), key_of(&service, "user:1"));
    link_of(&service, "user:1");
    assert_eq!(ready(service.sessions("1")).unwrap().len(), 1);
    ready(service.check_live(&session)).unwrap();

    let claims = verify(&service, &key).unwrap();
    ready(service.login_with(&claims_of("user:1"), &Caller::new().replaces(&claims))).unwrap();
    let sid = ready(service.sessions("1")).unwrap().remove(0).id;
    for id in [key.key.id.clone(), key.key.id.replacen('k', "s", 1)] {
        assert!(!ready(service.revoke_session("1", &id)).unwrap());
    }
    for id in [sid.replacen('s', "k", 1), sid] {
        assert!(!ready(service.revoke_api_key("1", &id)).unwrap());
    }
    verify(&service, &key).unwrap();
    assert_eq!(ready(service.sessions("1")).unwrap().len(), 1);
}

#[test]
fn neither_a_key_nor_a_token_minted_from_it_gets_what_a_login_does() {
    let service = World::new().service();
    let key = key_of(&service, "user:1");
    let claims = verify(&service, &key).unwrap();
    let through_serde = serde_json::from_value(serde_json::json!(claims)).unwrap();
    let minted = [&*claims, &through_serde].map(|it| service.mint(it, None).unwrap());
    let [first, second] = minted.each_ref().map(|it| ready(service.authenticate(it)).unwrap());
    for it in [&claims, &first, &second] {
        assert!(it.is_api_key());
        for outcome in [
            ready(service.create_api_key(it, &NewApiKey::new("more"))).map(drop),
            ready(service.issue_one_time_token(it, &NewOneTimeToken::new("login"))).map(drop),
            ready(service.set_granted_claims(it, [("tenant", 8)])),
            ready(service.login(it, &Default::default())).map(drop),
        ] {
            assert_eq!(refusal(outcome), Refusal::NotALogin);
        }
        let recent = ready(service.require_recent_login(it, Duration::MAX));
        assert!(matches!(refusal(recent), Refusal::LoginTooOld { .. }));
    }

    // The key's record under a session's id.
    let mut disguised = claims.clone().into_claims();
    disguised.sid = Some(key.key.id.replacen('k', "s", 1));
    let disguised = service.mint(&disguised, None).unwrap();
    assert_eq!(refusal(ready(service.authenticate(&disguised))), Refusal::UnknownSession);

    assert!(ready(service.logout(&minted[0])).unwrap());
    assert_eq!(refusal(ready(service.authenticate(&minted[0]))), Refusal::Revoked);
    ready(service.revoke_api_key("1", &key.key.id)).unwrap().then_some(()).expect("it was ended");
    assert_eq!(refusal(ready(service.authenticate(&minted[1]))), Refusal::SessionEnded);
}

#[test]
fn only_a_live_login_creates_a_key_and_within_its_scope() {
    let world = World::new();
    let service = world.service();
    let by = |user: &VerifiedClaims, key| ready(service.create_api_key(user, &key));
    let minted = |claims: &Claims| service.verify(&service.mint(claims, None).unwrap()).unwrap();
    let (user, plain) = (signed_in(&service), || NewApiKey::new("script"));
    assert_eq!(refusal(by(&minted(&user), plain())), Refusal::NotALogin);
    assert_eq!(refusal(by(&minted(&claims_of("user:1")), plain())), Refusal::NotALogin);
    let stranger = signed_in(&world.builder().application("blog").build().unwrap());
    assert_eq!(refusal(by(&stranger, plain())), Refusal::NotALogin);

    let caller = Caller::new().grant(Grant::new().scope("read list"));
    let pair = ready(service.login_with(&claims_of("user:1"), &caller)).unwrap();
    let reader = service.verify(&pair.access_token).unwrap();
    for key in [plain(), scoped("read write")] {
        assert!(matches!(by(&reader, key), Err(Error::InvalidScope)));
    }
    by(&reader, scoped("read")).unwrap();

    ready(service.logout_everywhere("1", user.sid.as_deref())).unwrap();
    assert_eq!(refusal(by(&reader, scoped("read"))), Refusal::SessionEnded);
    world.wait(900 + 300);
    assert_eq!(refusal(by(&user, plain())), Refusal::Expired);
    assert_eq!(ready(service.api_keys("1")).unwrap(), []);
}

#[test]
fn a_key_with_a_scope_passes_only_where_one_of_its_names_is_accepted() {
    let service = World::new().service();
    let (key, free) = (create(&service, scoped("a b")).unwrap(), key_of(&service, "user:1"));
    let shared = keys(&service);
    for (accepted, passes) in [("b", true), ("", false), ("c", false), ("c a", true), ("A", false)]
    {
        let verifier = shared.clone().scope(accepted);
        let refused = ready(verifier.verify(&key.secret)).err().and_then(|it| it.refusal());
        assert_eq!(refused, (!passes).then_some(Refusal::OutOfScope), "{accepted}");
        ready(verifier.verify(&free.secret)).unwrap();
    }
    // The user has since lost `b`.
    let load =
        async |_| ClaimsBuilder::new().user("1").custom_claim("scope", "a").build().map(Some);
    let verifier = ApiKeyVerifier::new(service, load).scope("b");
    assert_eq!(refusal(ready(verifier.verify(&key.secret))), Refusal::OutOfScope);
}

#[test]
fn its_claims_follow_the_callback_within_an_access_tokens_lifetime_or_on_expire_claims() {
    let world = World::new();
    let service = world.service();
    let (key, role) = (key_of(&service, "user:1"), Arc::new(Mutex::new(Ok(Some("admin")))));
    let users = role.clone();
    let verifier = ApiKeyVerifier::new(service.clone(), move |session: Session| {
        assert!(session.is_api_key());
        let claims = |role| ClaimsBuilder::new().user("1").role(role).build().unwrap();
        std::future::ready((*users.lock().unwrap()).map(|role| role.map(claims)))
    });
    let roles = || ready(verifier.verify(&key.secret)).map(|claims| claims.roles.join(" "));
    let change = |to: Result<Option<&'static str>, &'static str>| {
        *role.lock().unwrap() = to;
        assert_eq!(ready(service.expire_claims("1")).unwrap(), 1);
    };
    link_of(&service, "user:1");
    assert_eq!(roles().unwrap(), "admin");

    *role.lock().unwrap() = Ok(Some("editor"));
    assert_eq!(roles().unwrap(), "admin");
    world.wait(900);
    assert_eq!(roles().unwrap(), "editor");
    change(Ok(Some("member")));
    assert_eq!(roles().unwrap(), "member");
    change(Err("the users' database is away"));
    assert_eq!(remedy(roles()), Remedy::Retry);
    change(Ok(None));
    assert_eq!(refusal(roles()), Refusal::Declined);

    let stranger =
        ApiKeyVerifier::new(service.clone(), async |_| Ok::<_, Error>(Some(claims_of("2"))));
    assert_eq!(remedy(ready(stranger.verify(&key.secret))), Remedy::FixInput);
}

#[test]
fn a_busy_key_writes_once_in_five_minutes_and_no_failure_of_that_fails_a_request() {
    let world = World::new();
    let (store, key) = (ScriptedStore::over(&world.store), key_of(&world.service(), "user:1"));
    let service = world.builder().store(store.clone()).build().unwrap();
    let verifier = keys(&service);
    let use_for = |minutes| {
        for _ in 0..minutes * 6 {
            let uses = futures_util::future::join_all((0..8).map(|_| verifier.verify(&key.secret)));
            assert!(finish(uses).iter().all(Result::is_ok));
            world.wait(10);
        }
        store.calls().iter().filter(|sent| sent.method == Method::Swap).count()
    };
    // The runtime of these tests does not wait for a write that takes time.
    assert_eq!(use_for(1), 1);
    store.script(|sent| if sent.method == Method::Swap { Fate::Hangs } else { Fate::Works });
    assert_eq!(use_for(10), 2);

    let mut quick = ScriptedStore::over(&world.store);
    (quick.yields_before, quick.yields_after) = (false, false);
    let service = world.builder().store(quick.clone()).build().unwrap();
    let last_use = || ready(service.api_keys("1")).unwrap()[0].last_used_at;
    for (wait, fate, is_stored) in [
        (0, Fate::Works, true),
        (299, Fate::Works, false),
        (1, Fate::Fails, false),
        (60, Fate::Works, true),
    ] {
        quick.script(move |sent| if sent.method == Method::Swap { fate } else { Fate::Works });
        world.wait(wait);
        verify(&service, &key).unwrap();
        assert_eq!(last_use() == Some(world.clock.now()), is_stored);
    }
}

#[test]
fn a_logout_everywhere_ends_keys_and_links_and_its_variant_spares_the_keys() {
    let world = World::new();
    let service = world.service();
    let (here, there) = (signed_in(&service), signed_in(&service));
    let (key, link) = (key_of(&service, "1"), link_of(&service, "user:1"));
    let (expiry, metadata) = (chrono::DateTime::<chrono::Utc>::MAX_UTC, Default::default());
    ready(world.store.store("plain", "1", "family", expiry, &metadata)).unwrap();

    assert_eq!(ready(service.logout_devices("user:1", here.sid.as_deref())).unwrap(), 3);
    assert_eq!(refusal(ready(service.check_live(&there))), Refusal::SessionEnded);
    assert_eq!(refusal(peek(&service, &link)), Refusal::Spent);
    assert!(ready(world.store.get("plain")).unwrap().unwrap().is_revoked);
    ready(service.check_live(&here)).unwrap();
    let claims = verify(&service, &key).unwrap();

    let link = link_of(&service, "user:1");
    assert_eq!(ready(service.logout_everywhere("user:1", claims.sid.as_deref())).unwrap(), 3);
    assert_eq!(refusal(verify(&service, &key)), Refusal::SessionEnded);
    assert_eq!(refusal(peek(&service, &link)), Refusal::Spent);
}

#[test]
fn keys_and_links_belong_to_their_application_and_realm() {
    let in_realm = |name: &str| {
        let mut sessions = SessionConfig::default();
        sessions.realm = Some(name.to_owned());
        sessions
    };
    let world = World::new();
    for [home, away] in [
        ["shop", "blog"].map(|name| world.builder().application(name).build().unwrap()),
        ["shop", "blog"].map(|name| world.builder().sessions(in_realm(name)).build().unwrap()),
        [world.builder().sessions(in_realm("wiki")).build().unwrap(), world.service()],
    ] {
        let (key, link) = (key_of(&home, "user:1"), link_of(&home, "user:1"));
        assert_eq!(refusal(verify(&away, &key)), Refusal::UnknownSession);
        assert_eq!(ready(away.api_keys("1")).unwrap(), []);
        assert!(!ready(away.revoke_api_key("1", &key.key.id)).unwrap());
        assert_eq!(refusal(ready(away.redeem_one_time_token("reset", &link))), Refusal::Spent);
        link_of(&away, "user:1");
        verify(&home, &key).unwrap();
        peek(&home, &link).unwrap();
    }
}
