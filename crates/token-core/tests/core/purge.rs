//! The purge and its loop.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use token_core::*;

use crate::support::*;

#[test]
fn a_purge_leaves_a_minute_for_slower_clocks() {
    let world = World::new();
    let service = world.service();
    login(&service).unwrap();
    world.wait(604_800 + 59);
    assert_eq!(ready(service.purge_batch()).unwrap(), 0);
    world.wait(1);
    assert_eq!(ready(service.purge_batch()).unwrap(), 1);
}

#[test]
fn logins_alone_delete_what_has_expired() {
    let world = World::new();
    let service = world.service();
    (0..3000).for_each(|_| _ = login(&service).unwrap());
    world.wait(604_800 + 60);
    (0..10).for_each(|_| _ = login(&service).unwrap());
    assert_eq!(ready(service.purge_batch()).unwrap(), 0);
}

#[test]
fn few_logins_purge_and_a_purge_that_fails_fails_no_login() {
    let mut store = MockStore::new();
    store.expect_insert().returning(|_, _| Ok(true));
    store.expect_purge().times(3).returning(|_, _| Err(Error::config("denied")));
    let service = World::new().builder().store(store).build().unwrap();
    (0..300).for_each(|_| _ = login(&service).unwrap());
}

#[test]
fn a_cleanup_goes_on_past_one_batch() {
    let (store, past) = (MemoryRefreshStorage::new(), chrono::Utc::now());
    for id in 0..1001 {
        ready(store.store(&id.to_string(), "1", "family", past, &Default::default())).unwrap();
    }
    assert_eq!(ready(store.cleanup_expired()).unwrap(), 1001);
}

#[tokio::test]
async fn the_loop_rests_between_bounded_batches_and_outlives_a_failure() {
    let mut store = MockStore::new();
    let mut answers = [Ok(500), Ok(7), Ok(0), Err(Error::unavailable("away")), Ok(1)].into_iter();
    store
        .expect_purge()
        .withf(|_, limit| *limit == 500)
        .returning(move |_, _| answers.next().unwrap());
    let service = World::new().builder().store(store).build().unwrap();

    let rests = Arc::new(Mutex::new(Vec::new()));
    let seen = rests.clone();
    let task = tokio::spawn(service.purge_loop(Duration::from_secs(60), move |rest: Duration| {
        seen.lock().unwrap().push(rest.as_millis());
        let is_last = seen.lock().unwrap().len() == 5;
        async move {
            if is_last {
                std::future::pending().await
            }
        }
    }));
    tokio::task::yield_now().await;

    assert_eq!(*rests.lock().unwrap(), [20, 20, 60_000, 60_000, 20]);
    assert!(!task.is_finished());
}
