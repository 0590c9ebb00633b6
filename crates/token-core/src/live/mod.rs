//! Answering live checks from memory. Nothing here calls a store or a random source.
//!
//! | File | Job |
//! |---|---|
//! | `verdict` | The decision: may a remembered answer still pass its token? |
//! | `view` | What this instance knows of the [change log](crate::change_log) |
//! | `cache` | The remembered answers, and the counters |
//! | `moment` | The time, by both clocks |

mod cache;
mod moment;
mod verdict;
mod view;

pub use cache::CacheStats;
pub(crate) use cache::{Cache, Key};
pub(crate) use moment::Moment;
pub(crate) use verdict::{MAX_PROOF_AGE, Proof, Verdict, verdict_for};
pub(crate) use view::{Check, LogView};
