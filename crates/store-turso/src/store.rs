//! The storage port: `RecordStore`.

use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::DateTime;
use libsql::Value;
use token_core::store::{
    Call, Changes, Finding, IsExpected, Record, RecordId, RecordStore, Scope, ServerInfo,
    async_trait,
};
use token_core::{Clock, Error, Runtime, SystemClock};
use tokio::runtime::Handle;

use crate::connection::write::{Affected, Write};
use crate::options::Options;
use crate::{TursoRefreshStorage, diagnostics, sql};

/// How many of a scope's records one statement takes, so that other calls get their turn.
const BATCH: u32 = 1000;

/// How often a read is repeated while the primary has more than it showed.
const MAX_READS: usize = 4;

#[async_trait]
impl RecordStore for TursoRefreshStorage {
    async fn insert(&self, call: Call, record: &Record) -> Result<bool, Error> {
        Ok(self.write(self.limit(call), sql::INSERT, values(record, call)?).await?.rows > 0)
    }

    async fn load(&self, call: Call, id: &RecordId) -> Result<Option<Record>, Error> {
        self.load_from_primary_unless(call, id, |_| true).await
    }

    async fn load_to_swap(
        &self,
        call: Call,
        id: &RecordId,
        is_expected: IsExpected<'_>,
    ) -> Result<Option<Record>, Error> {
        self.load_from_primary_unless(call, id, is_expected).await
    }

    async fn load_many(&self, call: Call, ids: &[RecordId], _: &str) -> Result<Vec<Record>, Error> {
        let ids = serde_json::Value::from_iter(ids.iter().map(RecordId::as_str)).to_string();
        let found = self.read(self.limit(call), sql::LOAD_MANY, vec![ids.into()]).await?;
        Ok(found.into_iter().map(|(_, record)| record).collect())
    }

    async fn swap(
        &self,
        call: Call,
        id: &RecordId,
        expected_hash: &str,
        next: &Record,
    ) -> Result<bool, Error> {
        let sql = match call.is_change() {
            _ if next.id != *id => sql::SWAP_TO_NEW_ID,
            true => sql::SWAP_AS_CHANGE,
            false => sql::SWAP_IN_PLACE,
        };
        let mut values = values(next, call)?;
        values.extend([id.as_str().into(), expected_hash.into()]);
        Ok(self.write(self.limit(call), sql, values).await?.rows > 0)
    }

    async fn list(&self, call: Call, subject: &str) -> Result<Vec<Record>, Error> {
        let (time_left, mut records, mut after) = (self.countdown(call), Vec::new(), 0);
        let mut unlisted = None;
        for _ in 0..MAX_READS {
            let rows = self.list_after(&time_left, subject, after).await?;
            let has_caught_up = unlisted.is_some_and(|count| rows.len() as u64 >= count);
            for (rowid, record) in rows {
                after = rowid.max(after);
                records.extend(record.is_live(call.now()).then_some(record));
            }
            if has_caught_up || !self.may_lag(call) {
                return Ok(records);
            }
            let values = vec![subject.into(), after.into()];
            match self.write(time_left(), sql::TOUCH_UNLISTED, values).await?.rows {
                0 => return Ok(records),
                count => unlisted = Some(count),
            }
        }
        Err(lags())
    }

    async fn revoke_scope(&self, call: Call, scope: Scope<'_>) -> Result<u64, Error> {
        let (sql, keys) = match scope {
            Scope::Record(id) => (sql::REVOKE_RECORD, vec![id.as_str()]),
            Scope::Family(family) => (sql::REVOKE_FAMILY, vec![family]),
            Scope::Subject { subject, except } => {
                (sql::REVOKE_SUBJECT, vec![subject, except.map_or("", RecordId::as_str)])
            }
        };
        let keys = keys.into_iter().map(Value::from);
        let values: Vec<_> = [now(call), BATCH.into()].into_iter().chain(keys).collect();

        // A batch that is not full has taken all that was left, in one step.
        let (time_left, mut live) = (self.countdown(call), 0);
        loop {
            let changes = self.write(time_left(), sql, values.clone()).await?;
            live += changes.live_rows;
            if changes.rows < BATCH.into() {
                return Ok(live);
            }
        }
    }

    async fn purge(&self, call: Call, limit: u32) -> Result<u64, Error> {
        let values = vec![now(call), limit.into(), SystemClock.now().timestamp().into()];
        Ok(self.write(self.limit(call), sql::PURGE, values).await?.rows)
    }

    async fn changes(&self, call: Call, cursor: Option<&str>) -> Result<Option<Changes>, Error> {
        let since = cursor.and_then(|it| it.parse().ok()).unwrap_or(i64::MAX);
        let json = self.pools.read(sql::CHANGES, vec![since.into()], self.limit(call)).await?;
        let (is_migrated, last, shards): (u8, i64, Vec<String>) = serde_json::from_str(&json)
            .map_err(|_| Error::config("a row of `tokenwheel_changes` is damaged"))?;
        let shards = shards.iter().map(|shard| shard.parse()).collect::<Result<_, _>>()?;
        let changes = Changes { shards, is_complete: since <= last, cursor: last.to_string() };
        Ok((is_migrated == 1).then_some(changes))
    }

