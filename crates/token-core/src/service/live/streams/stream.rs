//! One open stream: when to ask the store about it, and when it ends.

use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use crate::lock::lock;
use crate::service::live::ask::TokenIds;
use crate::service::live::moment::Moment;
use crate::service::live::verdict::{Proof, Verdict, verdict_for};
use crate::service::live::view::{Check, View};
use crate::{Error, Refusal};

/// A change that the store does not report ends a stream within a minute. This leaves time to ask.
const MAX_PROOF_AGE: Duration = Duration::from_secs(55);

/// How long a stream stays open while nothing is known of its session.
const MAX_UNKNOWN: Duration = Duration::from_secs(60);

pub(super) struct Stream {
    pub(super) token: TokenIds<'static>,
    /// When a token of no session expires.
    expiry: Option<i64>,
    /// Its place in the cycle of routine checks.
    phase: Duration,
    state: Mutex<State>,
}

/// Times are the monotonic clock's.
#[derive(Default)]
struct State {
    proof: Option<Proof>,
    unknown_since: Option<Duration>,
    asked_at: Duration,
    is_asking: bool,
    has_failed: bool,
    end: Option<Arc<Error>>,
    waker: Option<Waker>,
}

/// What the poller does with a stream.
pub(super) enum Step {
    Nothing,
    Ask(Need),
    Expire,
    GiveUp,
}

/// A stream's need to be asked about.
pub(super) struct Need {
    pub(super) verdict: Verdict,
    /// When it was last asked about.
    pub(super) asked_at: Duration,
    /// Whether all streams may have this need, again and again. Only some are served in each tick.
    pub(super) is_rationed: bool,
}

impl Stream {
    pub(super) fn new(id: u64, token: TokenIds<'static>, expiry: Option<i64>) -> Self {
        // Multiples of the golden ratio spread any run of ids evenly.
        let share = (id as u32).wrapping_mul(0x9e37_79b9);
        Self { token, expiry, phase: MAX_PROOF_AGE * share / u32::MAX, state: Mutex::default() }
    }

    pub(super) fn next_step(&self, view: &View, check: &Check, now: Moment) -> Step {
        if self.expiry.is_some_and(|expiry| expiry <= now.wall.timestamp()) {
            return Step::Expire;
        }
        let mut state = lock(&self.state);
        let verdict = state.proof.map_or(Verdict::Expired, |it| verdict_for(&it, view, check, now));
        if verdict == Verdict::Pass {
            (state.unknown_since, state.has_failed) = (None, false);
            return Step::Nothing;
        }
        let unknown_since = *state.unknown_since.get_or_insert(now.monotonic);
        match verdict {
            _ if now.monotonic.saturating_sub(unknown_since) >= MAX_UNKNOWN => Step::GiveUp,
            _ if state.is_asking => Step::Nothing,
            _ => Step::Ask(Need {
                verdict,
                asked_at: state.asked_at,
                is_rationed: state.has_failed
                    || !matches!(verdict, Verdict::Changed | Verdict::Expired),
            }),
        }
    }

    /// The store is back, so a failed check is worth repeating at once.
    pub(super) fn forget_failure(&self) {
        lock(&self.state).has_failed = false;
    }

    /// Returns how long the proof is to last: until the stream's place in the cycle comes round. So
    /// streams that were opened together are not checked together.
    pub(super) fn begin_asking(&self, now: Moment) -> Duration {
        let mut state = lock(&self.state);
        (state.is_asking, state.asked_at) = (true, now.monotonic);
        let into_cycle = (now.monotonic + self.phase).as_millis() % MAX_PROOF_AGE.as_millis();
        MAX_PROOF_AGE - Duration::from_millis(into_cycle as u64)
    }

    /// Notes the store's answer, and returns the refusal that ends the stream, if it is one.
    pub(super) fn finish_asking(
        &self,
        answer: &Result<Proof, Error>,
        now: Moment,
    ) -> Option<Refusal> {
        let mut state = lock(&self.state);
        (state.is_asking, state.has_failed) = (false, answer.is_err());
        if let Ok(proof) = answer {
            (state.proof, state.unknown_since) = (Some(*proof), None);
        }
        let expiry = state.proof.and_then(|proof| proof.expires_at);
        match answer.as_ref().err()?.refusal()? {
            // Redis forgets a session the moment that it expires.
            Refusal::UnknownSession if expiry.is_some_and(|expiry| expiry <= now.wall) => {
                Some(Refusal::SessionExpired)
            }
            refusal => Some(refusal),
        }
    }

    pub(super) fn end(&self, reason: Arc<Error>) {
        let waker = {
            let mut state = lock(&self.state);
            state.end = Some(reason);
            state.waker.take()
        };
        waker.into_iter().for_each(Waker::wake);
    }

    pub(super) fn poll_end(&self, context: &Context<'_>) -> Poll<Arc<Error>> {
        let mut state = lock(&self.state);
        if let Some(reason) = &state.end {
            return Poll::Ready(reason.clone());
        }
        let earlier = state.waker.replace(context.waker().clone());
        // Dropping a waker can run any code.
        drop((state, earlier));
        Poll::Pending
    }
}
