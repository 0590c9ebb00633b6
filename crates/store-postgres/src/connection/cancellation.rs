//! Work whose caller has given up.
//!
//! Closing its connection at once would make room for a new one, while the server's process may
//! live on: one that waits for a standby outlives its socket. Nor can it be cancelled, which would
//! commit without the standby. So the work goes on, and keeps its place in the pool.

use std::pin::{Pin, pin};
use std::time::Duration;

use futures_util::future::select;
use sqlx::Row;
use tokio::runtime::Handle;
use tokio::time::{sleep, timeout};

use crate::pool::{Access, Pool};
use crate::sql;

/// How long a statement may go on before its server is doubted.
const GRACE: Duration = Duration::from_secs(1);

/// Awaits `work`. If this is dropped first, `work` goes on in a task until the future from
/// `patience` ends.
pub(crate) async fn see_through<F, P>(work: F, patience: impl FnOnce() -> P) -> F::Output
where
    F: Future<Output: Send> + Send + 'static,
    P: Future<Output = ()> + Send + 'static,
{
    let carry_on = |work: Pin<Box<F>>| {
        if let Ok(runtime) = Handle::try_current() {
            let patience = patience();
            runtime.spawn(async move { _ = select(work, pin!(patience)).await });
        }
    };
    let mut guard = Guard(Some((Box::pin(work), carry_on)));
    let outcome = guard.0.as_mut().expect("just set").0.as_mut().await;
    guard.0 = None;
    outcome
}

struct Guard<W, C: FnOnce(W)>(Option<(W, C)>);

impl<W, C: FnOnce(W)> Drop for Guard<W, C> {
    fn drop(&mut self) {
        if let Some((work, carry_on)) = self.0.take() {
            carry_on(work);
        }
    }
}

/// Ends when a statement's connection should be closed, since its server may be gone without a
/// word. For a write, that takes an answer from whichever server the address leads to now.
pub(crate) async fn patience(pool: Pool, access: Access, limit: Duration) {
    sleep(GRACE).await;
    if access == Access::Read {
        return pool.close_idle();
    }
    loop {
        match timeout(limit.max(GRACE), commits_are_held(&pool)).await {
            Ok(Ok(false)) => return,
            Ok(Ok(true)) => {}
            _ => pool.close_idle(),
        }
        sleep(GRACE).await;
    }
}

async fn commits_are_held(pool: &Pool) -> sqlx::Result<bool> {
    let mut lease = pool.lease_beside_writes().await?;
    let rows = sqlx::raw_sql(sql::COMMITS_ARE_HELD).fetch_all(lease.connection()).await?;
    lease.finish();
    rows.first().ok_or(sqlx::Error::RowNotFound)?.try_get(0)
}
