//! Refresh token rotation, as pure functions: no store, clock or random source is called here.

mod eviction;
mod min_interval;
mod policy;
mod revision;
mod session;
mod state;
mod token;
mod usage;
mod verdict;

pub(crate) use eviction::PriorSessions;
pub(crate) use min_interval::{MinInterval, RefreshCause, age};
pub(crate) use policy::Policy;
pub(crate) use revision::{Revision, Step, state_digest};
pub(crate) use session::StoredSession;
pub(crate) use state::SessionState;
pub(crate) use token::{RefreshToken, Salt, Seed};
pub(crate) use verdict::{PresentedToken, Verdict, verdict_for};
