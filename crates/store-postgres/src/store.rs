//! The storage port: `RecordStore`.

use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, Utc};
use serde_json::Value;
use sqlx::postgres::{PgArguments, PgRow};
use sqlx::{Arguments, Row};
use token_core::store::{
    Call, Changes, Finding, IsExpected, Record, RecordId, RecordKind, RecordStore, Scope,
    ServerInfo, async_trait,
};
use token_core::{Clock, Error, RefreshTokenMetadata, Runtime, SystemClock};
use tokio::runtime::Handle;

use crate::connection::pool::Access;
use crate::connection::{Statement, within};
use crate::error::{HIDDEN_ROWS, is_unique_violation};
use crate::sql::revoke::{self, Revocation};
use crate::{PgRefreshStorage, diagnostics, sql};

/// How long a revocation waits when others hold all the rows that are left.
const LOCKED_PAUSE: Duration = Duration::from_millis(100);

/// Binds values, after any that are already bound.
macro_rules! bind {
    ($($value:expr),+) => { bind!(PgArguments::default(); $($value),+) };
    ($bound:expr; $($value:expr),+) => {{
        let mut arguments = $bound;
        $(arguments.add($value).map_err(sqlx::Error::Encode)?;)+
        arguments
    }};
}

#[async_trait]
impl RecordStore for PgRefreshStorage {
    async fn insert(&self, call: Call, record: &Record) -> Result<bool, Error> {
        let sql = match record.id.kind() {
            RecordKind::RevokedJti => sql::INSERT_DENYLIST_ENTRY,
            _ => sql::INSERT,
        };
        let work = async { self.execute(sql, &columns(record, call)?).await };
        within(call.time_left(self.timeout), work).await
    }

    async fn load(&self, call: Call, id: &RecordId) -> Result<Option<Record>, Error> {
        let work = async {
            Ok(self.query_records(call, sql::LOAD, bind!(id.as_str()), record).await?.pop())
        };
        within(call.time_left(self.timeout), work).await
    }

    /// Loads two ids at a time: with an array parameter, the planner would plan the statement again
    /// for each call.
    async fn load_many(&self, call: Call, ids: &[RecordId], _: &str) -> Result<Vec<Record>, Error> {
        let work = async {
            let mut found = Vec::new();
            for pair in ids.chunks(2) {
                let arguments = bind!(pair[0].as_str(), pair[pair.len() - 1].as_str());
                found.extend(self.query_records(call, sql::LOAD_PAIR, arguments, record).await?);
            }
            Ok(found)
        };
        within(call.time_left(self.timeout), work).await
    }

    async fn swap(
        &self,
        call: Call,
        id: &RecordId,
        expected_hash: &str,
        next: &Record,
    ) -> Result<bool, Error> {
        let sql = if next.id == *id { sql::SWAP_IN_PLACE } else { sql::SWAP_TO_NEW_ID };
        let work = async {
            let arguments = bind!(columns(next, call)?; id.as_str(), expected_hash);
            loop {
                match self.execute(sql, &arguments).await {
                    Err(error) if is_unique_violation(&error) => {}
                    outcome => return outcome,
                }
                let taken = bind!(next.id.as_str(), call.now());
                if !self.execute(sql::FREE_EXPIRED_ID, &taken).await? {
                    return Ok(false);
                }
            }
        };
        within(call.time_left(self.timeout), work).await
    }

    async fn list(&self, call: Call, subject: &str) -> Result<Vec<Record>, Error> {
        let work =
            async { self.query_records(call, sql::LIST, bind!(subject, call.now()), listed).await };
        within(call.time_left(self.timeout), work).await
    }

