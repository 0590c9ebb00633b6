//! Seeded model tests: one call after another in `histories`, overlapping calls in `races` and
//! `secrets`, and one kind of token in the place of another in `kinds`.

mod histories;
mod kinds;
mod races;
mod secrets;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

/// Runs `test` on `cases` inputs that `seed` decides, and shrinks one that fails.
fn check<S: Strategy>(
    seed: u64,
    cases: u32,
    inputs: S,
    test: impl Fn(S::Value),
) -> Result<(), String> {
    let cases = if crate::LONG { 4 * cases } else { cases };
    let rng_seed = RngSeed::Fixed(seed);
    let config = Config { cases, rng_seed, failure_persistence: None, ..Config::default() };
    let outcome = TestRunner::new(config).run(&inputs, |input| {
        test(input);
        Ok(())
    });
    outcome.map_err(|failure| failure.to_string())
}