    fn runtime(&self) -> Option<Arc<dyn Runtime>> {
        Some(Arc::new(|task| Handle::try_current().map(|tokio| tokio.spawn(task)).is_ok()))
    }

    fn server_info(&self) -> ServerInfo {
        diagnostics::server_info(self)
    }

    async fn diagnose(&self, call: Call) -> Result<Vec<Finding>, Error> {
        diagnostics::diagnose(self, call).await
    }
}

impl TursoRefreshStorage {
    fn limit(&self, call: Call) -> Duration {
        call.time_left(self.timeout)
    }

    /// Tells what is left of the call's time, for a call of several steps.
    fn countdown(&self, call: Call) -> impl Fn() -> Duration {
        let (started, limit) = (Instant::now(), self.limit(call));
        move || limit.saturating_sub(started.elapsed())
    }

    /// A server does not tell whether it is a replica, whose reads lag. So before an operation that
    /// writes acts on what a read lacks, a write asks the primary.
    fn may_lag(&self, call: Call) -> bool {
        call.is_for_write() && matches!(self.options.as_deref(), Some(Options::Server(_)))
    }

    /// The subject's unrevoked rows that follow the row `after`.
    async fn list_after(
        &self,
        time_left: impl Fn() -> Duration,
        subject: &str,
        mut after: i64,
    ) -> Result<Vec<(i64, Record)>, Error> {
        let mut rows = Vec::new();
        loop {
            let values = vec![subject.into(), after.into(), BATCH.into()];
            let page = self.read(time_left(), sql::LIST, values).await?;
            let is_last = page.len() < BATCH as usize;
            after = page.iter().map(|(rowid, _)| *rowid).fold(after, i64::max);
            rows.extend(page);
            if is_last {
                return Ok(rows);
            }
        }
    }

    /// Asks the primary about a record that is missing, or unrevoked and not `is_expected`.
    async fn load_from_primary_unless(
        &self,
        call: Call,
        id: &RecordId,
        is_expected: impl Fn(&Record) -> bool,
    ) -> Result<Option<Record>, Error> {
        let time_left = self.countdown(call);
        // On the primary too, another call may write between the two steps.
        for _ in 0..MAX_READS {
            let found = self.read(time_left(), sql::LOAD, vec![id.as_str().into()]).await?.pop();
            let found = found.map(|(_, record)| record);
            if !self.may_lag(call) || found.as_ref().is_some_and(|it| it.revoked || is_expected(it))
            {
                return Ok(found);
            }
            let state = found.as_ref().map_or("", |record| &record.state);
            let values = vec![id.as_str().into(), state.into()];
            if self.write(time_left(), sql::TOUCH_IF_DIFFERENT, values).await?.rows == 0 {
                return Ok(found);
            }
        }
        Err(lags())
    }

    async fn write(
        &self,
        limit: Duration,
        sql: &'static str,
        values: Vec<Value>,
    ) -> Result<Affected, Error> {
        self.pools.writer.write(Write { sql, values }, limit).await
    }

    /// Each record comes with its row's number.
    async fn read(
        &self,
        limit: Duration,
        sql: &'static str,
        values: Vec<Value>,
    ) -> Result<Vec<(i64, Record)>, Error> {
        let json = self.pools.read(sql, values, limit).await?;
        let rows: Option<Vec<Row>> = serde_json::from_str(&json).ok();
        let records = rows.and_then(|rows| rows.into_iter().map(record).collect());
        records.ok_or_else(|| Error::config("a row of `tokenwheel_records` is damaged"))
    }
}

fn lags() -> Error {
    Error::unavailable("the Turso server's reads lag; is the `url` a replica's?")
}

fn now(call: Call) -> Value {
    call.now().timestamp_micros().into()
}

fn values(record: &Record, call: Call) -> Result<Vec<Value>, Error> {
    let metadata = serde_json::to_string(&record.metadata)
        .map_err(|error| Error::InvalidInput(format!("the metadata cannot be stored: {error}")))?;
    Ok(vec![
        record.id.as_str().into(),
        record.subject.as_str().into(),
        record.family.as_str().into(),
        i64::from(record.revoked).into(),
        record.expires_at.timestamp_micros().into(),
        record.created_at.timestamp_micros().into(),
        record.secret_hash.as_str().into(),
        record.state.as_str().into(),
        metadata.into(),
        now(call),
    ])
}

type Row = (i64, String, String, String, u8, i64, i64, String, String, String);

fn record(row: Row) -> Option<(i64, Record)> {
    let (rowid, id, subject, family, revoked, expires_at, created_at, secret_hash, state, metadata) =
        row;
    let record = Record {
        id: id.parse().ok()?,
        subject,
        family,
        revoked: revoked != 0,
        expires_at: DateTime::from_timestamp_micros(expires_at)?,
        created_at: DateTime::from_timestamp_micros(created_at)?,
        secret_hash,
        state,
        metadata: serde_json::from_str(&metadata).ok()?,
    };
    Some((rowid, record))
}
