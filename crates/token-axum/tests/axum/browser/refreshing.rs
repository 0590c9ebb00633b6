//! Refreshing on the server.

use token_core::EventKind;

use super::support::*;

#[test]
fn parallel_requests_are_all_signed_in_by_one_rotation() {
    let world = World::new();
    let app = world.app();
    let cookie = log_in(&app);
    world.wait(2 * LIFE);
    let mut running: Vec<_> = (0..16).map(|_| begin(&app, request("GET /", &cookie))).collect();
    for _ in 0..3 {
        assert!(running.iter_mut().all(|it| step(it).is_none()));
    }
    let cookies: Vec<_> = running.into_iter().map(|it| finish(it).cookie().unwrap()).collect();
    assert!(cookies.iter().all(|it| refresh_token(it) == refresh_token(&cookies[0])));
    assert_eq!((world.count(EventKind::Rotated), world.is_last_event_late()), (1, false));
}

#[test]
fn two_instances_serve_one_browser_in_turns() {
    let world = World::new();
    let apps = [-2, 2].map(|skew| world.app_with(world.service(1, skew), |it| it));
    let mut cookie = log_in(&apps[0]);
    for turn in 1..=30 {
        world.wait(LIFE * 2 / 5);
        let reply = send(&apps[turn % 2], "GET /", &cookie);
        assert_eq!(reply.status, 200);
        cookie = reply.cookie().unwrap_or(cookie);
    }
    assert_eq!(world.count(EventKind::Rotated), 10);
}

#[test]
fn a_key_that_is_gone_gets_a_new_access_token_and_no_early_rotation() {
    let world = World::new();
    let apps = [1, 2].map(|key| world.app_with(world.service(key, 0), |it| it));
    let first = log_in(&apps[0]);
    world.wait(LIFE / 2 - 1);
    let second = send(&apps[1], "GET /", &first).cookie().unwrap();
    assert_eq!(
        (refresh_token(&second), world.store.count(Method::Swap)),
        (refresh_token(&first), 0)
    );
    assert_eq!(send(&apps[1], "GET /", &second).cookie(), None);

    world.wait(1);
    let third = send(&apps[0], "GET /", &second).cookie().unwrap();
    assert_ne!(refresh_token(&third), refresh_token(&first));
}

#[test]
fn a_browser_that_never_got_its_cookie_is_signed_in_days_later() {
    let world = World::new();
    let app = world.app();
    let (cookie, strict) = (log_in(&app), send(&app, "POST /login/strict", "").cookie().unwrap());
    world.wait(2 * LIFE);
    assert_eq!([&strict; 2].map(|it| send(&app, "GET /", it).status), [200, 401]);
    send(&app, "GET /", &cookie);

    // The session's last minute: it must not end under the user's hands.
    world.wait(7 * DAY - 60);
    let cookie = send(&app, "GET /", &cookie).cookie().unwrap();
    assert!(world.is_last_event_late());
    world.wait(120);
    assert_eq!(send(&app, "GET /", &cookie).status, 200);
}

#[test]
fn a_late_retry_just_as_the_key_changes_signs_nobody_out() {
    let world = World::new();
    let apps = [1, 2].map(|key| world.app_with(world.service(key, 0), |it| it));
    let old = log_in(&apps[0]);
    world.wait(2 * LIFE);
    send(&apps[0], "GET /", &old);

    world.wait(DAY);
    let slow = begin(&apps[0], request("GET /", &old));
    let new = send(&apps[0], "GET /", &old).cookie().unwrap();
    assert_eq!((send(&apps[1], "GET /", &new).status, finish(slow).status), (200, 200));
}

#[test]
fn a_prompt_retry_writes_nothing_and_one_is_late_after_an_access_tokens_life() {
    for (wait, writes, is_late) in
        [(60, 0, false), (61, 1, false), (LIFE, 1, false), (LIFE + 1, 1, true)]
    {
        let world = World::new();
        let app = world.app();
        let cookie = log_in(&app);
        world.wait(2 * LIFE);
        send(&app, "GET /", &cookie);
        world.store.calls();

        world.wait(wait);
        assert_eq!(send(&app, "GET /", &cookie).status, 200);
        assert_eq!(
            (world.store.count(Method::Swap), world.is_last_event_late()),
            (writes, is_late),
            "after {wait} s"
        );
    }
}

#[test]
fn an_old_retry_does_not_hasten_the_rotation_after_next() {
    let world = World::new();
    let apps = [1, 2].map(|key| world.app_with(world.service(key, 0), |it| it));
    let first = log_in(&apps[0]);
    world.wait(2 * LIFE);
    send(&apps[0], "GET /", &first);
    world.wait(DAY);
    let second = send(&apps[0], "GET /", &first).cookie().unwrap();

    world.wait(2 * LIFE);
    let slow = begin(&apps[0], request("GET /", &second));
    let third = send(&apps[0], "GET /", &second).cookie().unwrap();
    assert_eq!((send(&apps[1], "GET /", &third).status, finish(slow).status), (200, 200));
}

