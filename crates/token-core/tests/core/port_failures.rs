//! Each port fails at each step. The mocks stand before a real in-memory store, so a healthy
//! service can tell afterwards what became of the token.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use chrono::Utc;
use mockall::mock;
use token_core::store::RecordStore;
use token_core::*;

use crate::support::*;

mock! {
    Generator {}

    impl TokenGenerator for Generator {
        fn generate_token(&self, claims: &Claims) -> Result<String, Error>;
        fn generate_token_with_expiry(&self, claims: &Claims, life: Duration) -> Result<String, Error>;
        fn default_lifetime(&self) -> Duration;
    }

    impl Clone for Generator {
        fn clone(&self) -> Self;
    }
}

mock! {
    Validator {}

    impl TokenValidator for Validator {
        fn validate_token(&self, token: &str) -> Result<Claims, Error>;
    }
}

mock! {
    Entropy {}

    impl Random for Entropy {
        fn fill(&self, bytes: &mut [u8]) -> Result<(), Error>;
    }
}

fn away<T>() -> Result<T, Error> {
    Err(Error::unavailable("the store is away"))
}

/// What befalls one call.
#[derive(Clone, Copy)]
enum Fate {
    Works,
    Fails,
    LosesReply,
    /// The driver sent it twice, and reports on the second.
    SentTwice,
}

use Fate::*;

impl Fate {
    fn meet<T>(self, call: impl Fn() -> Result<T, Error>) -> Result<T, Error> {
        match self {
            Works => call(),
            Fails => away(),
            LosesReply => call().and(away()),
            SentTwice => call().and_then(|_| call()),
        }
    }
}

/// A store that expects exactly these loads, writes and revocations.
fn scripted(
    world: &World,
    loads: &[Fate],
    swaps: &[Fate],
    inserts: &[Fate],
    revokes: &[Fate],
) -> MockStore {
    let mut mock = MockStore::new();
    mock.expect_purge().returning(|_, _| Ok(0));
    for &fate in loads {
        let real = world.store.clone();
        mock.expect_load()
            .once()
            .returning(move |call, id| fate.meet(|| ready(real.load(call, id))));
    }
    for &fate in swaps {
        let real = world.store.clone();
        mock.expect_swap().once().returning(move |call, id, hash, next| {
            fate.meet(|| ready(real.swap(call, id, hash, next)))
        });
    }
    for &fate in inserts {
        let real = world.store.clone();
        mock.expect_insert()
            .once()
            .returning(move |call, record| fate.meet(|| ready(real.insert(call, record))));
    }
    for &fate in revokes {
        let real = world.store.clone();
        mock.expect_revoke_scope()
            .once()
            .returning(move |call, scope| fate.meet(|| ready(real.revoke_scope(call, scope))));
    }
    mock
}

fn refreshing(world: &World, loads: &[Fate], swaps: &[Fate]) -> TokenService {
    world.builder().store(scripted(world, loads, swaps, &[], &[])).build().unwrap()
}

fn broken_generator() -> MockGenerator {
    let mut generator = MockGenerator::new();
    generator.expect_default_lifetime().return_const(Duration::from_secs(900));
    generator.expect_generate_token().once().returning(|_| Err(Error::config("no key")));
    generator
}

fn broken_entropy() -> MockEntropy {
    let mut entropy = MockEntropy::new();
    entropy.expect_fill().once().returning(|_| away());
    entropy
}

#[test]
fn a_refresh_is_one_read_and_one_write() {
    let world = World::new();
    let pair = login(&world.service()).unwrap();
    refresh(&refreshing(&world, &[Works], &[Works]), &pair).unwrap();
    assert_eq!(world.events(), [(EventKind::LoggedIn, 0), (EventKind::Rotated, 0)]);
}

#[test]
fn no_failure_before_the_swap_spends_the_token() {
    let world = World::new();
    let pair = login(&world.service()).unwrap();
    for (service, expected) in [
        (refreshing(&world, &[Fails], &[]), Remedy::Retry),
        (world.builder().generator(broken_generator()).build().unwrap(), Remedy::FixConfiguration),
        (world.builder().random(broken_entropy()).build().unwrap(), Remedy::Retry),
        (refreshing(&world, &[Works, Fails], &[Fails]), Remedy::Retry),
        (refreshing(&world, &[Works; 4], &[Fails; 3]), Remedy::Retry),
    ] {
        assert_eq!(remedy(refresh(&service, &pair)), expected);
    }
    refresh(&world.service(), &pair).unwrap();
}

