//! The storage port's calls, as statements.

use std::time::{Duration, Instant};

use token_core::store::{Call, Changes, IsExpected, Record, RecordId, Scope};
use token_core::{Clock, Error, SystemClock};

use crate::driver::{Affected, Driver, Value, Write};
use crate::row::{self, Row};
use crate::sql;

/// How many of a scope's records one statement takes, so that other calls get their turn.
const BATCH: i64 = 1000;

/// How often a read is repeated while the primary has more than it showed.
const MAX_READS: usize = 4;

/// The table of records, for one call. Each method is that of `RecordStore` with the same name.
#[derive(Debug)]
pub struct Records<'a, D> {
    driver: &'a D,
    call: Call,
    started: Instant,
    limit: Duration,
}

#[expect(missing_docs, reason = "the port describes them")]
impl<'a, D: Driver> Records<'a, D> {
    pub fn new(driver: &'a D, call: Call, timeout: Duration) -> Self {
        Self { driver, call, started: Instant::now(), limit: call.time_left(timeout) }
    }

    pub async fn insert(self, record: &Record) -> Result<bool, Error> {
        let mut values = row::values(record)?;
        values.push(self.now());
        Ok(self.write(sql::INSERT, values).await?.rows > 0)
    }

    /// Asks the primary about a record that is missing, or unrevoked and not `is_expected`.
    pub async fn load(
        self,
        id: &RecordId,
        is_expected: IsExpected<'_>,
    ) -> Result<Option<Record>, Error> {
        // On the primary too, another call may write between the two steps.
        for _ in 0..MAX_READS {
            let found = row::rows(&self.read(sql::LOAD, vec![id.as_str().into()]).await?)?.pop();
            let found = found.map(|row| row.record).transpose()?;
            if !self.may_lag() || found.as_ref().is_some_and(|it| it.revoked || is_expected(it)) {
                return Ok(found);
            }
            let state = found.as_ref().map_or("", |record| &record.state);
            let values = vec![id.as_str().into(), state.into()];
            if self.write(sql::TOUCH_IF_DIFFERENT, values).await?.rows == 0 {
                return Ok(found);
            }
        }
        Err(lags())
    }

    pub async fn load_many(self, ids: &[RecordId]) -> Result<Vec<Record>, Error> {
        let ids = serde_json::Value::from_iter(ids.iter().map(RecordId::as_str)).to_string();
        let found = row::rows(&self.read(sql::LOAD_MANY, vec![Value::Text(ids)]).await?)?;
        found.into_iter().map(|row| row.record).collect()
    }

    pub async fn swap(
        self,
        id: &RecordId,
        expected_hash: &str,
        next: &Record,
    ) -> Result<bool, Error> {
        let sql = match self.call.is_change() {
            _ if next.id != *id => sql::SWAP_TO_NEW_ID,
            true => sql::SWAP_AS_CHANGE,
            false => sql::SWAP_IN_PLACE,
        };
        let mut values = row::values(next)?;
        values.extend([self.now(), id.as_str().into(), expected_hash.into()]);
        Ok(self.write(sql, values).await?.rows > 0)
    }

    pub async fn list(self, subject: &str) -> Result<Vec<Record>, Error> {
        let (mut records, mut after, mut unlisted) = (Vec::new(), 0, None);
        for _ in 0..MAX_READS {
            let rows = self.list_after(subject, after).await?;
            let has_caught_up = unlisted.is_some_and(|count| rows.len() as u64 >= count);
            for Row { number, record, .. } in rows {
                after = number.max(after);
                match record {
                    Ok(record) => records.extend(record.is_live(self.call.now()).then_some(record)),
                    Err(error) => {
                        tracing::warn!(target: "tokenwheel", %error, number, "a record is not listed");
                    }
                }
            }
            if has_caught_up || !self.may_lag() {
                return Ok(records);
            }
            match self.write(sql::TOUCH_UNLISTED, vec![subject.into(), after.into()]).await?.rows {
                0 => return Ok(records),
                count => unlisted = Some(count),
            }
        }
        Err(lags())
    }

    pub async fn revoke_scope(self, scope: Scope<'_>) -> Result<u64, Error> {
        let (sql, keys) = match scope {
            Scope::Record(id) => (sql::REVOKE_RECORD, vec![id.as_str()]),
            Scope::Family(family) => (sql::REVOKE_FAMILY, vec![family]),
            Scope::Subject { subject, except } => {
                (sql::REVOKE_SUBJECT, vec![subject, except.map_or("", RecordId::as_str)])
            }
        };
        let keys = keys.into_iter().map(Value::from);
        let values: Vec<_> = [self.now(), BATCH.into()].into_iter().chain(keys).collect();

        // A batch that is not full has taken all that was left, in one step.
        let mut live = 0;
        loop {
            let write = Write { sql, values: values.clone(), ends_access: true };
            let changes = self.driver.write(write, self.time_left()).await?;
            live += changes.live_rows;
            if changes.rows < BATCH as u64 {
                return Ok(live);
            }
        }
    }