    async fn revoke_scope(&self, call: Call, scope: Scope<'_>) -> Result<u64, Error> {
        let work = async {
            let now = bind!(call.now());
            let (revocation, arguments) = match scope {
                Scope::Record(id) => (revoke::RECORD, bind!(now; id.as_str())),
                Scope::Family(family) => (revoke::FAMILY, bind!(now; family)),
                Scope::Subject { subject, except } => {
                    (revoke::SUBJECT, bind!(now; subject, except.map_or("", RecordId::as_str)))
                }
            };
            self.revoke(revocation, &arguments).await
        };
        within(call.time_left(self.timeout), work).await
    }

    async fn purge(&self, call: Call, limit: u32) -> Result<u64, Error> {
        let work = async {
            let arguments = bind!(call.now(), i64::from(limit), SystemClock.now());
            Ok(self.execute_batch(sql::PURGE, &arguments).await?.0)
        };
        within(call.time_left(self.timeout), work).await
    }

    async fn erase(
        &self,
        call: Call,
        subject: &str,
        is_expected: IsExpected<'_>,
    ) -> Result<u64, Error> {
        within(call.time_left(self.timeout), self.erase_in_batches(subject, is_expected)).await
    }

    async fn changes(&self, call: Call, cursor: Option<&str>) -> Result<Option<Changes>, Error> {
        within(call.time_left(self.timeout), self.changes_since(call, cursor)).await.map(Some)
    }

    fn runtime(&self) -> Option<Arc<dyn Runtime>> {
        Some(Arc::new(|task| Handle::try_current().map(|tokio| tokio.spawn(task)).is_ok()))
    }

    fn server_info(&self) -> ServerInfo {
        diagnostics::server_info(self)
    }

    async fn diagnose(&self, call: Call) -> Result<Vec<Finding>, Error> {
        within(call.time_left(self.timeout), diagnostics::diagnose(self, call)).await
    }
}

impl PgRefreshStorage {
    /// Returns whether the statement changed a row.
    async fn execute(&self, sql: &'static str, arguments: &PgArguments) -> sqlx::Result<bool> {
        let (access, arguments) = (Access::Write, arguments.clone());
        Ok(!self.fetch(Statement { access, sql, arguments, read: |_| Ok(()) }).await?.is_empty())
    }

    /// For a statement that returns a count, and whether it has left more to do.
    async fn execute_batch(
        &self,
        sql: &'static str,
        arguments: &PgArguments,
    ) -> sqlx::Result<(u64, bool)> {
        let (access, arguments) = (Access::Write, arguments.clone());
        let read = |row: &PgRow| Ok((row.try_get::<i64, _>(0)?.unsigned_abs(), row.try_get(1)?));
        let mut rows = self.fetch(Statement { access, sql, arguments, read }).await?;
        rows.pop().ok_or(sqlx::Error::RowNotFound)
    }

    /// Revokes a large scope in batches, until one statement can revoke all that is left.
    async fn revoke(&self, sql: Revocation, arguments: &PgArguments) -> sqlx::Result<u64> {
        let mut total = 0;
        loop {
            let (ended, mut has_more) = self.execute_batch(sql.whole, arguments).await?;
            if !has_more {
                return Ok(total + ended);
            }
            let before = total;
            while has_more {
                let ended;
                (ended, has_more) = self.execute_batch(sql.batch, arguments).await?;
                total += ended;
            }
            if total == before {
                tokio::time::sleep(LOCKED_PAUSE).await;
            }
        }
    }

