//! The storage port.

use std::time::{Duration, Instant};

use chrono::DateTime;
use libsql::Value;
use token_core::Error;
use token_core::store::{Call, Record, RecordId, RecordStore, Scope, async_trait};

use crate::link::Request;
use crate::{TursoRefreshStorage, sql};

#[async_trait]
impl RecordStore for TursoRefreshStorage {
    async fn insert(&self, call: Call, record: &Record) -> Result<bool, Error> {
        Ok(self.write(self.limit(call), sql::INSERT, values(record, call)?).await? > 0)
    }

    async fn load(&self, call: Call, id: &RecordId) -> Result<Option<Record>, Error> {
        Ok(self.read(call, sql::LOAD, vec![id.as_str().into()]).await?.pop())
    }

    async fn swap(
        &self,
        call: Call,
        id: &RecordId,
        expected_hash: &str,
        next: &Record,
    ) -> Result<bool, Error> {
        let sql = if next.id == *id { sql::SWAP_IN_PLACE } else { sql::SWAP_TO_NEW_ID };
        let mut values = values(next, call)?;
        values.extend([id.as_str().into(), expected_hash.into()]);
        Ok(self.write(self.limit(call), sql, values).await? > 0)
    }

    async fn list(&self, call: Call, subject: &str) -> Result<Vec<Record>, Error> {
        self.read(call, sql::LIST, vec![subject.into(), now(call)]).await
    }

    async fn revoke_scope(&self, call: Call, scope: Scope<'_>) -> Result<u64, Error> {
        let (sql, keys) = match scope {
            Scope::Record(id) => (sql::REVOKE_RECORD, vec![id.as_str()]),
            Scope::Family(family) => (sql::REVOKE_FAMILY, vec![family]),
            Scope::Subject { subject, except } => {
                (sql::REVOKE_SUBJECT, vec![subject, except.map_or("", RecordId::as_str)])
            }
        };
        let after = |time| [time].into_iter().chain(keys.iter().map(|&key| key.into())).collect();

        // A write tells only how many rows it changed. So one counts the live records, and a second
        // takes the rest; that one mostly finds nothing, and then costs no disk write.
        let (started, limit) = (Instant::now(), self.limit(call));
        let live = self.write(limit, sql, after(now(call))).await?;
        self.write(limit.saturating_sub(started.elapsed()), sql, after(i64::MIN.into())).await?;
        Ok(live)
    }

    async fn purge(&self, call: Call, limit: u32) -> Result<u64, Error> {
        self.write(self.limit(call), sql::PURGE, vec![now(call), limit.into()]).await
    }
}

impl TursoRefreshStorage {
    fn limit(&self, call: Call) -> Duration {
        call.time_left(self.timeout)
    }

    async fn write(
        &self,
        limit: Duration,
        sql: &'static str,
        values: Vec<Value>,
    ) -> Result<u64, Error> {
        Ok(self.links.run(Request::Write(sql, values), limit).await?.changed)
    }

    async fn read(
        &self,
        call: Call,
        sql: &'static str,
        values: Vec<Value>,
    ) -> Result<Vec<Record>, Error> {
        let json = self.links.run(Request::Read(sql, values), self.limit(call)).await?.text;
        let rows: Option<Vec<Row>> = serde_json::from_str(&json).ok();
        let records = rows.and_then(|rows| rows.into_iter().map(record).collect());
        records.ok_or_else(|| Error::config("a row of `tokenwheel_records` is damaged"))
    }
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

type Row = (String, String, String, u8, i64, i64, String, String, String);

fn record(row: Row) -> Option<Record> {
    let (id, subject, family, revoked, expires_at, created_at, secret_hash, state, metadata) = row;
    Some(Record {
        id: id.parse().ok()?,
        subject,
        family,
        revoked: revoked != 0,
        expires_at: DateTime::from_timestamp_micros(expires_at)?,
        created_at: DateTime::from_timestamp_micros(created_at)?,
        secret_hash,
        state,
        metadata: serde_json::from_str(&metadata).ok()?,
    })
}