#[test]
fn no_answer_of_the_callback_but_the_subjects_claims_spends_the_token() {
    #[derive(Debug)]
    enum AppError {
        DatabaseDown,
        Token(Error),
    }
    impl From<Error> for AppError {
        fn from(error: Error) -> Self {
            Self::Token(error)
        }
    }
    let service = World::new().service();
    let pair = login(&service).unwrap();
    let answering = |answer| ready(service.refresh(&pair.refresh_token, |_| async { answer }));
    let huge = ClaimsBuilder::new().user("1").role("x".repeat(17_000)).build().unwrap();

    assert!(matches!(answering(Err(AppError::DatabaseDown)), Err(AppError::DatabaseDown)));
    let declined = answering(Ok(None));
    assert!(matches!(declined, Err(AppError::Token(Error::Refused(Refusal::Declined)))));
    for claims in [claims_of("user:2"), huge] {
        assert!(matches!(
            answering(Ok(Some(claims))),
            Err(AppError::Token(Error::InvalidInput(_)))
        ));
    }
    refresh(&service, &pair).unwrap();
}

#[test]
fn a_swap_whose_reply_was_lost_counts_as_done() {
    for swaps in [&[LosesReply][..], &[SentTwice], &[Fails, LosesReply]] {
        let world = World::new();
        let pair = login(&world.service()).unwrap();
        let next =
            refresh(&refreshing(&world, &vec![Works; swaps.len() + 1], swaps), &pair).unwrap();
        assert_eq!(world.events()[1..], [(EventKind::Rotated, 0)]);
        refresh(&world.service(), &next).unwrap();
    }
}

#[test]
fn a_swap_that_commits_after_its_timeout_counts_as_done() {
    let world = World::new();
    let pair = login(&world.service()).unwrap();
    let mut store = scripted(&world, &[Works; 3], &[], &[], &[]);
    let (real, mut delayed) = (world.store.clone(), None);
    store.expect_swap().times(2).returning(move |call, id, hash, next| {
        let Some(first) = delayed.replace(next.clone()) else { return away() };
        assert!(ready(real.swap(call, id, hash, &first))?);
        ready(real.swap(call, id, hash, next))
    });

    let next = refresh(&world.builder().store(store).build().unwrap(), &pair).unwrap();
    refresh(&world.service(), &next).unwrap();
}

#[test]
fn a_swap_that_nobody_could_confirm_is_retried_within_the_grace_time() {
    let world = World::new();
    let healthy = world.builder().sessions(grace(10)).build().unwrap();
    let pair = login(&healthy).unwrap();
    let store = scripted(&world, &[Works, Fails], &[LosesReply], &[], &[]);
    let failing = world.builder().sessions(grace(10)).store(store).build().unwrap();

    assert_eq!(remedy(refresh(&failing, &pair)), Remedy::Retry);
    let again = refresh(&healthy, &pair).unwrap();
    world.wait(11);
    refresh(&healthy, &again).unwrap();
    let kinds = [EventKind::LoggedIn, EventKind::RetryTolerated, EventKind::Rotated];
    assert_eq!(world.events(), kinds.map(|kind| (kind, 0)));
}

#[test]
fn a_logout_during_the_claims_callback_wins() {
    for (rotate_on_refresh, is_retry) in [(true, false), (true, true), (false, false)] {
        let world = World::new();
        let tokens = RefreshTokenConfig { rotate_on_refresh, ..Default::default() };
        let builder = || world.builder().sessions(grace(10)).refresh_tokens(tokens.clone());
        let other = builder().build().unwrap();
        let pair = login(&other).unwrap();
        if is_retry {
            refresh(&other, &pair).unwrap();
        }

        let swaps: &[Fate] = if is_retry { &[] } else { &[Works] };
        let service =
            builder().store(scripted(&world, &[Works; 2], swaps, &[], &[])).build().unwrap();
        let outcome = ready(service.refresh(&pair.refresh_token, |session| async {
            assert!(other.logout(&pair.refresh_token).await?);
            same_claims(session).await
        }));
        assert_eq!(refusal(outcome), Refusal::SessionEnded);
    }
}

#[test]
fn the_time_is_read_again_after_the_claims_callback() {
    let world = World::new();
    let service = world.service();
    let slow = |pair: &TokenPair, seconds| {
        ready(service.refresh(&pair.refresh_token, |session| {
            world.wait(seconds);
            same_claims(session)
        }))
    };
    let pair = slow(&login(&service).unwrap(), 60).unwrap();
    assert_eq!(ready(service.sessions("user:1")).unwrap()[0].last_used_at, world.clock.now());
    assert_eq!(refusal(slow(&pair, 604_800)), Refusal::SessionExpired);
}