    /// Reads until nothing is left to delete, since a rotation may move a row to another id.
    async fn erase_in_batches(
        &self,
        subject: &str,
        is_expected: IsExpected<'_>,
    ) -> sqlx::Result<u64> {
        let (mut erased, mut spared, mut undeleted) = (0, Vec::new(), Vec::new());
        loop {
            let (sql, arguments) = (sql::LIST_TO_ERASE, bind!(subject, &spared));
            let statement =
                Statement { access: Access::ReadForWrite, sql, arguments, read: stored };
            let rows = Vec::from_iter(self.fetch(statement).await?.into_iter().flatten());
            if rows.is_empty() {
                return Ok(erased);
            }
            let mut ids = Vec::new();
            for (id, record) in rows {
                if record.as_ref().is_none_or(is_expected) { ids.push(id) } else { spared.push(id) }
            }
            if ids.is_empty() {
                continue;
            }
            // A role without a policy for `DELETE` deletes nothing, and gets no error.
            if ids == undeleted {
                return Err(sqlx::Error::Configuration(HIDDEN_ROWS.into()));
            }
            let (sql, arguments) = (sql::ERASE, bind!(subject, &ids));
            let statement = Statement { access: Access::Write, sql, arguments, read: |_| Ok(()) };
            let deleted = self.fetch(statement).await?.len() as u64;
            erased += deleted;
            undeleted = if deleted == 0 { ids } else { Vec::new() };
        }
    }

    async fn query_records(
        &self,
        call: Call,
        sql: &'static str,
        arguments: PgArguments,
        read: fn(&PgRow) -> sqlx::Result<Option<Record>>,
    ) -> sqlx::Result<Vec<Record>> {
        let statement = Statement { access: Access::of_read(call), sql, arguments, read };
        Ok(self.fetch(statement).await?.into_iter().flatten().collect())
    }
}

fn columns(record: &Record, call: Call) -> sqlx::Result<PgArguments> {
    let metadata = serde_json::to_string(&record.metadata);
    Ok(bind!(
        record.id.as_str(),
        &record.subject,
        &record.family,
        record.revoked,
        record.expires_at,
        record.created_at,
        &record.secret_hash,
        &record.state,
        metadata.map_err(|error| sqlx::Error::Encode(error.into()))?,
        call.now(),
        call.is_change()
    ))
}

fn record(row: &PgRow) -> sqlx::Result<Option<Record>> {
    let Some(id) = row.try_get::<Option<&str>, _>(0)? else { return Ok(None) };
    let id = id.parse::<RecordId>().map_err(|error| sqlx::Error::Decode(error.into()))?;
    match decode(id.clone(), row) {
        Err(_) if id.kind() == RecordKind::Session => {
            let revoked = row.try_get(3).unwrap_or(false);
            Ok(Some(Record { revoked, ..Record::damaged_session(id, row.try_get(1)?) }))
        }
        outcome => outcome.map(Some),
    }
}

fn listed(row: &PgRow) -> sqlx::Result<Option<Record>> {
    record(row).or_else(|error| {
        tracing::warn!(target: "tokenwheel", %error, "a record is not listed");
        Ok(None)
    })
}

/// A row's id as it is stored, and its record unless that is damaged.
fn stored(row: &PgRow) -> sqlx::Result<Option<(String, Option<Record>)>> {
    let record = |id: &str| decode(id.parse().ok()?, row).ok();
    Ok(row.try_get::<Option<&str>, _>(0)?.map(|id| (id.to_owned(), record(id))))
}

fn decode(id: RecordId, row: &PgRow) -> sqlx::Result<Record> {
    let created_at = row.try_get(5)?;
    Ok(Record {
        id,
        subject: row.try_get(1)?,
        family: row.try_get(2)?,
        revoked: row.try_get(3)?,
        expires_at: row.try_get(4)?,
        created_at,
        secret_hash: row.try_get(6)?,
        state: row.try_get(7)?,
        metadata: metadata(row.try_get(8)?, created_at),
    })
}

/// An adopted row may hold any JSON or none, and its token must work all the same.
fn metadata(json: &str, created_at: DateTime<Utc>) -> RefreshTokenMetadata {
    serde_json::from_str(json).unwrap_or_else(|_| {
        let value: Value = serde_json::from_str(json).unwrap_or_default();
        let text = |name: &str| value[name].as_str().map(str::to_owned);
        RefreshTokenMetadata {
            user_agent: text("user_agent"),
            ip_address: text("ip_address"),
            device_id: text("device_id"),
            created_at,
        }
    })
}
