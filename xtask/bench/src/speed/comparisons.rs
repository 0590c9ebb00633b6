//! Timing two closures in turns, on one thread.

use std::hint::black_box;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::{Rounds, Row};

pub struct Comparisons {
    pub rounds: Rounds,
    pub rows: Vec<Row>,
}

impl Comparisons {
    pub fn add<A, B>(
        &mut self,
        work: &str,
        (beside, target): (&'static str, f64),
        ours: impl Fn() -> Result<A>,
        theirs: impl Fn() -> Result<B>,
    ) -> Result<()> {
        let mut row = Row { work: work.to_owned(), beside, target, ours: vec![], theirs: vec![] };
        for (side, counts) in self.rounds.turns(2) {
            let (rates, rate) = match side {
                0 => (&mut row.ours, rate(self.rounds.turn, &ours)?),
                _ => (&mut row.theirs, rate(self.rounds.turn, &theirs)?),
            };
            rates.extend(counts.then_some(rate));
        }
        self.rows.push(row);
        Ok(())
    }
}

fn rate<T>(turn: Duration, work: impl Fn() -> Result<T>) -> Result<f64> {
    // In batches, so that reading the clock adds nothing.
    const BATCH: u32 = 16;
    let (start, mut done) = (Instant::now(), 0);
    while start.elapsed() < turn {
        for _ in 0..BATCH {
            black_box(black_box(&work)()?);
        }
        done += BATCH;
    }
    Ok(f64::from(done) / start.elapsed().as_secs_f64())
}
