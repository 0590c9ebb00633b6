//! The storage port.

use chrono::{DateTime, Utc};
use serde_json::Value;
use sqlx::postgres::{PgArguments, PgRow};
use sqlx::{Arguments, Row};
use token_core::store::{Call, Record, RecordId, RecordStore, Scope, async_trait};
use token_core::{Error, RefreshTokenMetadata};

use crate::error::is_unique_violation;
use crate::{PgRefreshStorage, sql};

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
        let work = async { self.changes(sql::INSERT, &columns(record, call)?).await };
        self.within(call.time_left(self.timeout), work).await
    }

    async fn load(&self, call: Call, id: &RecordId) -> Result<Option<Record>, Error> {
        let work = async { Ok(self.records(sql::LOAD, &bind!(id.as_str())).await?.pop()) };
        self.within(call.time_left(self.timeout), work).await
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
                match self.changes(sql, &arguments).await {
                    Err(error) if is_unique_violation(&error) => {}
                    outcome => return outcome,
                }
                let taken = bind!(next.id.as_str(), call.now());
                if !self.changes(sql::FREE_EXPIRED_ID, &taken).await? {
                    return Ok(false);
                }
            }
        };
        self.within(call.time_left(self.timeout), work).await
    }

    async fn list(&self, call: Call, subject: &str) -> Result<Vec<Record>, Error> {
        let work = async { self.records(sql::LIST, &bind!(subject, call.now())).await };
        self.within(call.time_left(self.timeout), work).await
    }

    async fn revoke_scope(&self, call: Call, scope: Scope<'_>) -> Result<u64, Error> {
        let work = async {
            let now = bind!(call.now());
            let (sql, arguments) = match scope {
                Scope::Record(id) => (sql::REVOKE_RECORD, bind!(now; id.as_str())),
                Scope::Family(family) => (sql::REVOKE_FAMILY, bind!(now; family)),
                Scope::Subject { subject, except } => {
                    (sql::REVOKE_SUBJECT, bind!(now; subject, except.map_or("", RecordId::as_str)))
                }
            };
            self.count(sql, &arguments).await
        };
        self.within(call.time_left(self.timeout), work).await
    }

    async fn purge(&self, call: Call, limit: u32) -> Result<u64, Error> {
        let work = async { self.count(sql::PURGE, &bind!(call.now(), i64::from(limit))).await };
        self.within(call.time_left(self.timeout), work).await
    }
}

impl PgRefreshStorage {
    async fn changes(&self, sql: &'static str, arguments: &PgArguments) -> sqlx::Result<bool> {
        Ok(!self.fetch(sql, arguments).await?.is_empty())
    }

    async fn count(&self, sql: &'static str, arguments: &PgArguments) -> sqlx::Result<u64> {
        let row = self.fetch(sql, arguments).await?.pop().ok_or(sqlx::Error::RowNotFound)?;
        row.try_get(0).map(i64::unsigned_abs)
    }

    async fn records(
        &self,
        sql: &'static str,
        arguments: &PgArguments,
    ) -> sqlx::Result<Vec<Record>> {
        self.fetch(sql, arguments).await?.iter().map(record).collect()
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
        call.now()
    ))
}

fn record(row: &PgRow) -> sqlx::Result<Record> {
    let id = row.try_get::<&str, _>(0)?.parse::<RecordId>();
    let created_at = row.try_get(5)?;
    Ok(Record {
        id: id.map_err(|error| sqlx::Error::Decode(error.into()))?,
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
