//! Refresh token rotation, as pure functions: no store, clock or random source is called here.

mod device;
mod eviction;
mod min_interval;
mod old_formats;
mod policy;
mod session;
mod state;
mod token;
mod usage;
mod verdict;

pub(crate) use device::Device;
pub(crate) use eviction::PriorSessions;
pub(crate) use min_interval::{MinInterval, RefreshCause, age};
pub(crate) use policy::Policy;
pub(crate) use session::{Step, StoredSession};
pub(crate) use state::{Kind, SessionState};
pub(crate) use token::{RefreshToken, Salt, Seed};
pub(crate) use verdict::{PresentedToken, Verdict, verdict_for};
