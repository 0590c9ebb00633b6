//! Live checks and open streams. [The lease](crate::store::changes) is why an answer from memory is
//! never late.
//!
//! | File | Job |
//! |---|---|
//! | `verdict` | The decision: may a remembered answer still pass its token? |
//! | `view` | What this instance knows of the store's changes |
//! | `cache` | The remembered answers, and the counters |
//! | `moment` | The time, by both clocks |
//! | `check` | One live check: from memory, after a read of the changes, or from the store |
//! | `ask` | Asking the store about one token |
//! | `follow` | Reading the store's changes |
//! | `single_flight` | Letting concurrent checks share that read |
//! | `streams` | Waiting for the end of a session |

mod ask;
mod cache;
mod check;
mod follow;
mod moment;
mod single_flight;
mod streams;
mod verdict;
mod view;

use std::sync::{PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};
use std::time::Duration;

use futures_util::future::join;

use self::cache::Cache;
pub use self::cache::CacheStats;
use self::moment::Moment;
use self::single_flight::SingleFlight;
pub use self::streams::SessionEnd;
use self::streams::Streams;
use self::view::View;
use super::TokenService;
use crate::store::Shard;
use crate::store::changes::wait_out_lease;

pub(super) struct Live {
    /// How long a read of the changes serves: the lease, and `max_staleness`.
    window: Duration,
    /// `None` if there is no window, or no room.
    cache: Option<Cache>,
    view: RwLock<View>,
    reads: SingleFlight,
    streams: Streams,
}

impl Live {
    pub(super) fn new(window: Duration, bytes: usize) -> Self {
        let cache = (!window.is_zero()).then(|| Cache::new(bytes - bytes / 8)).flatten();
        // Streams need the view too, and its size is theirs alone if there is no cache.
        let view = View::new(if cache.is_some() { bytes / 8 } else { usize::MAX }).into();
        Self { window, cache, view, reads: SingleFlight::default(), streams: Streams::default() }
    }

    fn view(&self) -> RwLockReadGuard<'_, View> {
        self.view.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn view_mut(&self) -> RwLockWriteGuard<'_, View> {
        self.view.write().unwrap_or_else(PoisonError::into_inner)
    }
}

impl TokenService {
    /// The last step of every call that ends access, once the store has confirmed its change to
    /// `shards`. A call that found the work done takes it too: the first may still be waiting here.
    pub(crate) async fn settle(&self, shards: impl IntoIterator<Item = Shard>) {
        // This instance sees its own change at once, whatever its `max_staleness`.
        self.0.live.view_mut().note_changes(shards);
        if let Some(store) = &self.0.store {
            // Such a call may leave a denylist entry behind, so it does its share of the purging.
            join(wait_out_lease(store, &*self.0.runtime), self.purge_if_due()).await;
        }
    }

    fn now(&self) -> Moment {
        Moment { wall: self.0.clock.now(), monotonic: self.0.runtime.elapsed() }
    }
}
