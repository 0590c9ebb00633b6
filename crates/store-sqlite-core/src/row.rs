//! A record as a statement's parameters, and as a row of a read.

use chrono::DateTime;
use serde_json::Value as Json;
use token_core::Error;
use token_core::store::{Record, RecordId, RecordKind};

use crate::driver::Value;

pub(crate) fn values(record: &Record) -> Result<Vec<Value>, Error> {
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
        Value::Text(metadata),
    ])
}

/// A row's number, and its record. A damaged session is [one](Record::damaged_session), so that it can
/// be ended.
pub(crate) struct Row {
    pub(crate) number: i64,
    /// As it is stored, which may be no record's id.
    pub(crate) id: Json,
    pub(crate) is_damaged: bool,
    pub(crate) record: Result<Record, Error>,
}

/// The rows of a read. One that is damaged spoils no other.
pub(crate) fn rows(json: &str) -> Result<Vec<Row>, Error> {
    let rows: Vec<Json> = serde_json::from_str(json).map_err(|_| damaged())?;
    let row = |columns: Json| {
        let decoded = decode(&columns);
        Ok(Row {
            number: columns[0].as_i64().ok_or_else(damaged)?,
            id: columns[1].clone(),
            is_damaged: decoded.is_none(),
            record: decoded.or_else(|| damaged_session(&columns)).ok_or_else(damaged),
        })
    };
    rows.into_iter().map(row).collect()
}

fn decode(columns: &Json) -> Option<Record> {
    let text = |at: usize| columns[at].as_str().map(str::to_owned);
    let time = |at: usize| DateTime::from_timestamp_micros(columns[at].as_i64()?);
    Some(Record {
        id: columns[1].as_str()?.parse().ok()?,
        subject: text(2)?,
        family: text(3)?,
        revoked: columns[4] != 0,
        expires_at: time(5)?,
        created_at: time(6)?,
        secret_hash: text(7)?,
        state: text(8)?,
        metadata: serde_json::from_str(columns[9].as_str()?).ok()?,
    })
}

fn damaged_session(columns: &Json) -> Option<Record> {
    let id: RecordId = columns[1].as_str()?.parse().ok()?;
    let is_session = id.kind() == RecordKind::Session;
    let record = Record::damaged_session(id, columns[2].as_str()?);
    is_session.then_some(Record { revoked: columns[4] != 0, ..record })
}

fn damaged() -> Error {
    Error::config("a row of `tokenwheel_records` is damaged")
}
