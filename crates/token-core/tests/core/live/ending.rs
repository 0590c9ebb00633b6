//! The calls that end access: who waits, what they record, and that they finish.

use std::time::Duration;

use futures_util::future::join_all;
use test_store::Method::Insert;
use token_core::store::{Call, RecordStore};
use token_core::*;

use super::Instance;
use crate::polling::within;
use crate::support::*;

const WAYS: usize = 10;

/// A session whose first refresh token is spent.
struct User {
    spent: String,
    access: String,
    claims: VerifiedClaims,
}

impl User {
    fn of(world: &World) -> Self {
        let (service, first) = (world.service(), login(&world.service()).unwrap());
        let access = refresh(&service, &first).unwrap().access_token;
        Self {
            spent: first.refresh_token.clone(),
            claims: service.verify(&access).unwrap(),
            access,
        }
    }

    async fn end(&self, service: &TokenService, way: usize) -> Result<(), Error> {
        let Self { spent, access, claims } = self;
        match way {
            0 => service.logout(spent).await.map(drop),
            1 => service.logout(access).await.map(drop),
            2 => service.logout_everywhere("1", None).await.map(drop),
            3 => service.revoke_session("1", claims.sid.as_ref().unwrap()).await.map(drop),
            4 => service.revoke_access_token(claims).await,
            5 => service.expire_claims("1").await.map(drop),
            6 => service.set_granted_claims(claims, [("tenant", 1)]).await,
            7 => match service.refresh(spent, same_claims).await {
                Err(Error::Refused(Refusal::Reused)) => Ok(()),
                other => panic!("{other:?}"),
            },
            8 => {
                service.login_with(&claims_of("x"), &Caller::new().replaces(claims)).await.map(drop)
            }
            _ => service.login(&claims_of("user:1"), &Default::default()).await.map(drop),
        }
    }
}

fn with_one_session_each(world: &World) -> Instance {
    let mut sessions = SessionConfig::default();
    sessions.max_per_user = Some(1);
    world.instance_with(|builder| builder.sessions(sessions))
}

#[test]
fn each_is_over_on_a_busy_instance_when_it_returns_which_takes_a_lease() {
    for way in 0..WAYS {
        let world = World::new();
        let (busy, other, user) =
            (world.instance(), with_one_session_each(&world), User::of(&world));
        busy.warm(&user.claims);
        let (outcome, millis) = other.timed(user.end(&other.service, way));
        assert!(outcome.is_ok() && (25..=30).contains(&millis), "{way}: {outcome:?}, {millis} ms");
        (0..3).for_each(|_| assert_eq!(remedy(busy.check(&user.claims)), Remedy::SignIn, "{way}"));
    }
}

#[test]
fn one_that_finds_the_work_done_waits_too_and_concurrent_ones_wait_together() {
    for way in [0, 1, 2, 3, 4, 7, 8] {
        let world = World::new();
        let (it, user) = (world.instance(), User::of(&world));
        for _ in 0..2 {
            let (outcomes, millis) =
                it.timed(join_all((0..20).map(|_| user.end(&it.service, way))));
            assert!(outcomes.iter().all(Result::is_ok) && (25..=30).contains(&millis), "{way}");
        }
    }
}

#[test]
fn each_reaches_a_cache_that_holds_a_session_which_someone_else_has_ended() {
    for way in [0, 1, 2, 3, 8] {
        let world = World::new();
        let (busy, other, user) = (world.instance(), world.instance(), User::of(&world));
        busy.warm(&user.claims);
        world.bypass("user:1");
        other.run(user.end(&other.service, way)).unwrap();
        busy.warm(&world.signed_in("user:2"));
        assert_eq!(refusal(busy.check(&user.claims)), Refusal::SessionEnded, "{way}");
    }
}

#[test]
fn the_logout_of_a_session_that_the_store_has_lost_reaches_the_caches_and_writes_once() {
    for way in [1, 2] {
        let world = World::new();
        let (busy, other, user) = (world.instance(), world.instance(), User::of(&world));
        busy.warm(&user.claims);
        let far_ahead = Call::at(world.clock.now() + chrono::TimeDelta::days(30));
        assert_eq!(ready(world.store.purge(far_ahead, 9)).unwrap(), 1);
        other.run(user.end(&other.service, way)).unwrap();
        busy.warm(&world.signed_in("user:2"));
        assert_eq!(refusal(busy.check(&user.claims)), Refusal::UnknownSession);

        other.calls();
        other.run(user.end(&other.service, 1)).unwrap();
        assert_eq!(other.count(Insert), usize::from(way != 1));
    }
}