/// Each late retry holds the owner's rotation off, but the fifth voids his token.
#[test]
fn a_copy_that_keeps_retrying_is_caught() {
    for pause in [1, 30, 61, LIFE / 2 - 1, LIFE / 2, LIFE] {
        let world = World::new();
        let app = world.app();
        let copy = log_in(&app);
        world.wait(2 * LIFE);
        let mut owner = send(&app, "GET /", &copy).cookie().unwrap();
        let is_caught = (0..(2 * LIFE / pause).max(5)).any(|_| {
            world.wait(pause);
            let [thiefs, owners] = [&copy, &owner].map(|it| send(&app, "GET /", it));
            owner = owners.cookie().unwrap_or(owner.clone());
            thiefs.status == 401 || owners.status == 401
        });
        assert!(is_caught && world.sessions().is_empty(), "{pause}");
    }
}

/// Though each late retry restarts the time that would mark the next one.
#[test]
fn a_copy_that_keeps_retrying_is_marked_from_its_second_successor_on() {
    let world = World::new();
    let (app, copy) = (world.app(), log_in(&world.app()));
    let is_marked = [LIFE, 61, 61].map(|pause| {
        world.wait(pause);
        send(&app, "GET /", &copy).status == 200 && world.is_last_event_late()
    });
    assert_eq!(is_marked, [false, false, true]);
}

/// There a retry gets the same successor, so nothing else would catch it.
#[test]
fn under_a_grace_period_with_an_end_retries_hold_off_no_rotation_but_an_early_one() {
    let world = World::new();
    let apps = [1, 2].map(|key| world.app_with(world.service(key, 0), |it| it));
    let copy = send(&apps[0], "POST /login/lenient", "").cookie().unwrap();
    world.wait(2 * LIFE);
    let owner = send(&apps[0], "GET /", &copy).cookie().unwrap();
    world.wait(LIFE);
    // A retry that was not written could not hold anything off.
    world.store.script(|it| if it.method == Method::Swap { Fate::Fails } else { Fate::Works });
    assert_eq!(send(&apps[0], "GET /", &copy).status, 503);
    world.store.heal();
    assert_eq!(send(&apps[0], "GET /", &copy).status, 200);

    // Another key refuses the access token, and only its own finds that it has expired.
    let [early, due] = [1, 0].map(|it| send(&apps[it], "GET /", &owner).cookie().unwrap());
    assert_eq!(refresh_token(&early), refresh_token(&owner));
    assert_eq!([copy, due].map(|it| send(&apps[0], "GET /", &it).status), [401; 2]);
}

#[test]
fn a_refresh_sets_its_cookie_on_any_status_and_keeps_it_from_caches() {
    let world = World::new();
    let app = world.app();
    let cookie = log_in(&app);
    assert_eq!(send(&app, "GET /teapot", &cookie).header("cache-control"), "public");
    world.wait(2 * LIFE);
    let reply = send(&app, "GET /teapot", &cookie);
    assert!(reply.status == 418 && reply.cookie().is_some());
    assert_eq!(
        ["cache-control", "cdn-cache-control"].map(|it| reply.header(it)),
        ["private, no-store", ""]
    );
}

#[test]
fn a_slow_response_sets_no_cookie_that_could_overwrite_a_newer_one() {
    let meanwhile: [fn(&World, &str); 3] = [
        |world, cookie| _ = send(&world.app(), "POST /login", cookie),
        |world, _| world.wait(LIFE),
        |world, _| world.set_faults(u64::MAX),
    ];
    for happening in meanwhile {
        let world = World::new();
        let cookie = log_in(&world.app());
        world.wait(2 * LIFE);
        let mut slow = begin(&world.app(), request("GET /", &cookie));
        world.run_until_rotated(&mut slow);
        happening(&world, &cookie);
        let reply = finish(slow);
        assert_eq!((reply.status, reply.cookie()), (200, None));
    }
}

#[test]
fn failures_clear_no_cookie_and_sign_nobody_out() {
    let world = World::new();
    let app = world.app();
    let cookie = log_in(&app);
    let outcome = |line| {
        let reply = send(&app, line, &cookie);
        (reply.status, reply.cookie().is_some())
    };
    for wait in [0, 2 * LIFE] {
        world.wait(wait);
        world.set_faults(u64::MAX);
        assert_eq!(["GET /", "GET /teapot", "POST /logout"].map(outcome), [(503, false); 3]);
    }
    world.store.heal();
    *world.claims.lock().unwrap() = || Err("the user database is away");
    assert_eq!(["GET /", "GET /open"].map(outcome), [(503, false); 2]);
    *world.claims.lock().unwrap() = || Ok(None);
    assert_eq!(["GET /", "GET /open"].map(outcome), [(401, false), (200, false)]);
    *world.claims.lock().unwrap() = || Ok(Some(user(0)));
    assert_eq!(outcome("GET /"), (200, true));
}

