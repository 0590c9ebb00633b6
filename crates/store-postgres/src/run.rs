//! Running one statement, within the timeout.

use std::time::Duration;

use sqlx::Connection;
use sqlx::postgres::{PgArguments, PgRow};
use token_core::Error;

use crate::PgRefreshStorage;
use crate::error::{classify, is_connection_lost, lost_a_race};

impl PgRefreshStorage {
    /// Bounds `work` by `limit`, and sorts its error.
    pub(crate) async fn within<T>(
        &self,
        limit: Duration,
        work: impl Future<Output = sqlx::Result<T>>,
    ) -> Result<T, Error> {
        match tokio::time::timeout(limit, work).await {
            Ok(outcome) => outcome.map_err(classify),
            Err(_) => {
                self.pool.close_idle();
                Err(Error::unavailable("PostgreSQL did not answer in time"))
            }
        }
    }

    /// Runs `sql`, again after a lost race, and once more on a new connection. Every statement here
    /// is safe to repeat.
    pub(crate) async fn fetch(
        &self,
        sql: &'static str,
        arguments: &PgArguments,
    ) -> sqlx::Result<Vec<PgRow>> {
        let mut reconnected = false;
        loop {
            match self.attempt(sql, arguments.clone()).await {
                Err(error) if lost_a_race(&error) => {}
                Err(error) if is_connection_lost(&error) && !reconnected => {
                    reconnected = true;
                    self.pool.close_idle();
                }
                outcome => return outcome,
            }
        }
    }

    async fn attempt(&self, sql: &'static str, arguments: PgArguments) -> sqlx::Result<Vec<PgRow>> {
        let mut lease = self.pool.lease().await?;
        let query = sqlx::query_with(sql, arguments);
        let rows = if self.pgbouncer {
            // The transaction holds one server connection from parsing to execution.
            let mut transaction = lease.connection().begin().await?;
            let rows = query.persistent(false).fetch_all(&mut *transaction).await?;
            transaction.commit().await?;
            rows
        } else {
            query.fetch_all(lease.connection()).await?
        };
        lease.finish();
        Ok(rows)
    }
}
