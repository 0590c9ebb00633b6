//! Four instances on one store that misbehaves, with clocks that are five minutes apart and run at
//! different rates. Every answer is held to the promise.

mod actions;
mod faults;
mod link;
mod promise;
mod run;
mod server;

use std::collections::BTreeMap;

use self::run::Run;

const SEEDS: u64 = if crate::LONG { 400 } else { 40 };
const STEPS: usize = 200;

#[test]
fn no_check_and_no_stream_breaks_the_promise() {
    let mut seen = BTreeMap::<&str, u64>::new();
    for seed in 0..SEEDS {
        let mut run = Run::new(seed);
        run.issue();
        (0..STEPS).for_each(|_| run.act());
        run.end_streams_within_a_minute();

        for stats in run.instances.iter().map(|it| it.service.cache_stats()) {
            *seen.entry("hit").or_default() += stats.hits;
            *seen.entry("flush").or_default() += stats.flushes;
        }
        run.seen.drain().for_each(|(what, count)| *seen.entry(what).or_default() += count);
    }
    // A run in which nothing is cached, or nothing happens, would keep every promise.
    println!("{seen:?}");
    for what in ["hit", "flush", "late pass", "no pass", "refusal promised", "stream ended"] {
        assert!(seen.get(what).is_some_and(|count| *count > 3 * SEEDS), "{what}: {seen:?}");
    }
}
