//! Clients that refresh and log out without pause, and hold the store to its promises meanwhile.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use chrono::{TimeDelta, Utc};
use tokenwheel::store::RecordStore;
use tokenwheel::{Error, ManualClock, Refusal, Remedy, TokenService};
use tokio::task::JoinHandle;

use crate::support::{builder, eventually, login, refresh, service};

/// The timeout that a store under load must be given.
pub(crate) const TIMEOUT: Duration = Duration::from_secs(1);

/// When a call counts as having outlasted the timeout. The rest is for a busy machine's scheduler.
pub(crate) const OVERDUE: Duration = Duration::from_secs(3);

/// A client's clock stands still during a round, so every retry is within the grace period.
const GRACE_SECS: i64 = 1;

const CLIENTS: usize = 4;

pub(crate) struct Load {
    shared: Arc<Shared>,
    /// Each gives the refresh tokens whose logout was acknowledged.
    clients: Vec<JoinHandle<Vec<String>>>,
}

struct Shared {
    service: TokenService,
    stop: AtomicBool,
    may_lose_writes: AtomicBool,
    rounds: [AtomicU64; CLIENTS],
    retries: AtomicU64,
}

impl Load {
    pub(crate) async fn on(store: impl RecordStore + 'static) -> Self {
        let store = Arc::new(store);
        let shared = Arc::new(Shared {
            service: service(store.clone(), GRACE_SECS),
            stop: AtomicBool::new(false),
            may_lose_writes: AtomicBool::new(false),
            rounds: Default::default(),
            retries: AtomicU64::new(0),
        });
        let start = |id| tokio::spawn(shared.clone().client(id, store.clone()));
        let clients = (0..CLIENTS).map(start).collect();
        let load = Self { shared, clients };
        load.makes_progress().await;
        load
    }

    /// Waits until every client has got through some more rounds.
    pub(crate) async fn makes_progress(&self) {
        for (rounds, client) in self.shared.rounds.iter().zip(&self.clients) {
            let goal = rounds.load(SeqCst) + 5;
            eventually("progress", async || {
                assert!(!client.is_finished(), "a client failed");
                rounds.load(SeqCst) >= goal
            })
            .await;
        }
    }

    /// Waits until a call has ended in a retryable error.
    pub(crate) async fn feels_the_outage(&self) {
        let before = self.shared.retries.load(SeqCst);
        eventually("a retryable error", async || self.shared.retries.load(SeqCst) > before).await;
    }

    /// While this is on, a session may fork or end, and a logout is not relied on.
    pub(crate) fn may_lose_writes(&self, on: bool) {
        self.shared.may_lose_writes.store(on, SeqCst);
    }

    /// Stops the clients, and checks that every acknowledged logout holds.
    pub(crate) async fn finish(self) {
        self.makes_progress().await;
        self.shared.stop.store(true, SeqCst);
        for client in self.clients {
            let logged_out = client.await.unwrap();
            assert!(!logged_out.is_empty());
            for token in logged_out {
                let outcome = self.shared.persist(|| refresh(&self.shared.service, &token)).await;
                assert_eq!(outcome.unwrap_err().refusal(), Some(Refusal::SessionEnded));
            }
        }
    }
}

impl Shared {
    /// Each round refreshes one lasting session from two tabs, and starts and ends another.
    async fn client(self: Arc<Self>, id: usize, store: Arc<dyn RecordStore>) -> Vec<String> {
        let (clock, user) = (ManualClock::new(Utc::now()), id.to_string());
        let service = &builder(store, GRACE_SECS).clock(clock.clone()).build().unwrap();
        let log_in =
            || async { self.persist(|| login(service, &user)).await.unwrap().refresh_token };
        let (mut token, mut logged_out) = (log_in().await, Vec::new());
        while !self.stop.load(SeqCst) {
            clock.advance(TimeDelta::seconds(GRACE_SECS + 1));
            let tab = || self.persist(|| refresh(service, &token));
            token = match tokio::join!(tab(), tab()) {
                (Ok(a), Ok(b))
                    if a.refresh_token == b.refresh_token && a.refresh_token != token =>
                {
                    a.refresh_token
                }
                _ if self.may_lose_writes.load(SeqCst) => log_in().await,
                tabs => panic!("the session forked or ended: {tabs:?}"),
            };

            let brief = log_in().await;
            self.persist(|| service.logout(&brief)).await.unwrap();
            if !self.may_lose_writes.load(SeqCst) {
                logged_out.push(brief);
            }
            self.rounds[id].fetch_add(1, SeqCst);
        }
        logged_out
    }

    /// Calls until the answer is not "retry".
    async fn persist<T, F>(&self, call: impl Fn() -> F) -> Result<T, Error>
    where
        F: Future<Output = Result<T, Error>>,
    {
        for _ in 0..3000 {
            match tokio::time::timeout(OVERDUE, call()).await.expect("a call outlasted the timeout")
            {
                Err(error) if error.remedy() == Remedy::Retry => self.retries.fetch_add(1, SeqCst),
                outcome => return outcome,
            };
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        panic!("the store never recovered");
    }
}