#[test]
fn what_anyone_can_make_up_records_no_change() {
    let (world, elsewhere) = (World::new(), World::new());
    let (it, stranger) = (world.instance(), User::of(&elsewhere));
    let (outcome, millis) = it.timed(stranger.end(&it.service, 0));
    assert!(outcome.is_ok() && millis == 0);
    assert_eq!(it.timed(it.service.logout("no token")).1, 0);
    it.run(stranger.end(&it.service, 3)).unwrap();
    let writes = it.store.writes();
    assert_eq!((writes.inserted, writes.revocations), (0, 0));
}

#[test]
fn a_login_that_ends_nothing_does_not_wait_nor_does_anything_on_the_memory_store() {
    let world = World::new();
    let it = with_one_session_each(&world);
    assert_eq!(it.timed(it.service.login(&claims_of("x"), &Default::default())).1, 0);
    (0..WAYS).for_each(|way| ready(User::of(&world).end(&world.service(), way)).unwrap());
}

#[tokio::test]
async fn a_bare_store_waits_only_where_it_can_reach_a_session() {
    let mut store = test_store::ScriptedStore::over(&MemoryRefreshStorage::new());
    store.is_remote = true;
    let sid = format!("s_{:036}", 1);
    assert!(within(20, store.revoke("token")).is_some());
    assert!(within(20, store.revoke_family("family")).is_some());
    for call in [store.revoke_family(&sid), store.revoke_all_for_user("1")] {
        let started = std::time::Instant::now();
        call.await.unwrap();
        assert!(started.elapsed() >= Duration::from_millis(25));
    }
}

#[test]
fn each_finishes_wherever_it_is_dropped() {
    // A replay is known for one only after its read, and a login ends nothing before it is stored.
    let ways = (0..7).map(|way| (way, 1)).chain([(7, 2), (8, 2)]);
    for (way, polls) in ways.flat_map(|(way, first)| (first..8).map(move |polls| (way, polls))) {
        let world = World::new();
        let mut slow = test_store::ScriptedStore::over(&world.store);
        (slow.is_remote, slow.yields_after) = (true, false);
        let (it, user) = (world.instance_with(|builder| builder.store(slow)), User::of(&world));
        assert!(within(polls, user.end(&it.service, way)).is_none());
        it.tasks.run(100);
        let outcome = ready(world.service().check_live(&user.claims));
        assert_eq!(remedy(outcome), Remedy::SignIn, "{way} after {polls} polls");
    }
}

#[test]
fn with_max_staleness_an_instance_sees_its_own_at_once_and_others_in_that_time() {
    for way in 0..WAYS - 1 {
        let world = World::new();
        let far = || world.instance_with(|builder| builder.max_staleness(Duration::from_secs(1)));
        let (own, other, user) = (far(), far(), User::of(&world));
        [&own, &other].into_iter().for_each(|it| it.warm(&user.claims));
        own.run(user.end(&own.service, way)).unwrap();
        assert!(own.check(&user.claims).is_err() && other.check(&user.claims).is_ok(), "{way}");
        world.wait(1);
        assert_eq!(remedy(other.check(&user.claims)), Remedy::SignIn);
    }
}

#[test]
fn changes_reach_the_caches_of_their_realm_and_a_revoked_token_those_of_all() {
    let world = World::new();
    let in_realm = |name: &str| {
        let mut sessions = SessionConfig::default();
        sessions.realm = Some(name.to_owned());
        world.instance_with(|builder| builder.sessions(sessions))
    };
    let (busy, same, other) = (in_realm("shop"), in_realm("shop"), in_realm("blog"));
    let claims = [(); 2].map(|()| {
        let pair = same.run(same.service.login(&claims_of("user:1"), &Default::default()));
        same.service.verify(&pair.unwrap().access_token).unwrap()
    });
    claims.iter().for_each(|claims| busy.warm(claims));
    other.run(other.service.revoke_access_token(&claims[0])).unwrap();
    busy.warm(&claims[1]);
    assert_eq!(refusal(busy.check(&claims[0])), Refusal::Revoked);
    same.run(same.service.logout_everywhere("1", None)).unwrap();
    (0..2).for_each(|_| assert_eq!(refusal(busy.check(&claims[1])), Refusal::SessionEnded));
}

#[test]
fn logouts_that_end_nothing_leave_no_pile_of_marks() {
    let world = World::new();
    let it = world.instance();
    for _ in 0..1000 {
        it.run(it.service.logout_everywhere("1", None)).unwrap();
        world.wait(2);
    }
    let far_ahead = Call::at(world.clock.now() + chrono::TimeDelta::days(1));
    assert!(ready(world.store.purge(far_ahead, 9999)).unwrap() < 300);
}
