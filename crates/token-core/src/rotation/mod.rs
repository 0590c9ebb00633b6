//! Refresh token rotation, as pure functions: no store, clock or random source is called here.

mod eviction;
#[path = "min_interval.rs"]
mod pace;
mod policy;
mod session;
mod state;
mod token;
mod usage;
mod verdict;

pub(crate) use eviction::Earlier;
pub(crate) use pace::{Pace, age};
pub(crate) use policy::Policy;
pub(crate) use session::StoredSession;
pub(crate) use state::State;
pub(crate) use token::{RefreshToken, Salt, Seed};
pub(crate) use verdict::{Presentation, Verdict, decide};
