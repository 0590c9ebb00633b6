//! The order in which the store is asked about streams.

use std::collections::HashMap;

use super::stream::Need;
use crate::store::Shard;

/// How many rationed needs are served in one tick: this many, or enough to reach all streams in half
/// a minute.
const MIN_RATION: usize = 125;
const TICKS_FOR_ALL: usize = 120;

/// How many streams of one shard are served before every other shard has had its turn. Otherwise a
/// user who opens many streams and keeps logging out could starve all others.
const PER_TURN: usize = 16;

/// The ids to ask about in this tick, the first one last. `open` is the number of all streams.
pub(super) fn order(mut needs: Vec<(u64, Option<Shard>, Need)>, open: usize) -> Vec<u64> {
    needs.sort_by_key(|(.., need)| need.asked_at);
    let mut ration = 0..MIN_RATION.max(open / TICKS_FOR_ALL);
    needs.retain(|(.., need)| !need.is_rationed || ration.next().is_some());

    let mut served = HashMap::<_, usize>::new();
    let mut turns = Vec::from_iter(needs.into_iter().map(|(id, shard, need)| {
        let served = served.entry(shard).or_default();
        *served += 1;
        ((*served - 1) / PER_TURN, need.verdict, id)
    }));
    turns.sort_by_key(|&(turn, verdict, _)| (turn, verdict));
    turns.into_iter().rev().map(|(.., id)| id).collect()
}
