//! Taking turns.

use std::time::Duration;

#[derive(Clone, Copy)]
pub struct Rounds {
    count: usize,
    /// How long one side works in one round.
    pub turn: Duration,
}

impl Rounds {
    pub fn new(count: usize, turn_millis: u64, quick: bool) -> Self {
        Self {
            count: if quick { count / 4 } else { count },
            turn: Duration::from_millis(turn_millis),
        }
    }

    /// Whose turn it is, and whether it counts. The first round only warms up, and each round
    /// starts with another side.
    pub fn turns(self, sides: usize) -> impl Iterator<Item = (usize, bool)> {
        let round = move |round| (0..sides).map(move |turn| ((round + turn) % sides, round > 0));
        (0..=self.count).flat_map(round)
    }
}
