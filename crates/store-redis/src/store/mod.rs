//! The storage port: `RecordStore`.

mod changes;
mod erase;
mod load;
mod revoke;
mod tokens;

use std::collections::HashMap;
use std::sync::Arc;

use token_core::store::{
    Call, Changes, Finding, IsExpected, Record, RecordId, RecordKind, RecordStore, Scope,
    ServerInfo, Shard, async_trait,
};
use token_core::{Error, Runtime};
use tokio::runtime::Handle;

use crate::schema::value;
use crate::scripts::{self, WRITTEN};
use crate::{RedisRefreshStorage, diagnostics};

#[async_trait]
impl RecordStore for RedisRefreshStorage {
    async fn insert(&self, call: Call, record: &Record) -> Result<bool, Error> {
        self.write(call, record, None).await
    }

    async fn load(&self, call: Call, id: &RecordId) -> Result<Option<Record>, Error> {
        self.within(call, self.load_one(call, id)).await?.transpose()
    }

    async fn load_many(
        &self,
        call: Call,
        ids: &[RecordId],
        subject: &str,
    ) -> Result<Vec<Record>, Error> {
        self.within(call, self.load_all(call, ids, subject)).await?.into_iter().collect()
    }

    async fn load_to_swap(
        &self,
        call: Call,
        id: &RecordId,
        is_expected: IsExpected<'_>,
    ) -> Result<Option<Record>, Error> {
        self.within(call, self.load_with_get(call, id, is_expected)).await?.transpose()
    }

    async fn swap(
        &self,
        call: Call,
        id: &RecordId,
        expected_hash: &str,
        next: &Record,
    ) -> Result<bool, Error> {
        self.write(call, next, Some((id, &value::expectation(expected_hash, next)))).await
    }

    async fn list(&self, call: Call, subject: &str) -> Result<Vec<Record>, Error> {
        let shard = Shard::of(subject).to_string();
        let index = self.keys.subject_index(&shard, subject);
        let members = self.within(call, self.members(call, &shard, &index)).await?;
        Ok(members.iter().filter_map(|(id, value)| listed(id, value, subject)).collect())
    }

    async fn revoke_scope(&self, call: Call, scope: Scope<'_>) -> Result<u64, Error> {
        self.within(call, self.revoke_in(call, scope)).await
    }

    async fn purge(&self, _: Call, _: u32) -> Result<u64, Error> {
        Ok(0)
    }

    async fn erase(
        &self,
        call: Call,
        subject: &str,
        is_expected: IsExpected<'_>,
    ) -> Result<u64, Error> {
        self.erase_by_scan(call, subject, is_expected).await
    }

    async fn changes(&self, call: Call, cursor: Option<&str>) -> Result<Option<Changes>, Error> {
        self.within(call, self.changes_since(cursor)).await
    }

    fn runtime(&self) -> Option<Arc<dyn Runtime>> {
        Some(Arc::new(|task| Handle::try_current().map(|tokio| tokio.spawn(task)).is_ok()))
    }

    fn server_info(&self) -> ServerInfo {
        diagnostics::server_info(self)
    }

    async fn diagnose(&self, call: Call) -> Result<Vec<Finding>, Error> {
        self.within(call, async { Ok(diagnostics::diagnose(self, call).await) }).await
    }
}

impl RedisRefreshStorage {
    fn within<T>(
        &self,
        call: Call,
        work: impl Future<Output = redis::RedisResult<T>>,
    ) -> impl Future<Output = Result<T, Error>> {
        self.connection.within(call.time_left(self.timeout), work)
    }

    /// The values of an index's live or damaged records, by id, since a scan may give one twice. The
    /// index loses the entries whose records are gone.
    async fn members(
        &self,
        call: Call,
        shard: &str,
        index: &str,
    ) -> redis::RedisResult<HashMap<String, Vec<u8>>> {
        let (base, mut members, mut cursor) =
            (self.keys.base(shard), HashMap::new(), "0".to_owned());
        loop {
            let arguments = [&*base, &micros(call), &cursor, demands_writable(call)];
            let found: Vec<(String, Vec<u8>)>;
            (cursor, found) = self.connection.eval(&scripts::LIST, &[index], &arguments).await?;
            members.extend(found);
            if cursor == "0" {
                return Ok(members);
            }
        }
    }

    /// Inserts `record`; or, with `old`, swaps it for the record that has this id and these
    /// expected fields.
    async fn write(
        &self,
        call: Call,
        record: &Record,
        old: Option<(&RecordId, &str)>,
    ) -> Result<bool, Error> {
        let shard = record.id.shard().unwrap_or_else(|| Shard::of(&record.subject)).to_string();
        let (base, key) = (self.keys.base(&shard), self.keys.record(&shard, &record.id));
        // Relative, since Redis's clock is not the caller's.
        let ttl = ((record.expires_at - call.now()).num_milliseconds().max(0) + 1).to_string();
        let (value, now) = (value::encode(record)?, micros(call));
        let (old_id, expected) = old.unzip();
        let (old_text, expected) = (old_id.map_or("", RecordId::as_str), expected.unwrap_or(""));
        let arguments = [&base, record.id.as_str(), &value, &ttl, &now, old_text, expected];

        let work = async {
            match (record.id.kind(), old_id) {
                (RecordKind::Token, _) => {
                    Box::pin(self.commit_token(record, old_id, &shard, &arguments)).await
                }
                (RecordKind::RevokedJti, None) => {
                    let is_unexpired = record.expires_at > call.now();
                    self.add_to_denylist(call, &shard, key, &arguments, is_unexpired).await
                }
                (_, None) => {
                    if self.connection.has_slots() {
                        self.keep_changes_on_cluster([ttl.clone(), record.id.to_string()]);
                    }
                    let keys = self.with_changes(key, true);
                    self.connection.eval(&scripts::COMMIT_SESSION, &keys, &arguments).await
                }
                _ if call.is_change() => {
                    let keys = self.with_changes(key, true);
                    let swap = self.connection.eval(&scripts::COMMIT_SESSION, &keys, &arguments);
                    Box::pin(self.recording(call, &shard, swap)).await
                }
                (_, Some(old_id))
                    if *old_id == record.id
                        && record.family.is_empty()
                        && !record.subject.is_empty() =>
                {
                    let keys = [&*key, &self.keys.subject_index(&shard, &record.subject)];
                    self.connection.eval(&scripts::SWAP_SESSION, &keys, &arguments).await
                }
                _ => self.connection.eval(&scripts::COMMIT, &[&key], &arguments).await,
            }
        };
        Ok(self.within(call, work).await? == WRITTEN)
    }
}

fn listed(id: &str, value: &[u8], subject: &str) -> Option<Record> {
    let record = id.parse().and_then(|id: RecordId| match value::decode(&id, value) {
        Ok(record) if record.subject == subject => Ok(record),
        _ if id.kind() == RecordKind::Session => Ok(Record::damaged_session(id, subject)),
        other => other,
    });
    record
        .inspect_err(|error| tracing::warn!(target: "tokenwheel", %error, "a record is not listed"))
        .ok()
}

pub(crate) fn micros(call: Call) -> String {
    call.now().timestamp_micros().to_string()
}

/// The last argument of a script that reads.
fn demands_writable(call: Call) -> &'static str {
    if call.is_for_write() { "1" } else { "0" }
}