#[test]
fn the_calls_of_one_refresh_share_the_timeout() {
    let world = World::new();
    let pair = login(&world.service()).unwrap();
    let shares = Arc::new(Mutex::new(Vec::new()));
    let take = |world: World, shares: Arc<Mutex<Vec<u64>>>| {
        move |call: store::Call, seconds| {
            shares.lock().unwrap().push(call.time_left(Duration::from_secs(10)).as_secs());
            world.wait(seconds);
        }
    };
    let (mut store, real) = (MockStore::new(), world.store.clone());
    let (in_load, in_swap) =
        (take(world.clone(), shares.clone()), take(world.clone(), shares.clone()));
    store.expect_load().returning(move |call, id| {
        in_load(call, 2);
        ready(real.load(call, id))
    });
    store.expect_swap().returning(move |call, _, _, _| {
        in_swap(call, 4);
        away()
    });

    assert_eq!(
        remedy(refresh(&world.builder().store(store).build().unwrap(), &pair)),
        Remedy::Retry
    );
    assert_eq!(shares.lock().unwrap()[..5], [10, 4, 4, 1, 0]);
}

/// A wall clock and nothing else, as an application's own clock is.
struct WallClock(ManualClock);

impl Clock for WallClock {
    fn now(&self) -> chrono::DateTime<Utc> {
        self.0.now()
    }
}

#[test]
fn a_step_of_the_wall_clock_uses_up_no_timeout() {
    const DAY: Duration = Duration::from_secs(86_400);
    let world = World::new();
    let pair = login(&world.service()).unwrap();
    let (mut store, stepping, real) = (MockStore::new(), world.clone(), world.store.clone());
    store.expect_load().returning(move |call, id| {
        stepping.wait(86_400);
        ready(stepping.store.load(call, id))
    });
    store.expect_swap().returning(move |call, id, hash, next| match call.time_left(DAY) {
        Duration::ZERO => away(),
        _ => ready(real.swap(call, id, hash, next)),
    });

    let service = world.builder().store(store).clock(WallClock(world.clock.clone()));
    refresh(&service.build().unwrap(), &pair).unwrap();
}

#[test]
fn reuse_that_cannot_be_punished_is_reported_and_retried() {
    let world = World::new();
    let pair = login(&world.service()).unwrap();
    refresh(&world.service(), &pair).unwrap();
    let store = scripted(&world, &[Works], &[], &[], &[Fails]);

    assert_eq!(
        remedy(refresh(&world.builder().store(store).build().unwrap(), &pair)),
        Remedy::Retry
    );
    assert_eq!(refusal(refresh(&world.service(), &pair)), Refusal::Reused);
    assert_eq!(world.events()[2..], [(EventKind::ReuseDetected, 1); 2]);
}

/// A store may show a write that its replicas do not have yet. Only its own word settles that.
#[test]
fn a_revocation_that_the_store_shows_but_does_not_confirm_is_retried() {
    let world = World::new();
    let first = login(&world.service()).unwrap();
    let second = refresh(&world.service(), &first).unwrap();
    let claims = world.service().verify(&second.access_token).unwrap();
    let store = scripted(&world, &[Works; 2], &[], &[LosesReply; 2], &[LosesReply; 2]);
    let unsure = world.builder().store(store).build().unwrap();

    for _ in 0..2 {
        assert_eq!(remedy(ready(unsure.revoke_access_token(&claims))), Remedy::Retry);
    }
    for _ in 0..2 {
        assert_eq!(remedy(refresh(&unsure, &first)), Remedy::Retry);
    }
}

#[test]
fn a_store_that_lost_a_write_ends_the_session() {
    let world = World::new();
    let first = login(&world.service()).unwrap();
    let mut forgetful = scripted(&world, &[Works], &[], &[], &[]);
    forgetful.expect_swap().once().returning(|_, _, _, _| Ok(true));
    let second = refresh(&world.builder().store(forgetful).build().unwrap(), &first).unwrap();

    assert_eq!(refusal(refresh(&world.service(), &second)), Refusal::LostWrite);
    assert_eq!(refusal(refresh(&world.service(), &first)), Refusal::SessionEnded);
    assert_eq!(world.events()[2..], [(EventKind::LostWriteDetected, 1)]);

    // The store shows it as ended, and may not have confirmed that.
    let unsure = world.builder().store(scripted(&world, &[Works], &[], &[], &[Fails]));
    assert_eq!(remedy(refresh(&unsure.build().unwrap(), &second)), Remedy::Retry);
}

