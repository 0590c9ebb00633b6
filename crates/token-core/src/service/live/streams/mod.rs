//! Waiting for the end of a session, for a WebSocket or another stream that stays open.
//!
//! | File | Job |
//! |---|---|
//! | `stream` | One open stream: when to ask about it, and when it ends |
//! | `queue` | The order in which streams are asked about |
//! | `poller` | The one task that watches them all |

mod poller;
mod queue;
mod stream;

use std::collections::BTreeMap;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use std::time::Duration;

use self::poller::Poller;
use self::stream::Stream;
use super::ask::{TokenIds, demand_own_session, sessionless_expiry};
use crate::lock::lock;
use crate::service::TokenService;
use crate::{Error, Task, VerifiedClaims};

/// The streams of one service that have not ended.
pub(super) type Streams = Mutex<Registry>;

#[derive(Default)]
pub(super) struct Registry {
    open: BTreeMap<u64, Arc<Stream>>,
    next_id: u64,
    has_poller: bool,
}

/// Resolves once a [live check](TokenService::check_live) would refuse some claims, within a second.
/// Its output says why:
///
/// | Output | Means |
/// |---|---|
/// | [`Error::Refused`] with `SessionEnded`, `SessionExpired` or `UnknownSession` | The session is over. |
/// | With `Revoked` or `StaleClaims` | The session may live on, and a new access token may do. |
/// | With `Expired` | The token belongs to no session, and has expired. |
/// | [`Error::Unavailable`] | The store has not answered for a minute, or the runtime has stopped. |
/// | [`Error::Config`] | The service has no store. |
///
/// It is cancel safe, and dropping it frees all that it holds. It does not keep an idle session alive.
#[derive(derive_more::Debug)]
#[must_use = "a stream stays open unless it waits for this"]
#[doc(alias("WebSocket", "SSE", "gRPC"))]
#[debug("SessionEnd {{ .. }}")]
pub struct SessionEnd {
    service: TokenService,
    stream: Result<(u64, Arc<Stream>), Arc<Error>>,
}

impl TokenService {
    /// Waits for the end of the session that `claims` belong to. On Tokio, the facade's
    /// `wait_for_end` does this with no further arguments.
    ///
    /// `spawn` and `sleep` are the runtime's. One task serves all of the service's streams, and runs
    /// only while there are any.
    ///
    /// ```
    /// use token_core::{SessionEnd, TokenService, VerifiedClaims};
    ///
    /// fn watch(tokens: &TokenService, claims: &VerifiedClaims) -> SessionEnd {
    ///     tokens.wait_for_end_on(claims, tokio::spawn, tokio::time::sleep)
    /// }
    /// ```
    pub fn wait_for_end_on<T, F: Future + Send + 'static>(
        &self,
        claims: &VerifiedClaims,
        spawn: impl FnOnce(Task) -> T,
        sleep: impl Fn(Duration) -> F + Send + 'static,
    ) -> SessionEnd {
        let service = self.clone();
        let token = match self.store().and_then(|_| Ok(demand_own_session(claims)?)) {
            Ok(claims) => TokenIds::of(claims).into_owned(),
            Err(error) => return SessionEnd { service, stream: Err(error.into()) },
        };
        let mut registry = lock(&self.0.live.streams);
        let id = registry.next_id;
        let stream = Arc::new(Stream::new(id, token, sessionless_expiry(claims)));
        registry.next_id += 1;
        registry.open.insert(id, stream.clone());
        let has_poller = std::mem::replace(&mut registry.has_poller, true);
        drop(registry);
        if !has_poller {
            spawn(Box::pin(Poller::new(self.clone()).run(sleep)));
        }
        SessionEnd { service, stream: Ok((id, stream)) }
    }
}

impl Future for SessionEnd {
    type Output = Error;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Error> {
        let end = match &self.stream {
            Ok((_, stream)) => stream.poll_end(context),
            Err(error) => Poll::Ready(error.clone()),
        };
        end.map(Error::from_shared)
    }
}

impl Drop for SessionEnd {
    fn drop(&mut self) {
        if let Ok((id, _)) = &self.stream {
            lock(&self.service.0.live.streams).open.remove(id);
        }
    }
}