    pub async fn purge(self, limit: u32) -> Result<u64, Error> {
        let values = [i64::from(limit), SystemClock.now().timestamp()].map(Value::from);
        Ok(self.write(sql::PURGE, [self.now()].into_iter().chain(values).collect()).await?.rows)
    }

    pub async fn erase(self, subject: &str, is_expected: IsExpected<'_>) -> Result<u64, Error> {
        let mut erased = 0;
        for _ in 0..MAX_READS {
            let mut spared = 0;
            // In this order, a row that is revoked meanwhile is not missed.
            for sql in [sql::LIST, sql::LIST_REVOKED] {
                let mut next = Some(0);
                while let Some(after) = next {
                    let page = self.page(sql, subject, after).await?;
                    next = last_of_full(&page);
                    let (theirs, others): (Vec<_>, Vec<_>) = page.into_iter().partition(|row| {
                        row.is_damaged || row.record.as_ref().is_ok_and(is_expected)
                    });
                    spared += others.len() as u64;
                    if !theirs.is_empty() {
                        let ids =
                            serde_json::Value::from_iter(theirs.into_iter().map(|row| row.id));
                        let values = vec![subject.into(), Value::Text(ids.to_string())];
                        erased += self.write(sql::ERASE, values).await?.rows;
                    }
                }
            }
            if !self.may_lag()
                || self.write(sql::TOUCH_SUBJECT, vec![subject.into()]).await?.rows <= spared
            {
                return Ok(erased);
            }
        }
        Err(lags())
    }

    /// A cursor is the driver's count of replacements, and the number of the last change.
    pub async fn changes(self, cursor: Option<&str>) -> Result<Option<Changes>, Error> {
        let replacements = self.driver.replacements();
        let database = format!("{replacements}:");
        let since = cursor.and_then(|it| it.strip_prefix(&database)?.parse().ok());
        let since = since.unwrap_or(i64::MAX);
        let json = self.read(sql::CHANGES, vec![since.into()]).await?;
        let (is_migrated, last, shards): (u8, i64, Vec<String>) = serde_json::from_str(&json)
            .map_err(|_| Error::config("a row of `tokenwheel_changes` is damaged"))?;
        let changes = Changes {
            // No cache holds a row whose id has no shard.
            shards: shards.iter().filter_map(|shard| shard.parse().ok()).collect(),
            is_complete: since <= last && self.driver.replacements() == replacements,
            cursor: format!("{database}{last}"),
        };
        Ok((is_migrated == 1).then_some(changes))
    }

    /// The subject's unrevoked rows that follow the row `after`.
    async fn list_after(&self, subject: &str, after: i64) -> Result<Vec<Row>, Error> {
        let (mut rows, mut next) = (Vec::new(), Some(after));
        while let Some(after) = next {
            let page = self.page(sql::LIST, subject, after).await?;
            next = last_of_full(&page);
            rows.extend(page);
        }
        Ok(rows)
    }

    async fn page(&self, sql: &'static str, subject: &str, after: i64) -> Result<Vec<Row>, Error> {
        row::rows(&self.read(sql, vec![subject.into(), after.into(), BATCH.into()]).await?)
    }

    /// A server does not tell whether it is a replica, whose reads lag. So before an operation that
    /// writes acts on what a read lacks, a write asks the primary.
    fn may_lag(&self) -> bool {
        self.call.is_for_write() && self.driver.may_lag()
    }

    async fn read(&self, sql: &'static str, values: Vec<Value>) -> Result<String, Error> {
        self.driver.read(sql, values, self.time_left()).await
    }

    async fn write(&self, sql: &'static str, values: Vec<Value>) -> Result<Affected, Error> {
        let write = Write { sql, values, ends_access: self.call.is_change() };
        self.driver.write(write, self.time_left()).await
    }

    fn time_left(&self) -> Duration {
        self.limit.saturating_sub(self.started.elapsed())
    }

    fn now(&self) -> Value {
        self.call.now().timestamp_micros().into()
    }
}

/// The number of the page's last row, if another page may follow.
fn last_of_full(page: &[Row]) -> Option<i64> {
    page.iter().map(|row| row.number).max().filter(|_| page.len() == BATCH as usize)
}

fn lags() -> Error {
    Error::unavailable("the Turso server's reads lag; is the `url` a replica's?")
}
