//! Calls on API keys and one-time tokens that overlap in random orders, on a store that may fail.

use std::cell::{Cell, RefCell};
use std::pin::Pin;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use test_store::{Fate, ScriptedStore, pause};
use token_core::*;

use crate::polling::{finish, step};
use crate::support::*;

type Call<'a> = Pin<Box<dyn Future<Output = ()> + 'a>>;

/// Which call is polled next and how often, and the fate of each call to the store.
type Schedule = (Vec<(Index, usize)>, Vec<Fate>);

fn schedule() -> impl Strategy<Value = Schedule> {
    let fault = prop::sample::select(&[Fate::Fails, Fate::LosesReply, Fate::Resends][..]);
    let fates = prop_oneof![
        Just(Vec::new()),
        vec(prop_oneof![12 => Just(Fate::Works), 1 => fault], 0..200)
    ];
    (vec((any::<Index>(), prop_oneof![4 => 1..5usize, 1 => 5..60usize]), 0..200), fates)
}

fn faulty(world: &World, fates: &[Fate]) -> TokenServiceBuilder {
    let (store, mut fates) = (ScriptedStore::over(&world.store), Vec::from(fates).into_iter());
    store.script(move |_| fates.next().unwrap_or(Fate::Works));
    world.builder().store(store)
}

fn interleave(mut calls: Vec<Call<'_>>, turns: &[(Index, usize)]) {
    for (call, polls) in turns {
        let Some(at) = (!calls.is_empty()).then(|| call.index(calls.len())) else { break };
        if (0..*polls).any(|_| step(calls[at].as_mut()).is_some()) {
            drop(calls.remove(at));
        }
    }
    calls.into_iter().for_each(finish);
}

#[test]
fn racing_redemptions_have_one_winner_or_after_a_fault_none() {
    let outcome = super::check(1, 300, schedule(), |(turns, fates)| {
        let world = World::new();
        let (service, link) =
            (faulty(&world, &fates).build().unwrap(), link_of(&world.service(), "1"));
        let winners = Cell::new(0);
        let redeem = async || {
            let has_won = service.redeem_one_time_token("reset", &link).await.is_ok();
            winners.set(winners.get() + usize::from(has_won));
        };
        let guess = async || _ = service.try_one_time_token("reset", &link).await;
        let calls = (0..3).flat_map(|_| [Box::pin(redeem()) as Call, Box::pin(guess())]);
        interleave(calls.collect(), &turns);
        assert!(winners.get() == 1 || winners.get() == 0 && !fates.is_empty());
    });
    assert_eq!(outcome, Ok(()));
}

#[test]
fn racing_issues_leave_one_token_and_racing_guesses_get_five_tries_in_all() {
    let outcome = super::check(2, 1500, schedule(), |(turns, fates)| {
        let world = World::new();
        let service = faulty(&world, &fates).build().unwrap();
        let (links, tries) = (RefCell::new(Vec::new()), Cell::new(0));
        let guess = async |link: &str| {
            let has_passed = service.try_one_time_token("reset", link).await.is_ok();
            tries.set(tries.get() + usize::from(has_passed));
        };
        let attack = async |subject| {
            let Ok(link) =
                service.issue_one_time_token_for(subject, &NewOneTimeToken::new("reset")).await
            else {
                return;
            };
            links.borrow_mut().push(link.clone());
            futures_util::future::join_all((0..3).map(|_| guess(&link))).await;
        };
        let calls = ["1", "user:1", "1", "1", "1"].map(|it| Box::pin(attack(it)) as Call);
        interleave(calls.into(), &turns);

        let mut links = links.take();
        links.retain(|link| peek(&world.service(), link).is_ok());
        assert!(links.len() == 1 || links.is_empty() && !fates.is_empty(), "{}", links.len());
        links.push(link_of(&world.service(), "1"));
        (0..6).for_each(|_| finish(guess(links.last().unwrap())));
        assert!(tries.get() == 5 || tries.get() < 5 && !fates.is_empty(), "{}", tries.get());
    });
    assert_eq!(outcome, Ok(()));
}

#[test]
fn nothing_that_a_session_makes_survives_the_logout_or_the_erasure_that_races_it() {
    let outcome = super::check(3, 600, (schedule(), 0..3), |((turns, fates), ending)| {
        let world = World::new();
        let (service, user) =
            (faulty(&world, &fates).build().unwrap(), signed_in(&world.service()));
        let (key, link) = (Cell::new(None), Cell::new(None));
        let end = async || match ending {
            0 => service.logout_everywhere("1", None).await,
            1 => service.logout_devices("1", None).await,
            _ => service.erase("1").await,
        };
        let calls: [Call; 3] = [
            Box::pin(async {
                key.set(service.create_api_key(&user, &NewApiKey::new("a")).await.ok())
            }),
            Box::pin(async {
                link.set(
                    service.issue_one_time_token(&user, &NewOneTimeToken::new("reset")).await.ok(),
                )
            }),
            Box::pin(async {
                while end().await.is_err() {
                    pause().await;
                }
            }),
        ];
        interleave(calls.into(), &turns);

        let service = world.service();
        assert!(link.take().is_none_or(|link| peek(&service, &link).is_err()));
        if ending != 1 {
            assert!(
                key.take().is_none_or(|key| ready(keys(&service).verify(&key.secret)).is_err())
            );
            assert!(!fates.is_empty() || ready(service.api_keys("1")).unwrap().is_empty());
        }
    });
    assert_eq!(outcome, Ok(()));
}

#[test]
fn racing_creations_never_pass_the_limit() {
    let outcome = super::check(4, 200, schedule(), |(turns, fates)| {
        let (world, mut sessions) = (World::new(), SessionConfig::default());
        sessions.max_api_keys = 2;
        let (service, made) =
            (faulty(&world, &fates).sessions(sessions).build().unwrap(), Cell::new(0));
        let create = async || {
            let is_made = service.create_api_key_for("1", &NewApiKey::new("a")).await.is_ok();
            made.set(made.get() + usize::from(is_made));
        };
        interleave(Vec::from_iter((0..5).map(|_| Box::pin(create()) as Call)), &turns);
        assert!(made.get() <= 2);
        assert!(
            !fates.is_empty() || ready(world.service().api_keys("1")).unwrap().len() == made.get()
        );
    });
    assert_eq!(outcome, Ok(()));
}