#[test]
fn a_live_check_that_fails_is_no_refusal() {
    let world = World::new();
    let (app, cookie) = (world.app(), log_in(&world.app()));
    world.set_faults(u64::MAX);
    let lines = ["GET /", "GET /open", "GET /live", "GET /stateless", "GET /stateless/layer"];
    assert_eq!(lines.map(|it| send(&app, it, &cookie).status), [503; 5]);
}

#[test]
fn a_callback_that_fails_blocks_neither_a_logout_nor_a_login() {
    let failures: [fn() -> Loaded; 2] = [|| Err("away"), || Ok(Some(user(3000)))];
    for failure in failures {
        let world = World::new();
        let app = world.app();
        let cookies = [log_in(&app), log_in(&app)];
        world.wait(2 * LIFE);
        *world.claims.lock().unwrap() = failure;
        assert_eq!(send(&app, "POST /logout", &cookies[0]).status, 200);
        assert_eq!(
            (send(&app, "POST /login", &cookies[1]).status, world.sessions().len()),
            (303, 1)
        );
    }
}

/// Or a session with a short idle lifetime would end before its first refresh.
#[test]
fn a_refresh_does_not_wait_for_the_leeway() {
    let world = World::new();
    let cookie = log_in(&world.app());
    world.wait(LIFE - 1);
    assert!(send(&world.app(), "GET /", &cookie).cookie().is_none());
    world.wait(1);
    assert!(send(&world.app(), "GET /", &cookie).cookie().is_some());
}

/// Or its thief would get an access token and spend nothing, so that no reuse would ever show.
#[test]
fn an_api_clients_token_is_spent_also_if_it_comes_in_a_cookie() {
    let world = World::new();
    let (tokens, claims) = (world.service(1, 0), user(0));
    let phone = token_core::Caller::new().grant(token_core::Grant::new().reuse_grace_secs(DAY));
    let stolen = finish(Box::pin(tokens.login_with(&claims, &phone))).unwrap();
    assert_eq!(send(&world.app(), "GET /", &cookie_of(&stolen.refresh_token, "x")).status, 200);
    assert_eq!(world.count(EventKind::Rotated), 1);
}

#[test]
fn a_session_that_cannot_be_read_can_be_logged_out_of() {
    use token_core::Clock;
    use token_core::store::{Call, RecordStore};

    let world = World::new();
    let (cookie, call) = (log_in(&world.app()), Call::at(world.clock.now()));
    let mut record = finish(world.store.list(call, "user:1")).unwrap().remove(0);
    record.state = "9.of.a.later.release".into();
    assert!(finish(world.store.swap(call, &record.id, &record.secret_hash, &record)).unwrap());
    assert_eq!(
        ["GET /", "POST /logout"].map(|it| send(&world.app(), it, &cookie).status),
        [500, 200]
    );
    assert!(world.sessions().is_empty());
}

#[test]
fn a_thief_and_an_owner_who_comes_two_minutes_later_cannot_go_on_together() {
    for is_thief_first in [true, false] {
        let world = World::new();
        let app = world.app();
        let cookie = log_in(&app);
        world.wait(LIFE);
        let thief = send(&app, "GET /", &cookie).cookie().unwrap();
        world.wait(120);
        let owner = send(&app, "GET /", &cookie).cookie().unwrap();
        assert_ne!(refresh_token(&thief), refresh_token(&owner));

        world.wait(LIFE);
        let [first, second] = if is_thief_first { [thief, owner] } else { [owner, thief] };
        let first = send(&app, "GET /", &first).cookie().unwrap();
        assert_eq!([second, first].map(|it| send(&app, "GET /", &it).status), [401; 2]);
    }
}

#[test]
fn a_slow_upload_with_the_old_cookie_signs_nobody_out_whether_or_not_its_reply_lands() {
    for does_land in [true, false] {
        let world = World::new();
        let app = world.app();
        let old = log_in(&app);
        world.wait(LIFE);
        let new = send(&app, "GET /", &old).cookie().unwrap();
        world.wait(LIFE - 1);
        let late = send(&app, "POST /", &old).cookie().unwrap();

        // While that reply is on its way, the access token of the browser's cookie expires. To spend
        // its refresh token would void the reply's, and to set it again could overwrite the reply's.
        world.wait(2);
        let reply = send(&app, "GET /", &new);
        assert_eq!((reply.status, reply.cookie()), (200, None));

        let mut jar = if does_land { late } else { new };
        for _ in 0..3 {
            world.wait(LIFE);
            jar = send(&app, "GET /", &jar).cookie().unwrap();
        }
    }
}
