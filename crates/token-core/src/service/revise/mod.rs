//! Making access tokens stale, by raising their session's [revision](crate::rotation::SessionState::revision).
//!
//! Both operations swap the record, call [`wait_until_durable`](TokenService::wait_until_durable),
//! and read the record back. If a failover has lost the swap, that read shows it.

mod expire_claims;
mod granted_claims;

use chrono::TimeDelta;

pub(crate) use self::granted_claims::ClaimChanges;
use super::{Store, TokenService};
use crate::Error;
use crate::limits::storable;
use crate::rotation::Step;
use crate::store::{Record, RecordId, Shard};

/// How often a change tries to write one session, while refreshes keep getting in first.
const MAX_SWAPS: usize = 8;

impl TokenService {
    fn random_step(&self) -> Result<Step, Error> {
        let mut step = Step::default();
        self.0.random.fill(&mut step)?;
        Ok(step)
    }

    /// Waits until the swaps in `shard` are as durable as a revocation.
    ///
    /// A swap waits for no replica, and the insert of a denylist entry does. So this inserts one that
    /// names no token and soon expires. A store that persists its writes in order then has the
    /// earlier ones too.
    async fn wait_until_durable(&self, store: &mut Store<'_>, shard: Shard) -> Result<(), Error> {
        let (mut random, now) = ([0; _], store.now());
        self.0.random.fill(&mut random)?;
        let id = RecordId::for_no_jti(shard, &random);
        let entry = Record::denylist_entry(id, now, storable(now + TimeDelta::minutes(1)));
        store.add_to_denylist(&entry).await.map(drop)
    }
}

fn too_busy() -> Error {
    Error::unavailable("a session was written again each time that its claims were to be changed")
}

fn not_confirmed() -> Error {
    Error::unavailable("the store does not show the change of claims that it had accepted")
}
