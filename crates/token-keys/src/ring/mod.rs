//! A key ring: keys, each with the time from which it signs and until which it verifies.
//!
//! Times are Unix seconds. Which keys are active follows from the ring and the time alone.

mod format;

use std::cmp::Ordering;

use crate::SigningKey;

/// At least one key, in the order in which they were added.
#[derive(Debug, Clone)]
pub struct Ring(Vec<RingKey>);

/// One key of a [`Ring`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct RingKey {
    /// The key.
    pub key: SigningKey,
    /// When it came into the ring.
    pub added_at: i64,
    /// It signs from then on, until a later key does. It verifies before that too.
    pub signs_from: i64,
    /// `None` for the newest key.
    pub verifies_until: Option<i64>,
}

/// What a key does at some time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum KeyState {
    /// It verifies, and will sign.
    Next,
    /// It signs and verifies.
    Signing,
    /// It only verifies.
    Verifying,
    /// It does nothing.
    Expired,
}

impl Ring {
    /// A ring whose one key has signed since `since`.
    pub fn of(key: SigningKey, since: i64) -> Self {
        Self(vec![RingKey { key, added_at: since, signs_from: since, verifies_until: None }])
    }

    /// Adds a key that signs from `after` seconds on. The one before it verifies for `keep` seconds
    /// more, and those that have expired go.
    pub fn rotate(&mut self, key: SigningKey, now: i64, after: i64, keep: i64) {
        let live = self.at(now).filter(|(_, state)| *state != KeyState::Expired);
        self.0 = live.map(|(key, _)| key.clone()).collect();
        let signs_from = now.saturating_add(after);
        for older in &mut self.0 {
            older.verifies_until.get_or_insert(signs_from.saturating_add(keep));
        }
        self.0.push(RingKey { key, added_at: now, signs_from, verifies_until: None });
    }

    /// Each key and its state. Exactly one signs: the last whose time has come, or the first, for a
    /// clock that is behind them all.
    pub fn at(&self, now: i64) -> impl Iterator<Item = (&RingKey, KeyState)> {
        let signer = self.0.iter().rposition(|key| key.signs_from <= now).unwrap_or(0);
        self.0.iter().enumerate().map(move |(index, key)| {
            let state = match index.cmp(&signer) {
                Ordering::Equal => KeyState::Signing,
                Ordering::Greater => KeyState::Next,
                _ if key.verifies_until.is_some_and(|end| end <= now) => KeyState::Expired,
                _ => KeyState::Verifying,
            };
            (key, state)
        })
    }

    /// The keys, the oldest first.
    pub fn keys(&self) -> &[RingKey] {
        &self.0
    }

    /// The times at which a key's state may change.
    pub fn transition_times(&self) -> impl Iterator<Item = i64> {
        let starts = self.0.iter().skip(1).map(|key| key.signs_from);
        starts.chain(self.0.iter().filter_map(|key| key.verifies_until))
    }
}

#[cfg(test)]
mod tests {
    use super::KeyState::{Expired, Next, Signing, Verifying};
    use super::*;
    use crate::Algorithm;

    fn key(byte: u8) -> SigningKey {
        SigningKey::from_bytes(Algorithm::V4Local, [byte; 32]).unwrap()
    }

    fn states(ring: &Ring, now: i64) -> Vec<KeyState> {
        ring.at(now).map(|(_, state)| state).collect()
    }

    #[test]
    fn a_key_verifies_before_it_signs_and_for_a_while_after() {
        let mut ring = Ring::of(key(1), 50);
        ring.rotate(key(2), 100, 10, 20);
        for (times, expected) in [
            ([0, 109], [Signing, Next]),
            ([110, 129], [Verifying, Signing]),
            ([130, i64::MAX], [Expired, Signing]),
        ] {
            assert_eq!(times.map(|now| states(&ring, now)), [expected; 2]);
        }
        assert_eq!(Vec::from_iter(ring.transition_times()), [110, 130]);

        ring.rotate(key(3), 129, 10, 20);
        assert_eq!(states(&ring, 130), [Expired, Signing, Next]);
        ring.rotate(key(4), 130, 10, 20);
        assert_eq!(states(&ring, 130), [Signing, Next, Next]);
        assert_eq!(Vec::from_iter(ring.keys().iter().map(|key| key.added_at)), [100, 129, 130]);
    }

    #[test]
    fn a_newer_key_that_signs_sooner_is_not_displaced_by_an_older_one() {
        let mut ring = Ring::of(key(1), 0);
        ring.rotate(key(2), 100, 600, 20);
        ring.rotate(key(3), 100, 0, 20);
        assert_eq!(states(&ring, 100), [Verifying, Verifying, Signing]);
        assert_eq!(states(&ring, 700), [Verifying, Expired, Signing]);
    }
}
