//! Running one statement, within the timeout.

use std::time::Duration;

use futures_util::TryStreamExt;
use sqlx::Connection;
use sqlx::postgres::{PgArguments, PgConnection, PgRow};
use token_core::Error;

use crate::PgRefreshStorage;
use crate::abandoned::{patience, see_through};
use crate::error::{
    classify, is_connection_lost, is_read_only, leaves_connection_fit, lost_a_race,
};
use crate::pool::{Access, Lease};

pub(crate) struct Statement<T> {
    pub(crate) access: Access,
    pub(crate) sql: &'static str,
    pub(crate) arguments: PgArguments,
    /// Reads a row as it arrives, so that a long list does not hold the thread.
    pub(crate) read: fn(&PgRow) -> sqlx::Result<T>,
}

/// Bounds `work` by `limit`, and sorts its error.
pub(crate) async fn within<T>(
    limit: Duration,
    work: impl Future<Output = sqlx::Result<T>>,
) -> Result<T, Error> {
    let late = |_| Error::unavailable("PostgreSQL did not answer in time");
    tokio::time::timeout(limit, work).await.map_err(late)?.map_err(classify)
}

impl PgRefreshStorage {
    /// Runs a statement, again after a lost race, and once more on a new connection. Every
    /// statement here is safe to repeat.
    pub(crate) async fn fetch<T: Send + 'static>(
        &self,
        statement: Statement<T>,
    ) -> sqlx::Result<Vec<T>> {
        let (access, mut reconnected) = (statement.access, false);
        loop {
            let mut lease = self.lease(access).await?;
            let (pgbouncer, pool) = (self.pgbouncer, self.pool.clone());
            let statement = Statement { arguments: statement.arguments.clone(), ..statement };
            let attempt = async move {
                let outcome = statement.run(lease.connection(), pgbouncer).await;
                let is_lost = outcome.as_ref().is_err_and(|error| match is_read_only(error) {
                    // The address may lead to a new primary by now, or the disk may be full.
                    true => pool.may_renew(),
                    false => is_connection_lost(error),
                });
                if is_lost {
                    pool.close_idle();
                } else if outcome.as_ref().err().is_none_or(leaves_connection_fit) {
                    lease.finish();
                }
                (outcome, is_lost)
            };
            match see_through(attempt, || patience(self.pool.clone(), access, self.timeout)).await {
                (Err(error), _) if lost_a_race(&error) => {}
                (_, true) if !reconnected => reconnected = true,
                (outcome, _) => return outcome,
            }
        }
    }

    /// A connection that is half made when its caller gives up is finished for the next one.
    pub(crate) async fn lease(&self, access: Access) -> sqlx::Result<Lease> {
        let place = self.pool.place(access).await;
        see_through(self.pool.clone().lease(place), || tokio::time::sleep(self.timeout)).await
    }
}

impl<T: Send> Statement<T> {
    async fn run(self, connection: &mut PgConnection, pgbouncer: bool) -> sqlx::Result<Vec<T>> {
        if !pgbouncer {
            return self.rows(connection, true).await;
        }
        // The transaction holds one server connection from parsing to execution.
        let mut transaction = connection.begin().await?;
        match self.rows(&mut transaction, false).await {
            Ok(rows) => transaction.commit().await.map(|()| rows),
            Err(error) if leaves_connection_fit(&error) => {
                transaction.rollback().await.and(Err(error))
            }
            Err(error) => Err(error),
        }
    }

    async fn rows(self, connection: &mut PgConnection, is_named: bool) -> sqlx::Result<Vec<T>> {
        let query = sqlx::query_with(self.sql, self.arguments).persistent(is_named);
        let (mut rows, mut found) = (query.fetch(connection), Vec::new());
        while let Some(row) = rows.try_next().await? {
            found.push((self.read)(&row)?);
            tokio::task::coop::consume_budget().await;
        }
        Ok(found)
    }
}
