//! Making access tokens stale, by raising their session's [revision](crate::rotation::SessionState::revision).
//!
//! Both operations swap the record, [mark](super::Store::mark) its shard, and read the record back.
//! A swap waits for no replica, and a mark does. If a failover has lost the swap, that read shows it.

mod expire_claims;
mod granted_claims;

pub(crate) use self::granted_claims::ClaimChanges;
use super::TokenService;
use crate::Error;
use crate::rotation::Step;

/// How often a change tries to write one session, while refreshes keep getting in first.
const MAX_SWAPS: usize = 8;

impl TokenService {
    fn random_step(&self) -> Result<Step, Error> {
        let mut step = Step::default();
        self.0.random.fill(&mut step)?;
        Ok(step)
    }
}

fn too_busy() -> Error {
    Error::unavailable("a session was written again each time that its claims were to be changed")
}

fn not_confirmed() -> Error {
    Error::unavailable("the store does not show the change of claims that it had accepted")
}