#[test]
fn a_login_that_fails_leaves_no_session() {
    let world = World::new();
    for builder in [
        world.builder().random(broken_entropy()),
        world.builder().generator(broken_generator()),
        world.builder().store(scripted(&world, &[Works], &[], &[Fails], &[])),
    ] {
        assert_ne!(remedy(login(&builder.build().unwrap())), Remedy::SignIn);
    }
    assert_eq!(ready(world.service().sessions("user:1")).unwrap(), []);
    assert_eq!(world.events(), []);
}

#[test]
fn a_login_whose_eviction_fails_still_gives_its_tokens() {
    let (world, mut sessions) = (World::new(), SessionConfig::default());
    sessions.max_per_user = Some(1);
    let mut store = scripted(&world, &[], &[], &[Works], &[]);
    store.expect_list().once().returning(|_, _| away());
    let pair = login(&world.builder().sessions(sessions).store(store).build().unwrap()).unwrap();
    refresh(&world.service(), &pair).unwrap();
}

#[test]
fn any_write_whose_reply_was_lost_counts_as_done() {
    let (expiry, metadata) = (Utc::now() + Duration::from_secs(3600), Default::default());
    for fate in [LosesReply, SentTwice] {
        let world = World::new();
        let store = Arc::new(scripted(&world, &[Works; 3], &[fate], &[fate; 2], &[]));
        let pair = login(&world.builder().store(store.clone()).build().unwrap()).unwrap();
        refresh(&world.service(), &pair).unwrap();

        ready(store.store("a", "1", "family", expiry, &metadata)).unwrap();
        ready(store.rotate("a", "b", "1", "family", expiry, &metadata)).unwrap();
        assert!(!ready(world.store.get("b")).unwrap().unwrap().is_revoked);
    }
}

#[test]
fn a_store_that_is_away_is_neither_a_pass_nor_a_logout() {
    let world = World::new();
    let pair = login(&world.service()).unwrap();
    let claims = world.service().verify(&pair.access_token).unwrap();
    let sid = claims.sid.as_deref().unwrap();
    let with = |store| world.builder().store(store).build().unwrap();
    let failing = |loads, inserts, revokes| with(scripted(&world, loads, &[], inserts, revokes));
    let mut no_list = MockStore::new();
    no_list.expect_list().once().returning(|_, _| away());

    for outcome in [
        ready(failing(&[Fails], &[], &[]).verify_live(&pair.access_token)).map(drop),
        ready(failing(&[Works, Fails], &[], &[]).verify_live(&pair.access_token)).map(drop),
        ready(failing(&[Fails], &[], &[]).logout(&pair.refresh_token)).map(drop),
        ready(failing(&[Works], &[], &[Fails]).logout(&pair.refresh_token)).map(drop),
        ready(failing(&[], &[], &[Fails]).logout_everywhere("user:1", None)).map(drop),
        ready(failing(&[], &[], &[Works, Fails]).logout_everywhere("1", None)).map(drop),
        ready(failing(&[Works], &[], &[Fails]).revoke_session("user:1", sid)).map(drop),
        ready(failing(&[], &[Fails], &[]).revoke_access_token(&claims)),
        ready(with(no_list).sessions("user:1")).map(drop),
    ] {
        assert_eq!(remedy(outcome), Remedy::Retry);
    }
    ready(world.service().verify_live(&pair.access_token)).unwrap();
}

#[test]
fn a_token_that_the_validator_refuses_never_reaches_the_store() {
    let mut validator = MockValidator::new();
    validator.expect_validate_token().once().returning(|_| Err(Refusal::BadSignature.into()));
    let service =
        TokenService::builder().validator(validator).store(MockStore::new()).build().unwrap();

    assert_eq!(refusal(ready(service.verify_live("token"))), Refusal::BadSignature);
    let too_long = "x".repeat(16 * 1024 + 1);
    assert_eq!(refusal(ready(service.verify_live(&too_long))), Refusal::Malformed(Flaw::TooLong));
}

#[test]
fn only_a_token_of_another_key_goes_on_to_the_next_validator() {
    let verdict = |refusals: [Refusal; 2]| {
        let builder = refusals.into_iter().fold(TokenService::builder(), |builder, refusal| {
            let mut validator = MockValidator::new();
            validator.expect_validate_token().returning(move |_| Err(refusal.into()));
            builder.validator(validator)
        });
        refusal(builder.build().unwrap().verify("token"))
    };
    use Refusal::{BadSignature, Expired, WrongAudience, WrongFormat};
    assert_eq!(verdict([BadSignature, Expired]), Expired);
    assert_eq!(verdict([BadSignature, WrongFormat]), BadSignature);
    assert_eq!(verdict([WrongAudience, Expired]), WrongAudience);
}
