//! For authors of stores: the storage port.
//!
//! Implement [`RecordStore`], and the store serves both [`TokenService`](crate::TokenService) and
//! [`RefreshTokenStorage`](crate::RefreshTokenStorage). The `store-conformance` crate tests it.

mod call;
pub(crate) mod changes;
mod diagnostics;
pub(crate) mod handle;
mod id;
pub(crate) mod memory;
mod record;
mod span;

use std::sync::Arc;
use std::time::Instant;

/// The attribute that an `impl` of [`RecordStore`] needs.
pub use async_trait::async_trait;
pub use call::Call;
pub(crate) use call::TimeBudget;
pub use changes::Changes;
pub use diagnostics::{Finding, ServerInfo, Severity};
pub use id::{RecordId, RecordKind, Shard};
pub(crate) use id::{labelled_hash, short_hash};
pub use record::Record;

pub use crate::error::Denial;
use crate::{Error, Runtime};

/// Keeps [`Record`]s. This is all that a back end implements.
///
/// # The contract
///
/// - A record is *live* while it is not `revoked` and `expires_at` is later than
///   [`call.now()`](Call::now). A store reads no clock of its own.
/// - Each method is atomic, but for what [`list`](Self::list) and
///   [`revoke_scope`](Self::revoke_scope) say of batches. What it wrote is seen by every later call
///   from any process. Read from primaries only, and mind [`Call::is_for_write`].
/// - Every field comes back exactly as it went in. Texts hold no NUL and are compared byte for
///   byte, never as patterns. Times are whole microseconds.
/// - When the outcome is unknown (a timeout, a lost connection), return [`Error::unavailable`].
///   Never answer `None`, `false` or 0 for a store that is unavailable. For a fault that
///   waiting will not mend, return [`Error::config_from`], or [`Error::denied`] if it is about the
///   credentials.
/// - A write may be sent twice, and then answer `false` though it took effect: the core reads the
///   record to find out.
/// - A revocation is a `revoke_scope`, or the `insert` of a [denylist entry](RecordKind::RevokedJti).
///   Return `Ok` only once it is as durable as the store is set up to make it. That holds even if the
///   work was done already: an earlier attempt's write may not have reached a replica yet.
/// - A change of claims swaps sessions, and then inserts a denylist entry of their [`Shard`]. It is as
///   durable as a revocation if the store persists a shard's writes in order.
#[async_trait]
#[auto_impl::auto_impl(Arc, Box)]
pub trait RecordStore: Send + Sync {
    /// Stores `record` and returns `true`, unless an unexpired record, revoked or not, has its id:
    /// then it changes nothing and returns `false`. An expired one is replaced.
    async fn insert(&self, call: Call, record: &Record) -> Result<bool, Error>;

    /// The record with this id, revoked or not. An expired one may be returned or left out.
    async fn load(&self, call: Call, id: &RecordId) -> Result<Option<Record>, Error>;

    /// Compare and set: puts `next` in the place of the record `id` and returns `true`, only if that
    /// record is live, its `secret_hash` is `expected_hash`, and its subject and family are those
    /// of `next`. Otherwise it changes nothing and returns `false`. `next` is never revoked.
    ///
    /// If `next` has another id, the old record stays behind, revoked and otherwise as it was; and
    /// the swap also fails if an unexpired record has the new id.
    ///
    /// Of any number of racing swaps of one record, exactly one succeeds.
    async fn swap(
        &self,
        call: Call,
        id: &RecordId,
        expected_hash: &str,
        next: &Record,
    ) -> Result<bool, Error>;

    /// The live records of `subject`, in any order. A long list may be read in batches; it then
    /// holds at least the records that were live throughout, each once.
    ///
    /// A record that cannot be decoded must not hide the others. If it is a session, return a
    /// [`Record::damaged_session`] in its place. Log any other, and leave it out.
    async fn list(&self, call: Call, subject: &str) -> Result<Vec<Record>, Error>;

    /// Marks every record in `scope` as revoked, and returns the number that were live.
    ///
    /// On return none is live, whatever swap raced the call: either the swap failed, or its new
    /// record is revoked too. Expired records are marked as well, though not counted, since an
    /// instance with a slower clock may still take them for live.
    ///
    /// A large scope may be ended in batches, so that other calls need not wait for it. If time
    /// runs out, keep what is done and return [`Error::unavailable`]; the next try goes on.
    async fn revoke_scope(&self, call: Call, scope: Scope<'_>) -> Result<u64, Error>;

    /// Deletes up to `limit` records that have expired, and returns their number. A store that
    /// expires records by itself does nothing and returns 0.
    ///
    /// If this machine's clock is ahead of the server's, take that lead off `call.now()`. Otherwise one
    /// machine with a wrong clock deletes everybody's live sessions.
    async fn purge(&self, call: Call, limit: u32) -> Result<u64, Error>;

    /// Deletes those of `subject`'s records that `is_expected`, revoked and expired ones too, and
    /// returns their number. Nothing that names them may be left, in an index or elsewhere, but their
    /// shard. The default is an error, so [`erase`](crate::TokenService::erase) needs this.
    ///
    /// It is no change, and need not wait for a replica: the core has revoked the records before, and
    /// inserts a denylist entry of their shard afterwards. It may work in batches, as `revoke_scope`
    /// does. A store that must scan, and could not go on at the next try, may give each step the whole
    /// timeout. A record that cannot be decoded is deleted without asking.
    async fn erase(
        &self,
        call: Call,
        subject: &str,
        is_expected: IsExpected<'_>,
    ) -> Result<u64, Error> {
        _ = (call, subject, is_expected);
        Err(Error::config(
            "the store does not implement `RecordStore::erase`, so it keeps the records",
        ))
    }

    /// What [`load`](Self::load) finds for these few ids, in any order. A live check calls it, so
    /// make it one round trip if you can. The default loads them one by one.
    ///
    /// `subject` is the one that the caller expects them to have. It is a hint, and changes no
    /// answer.
    async fn load_many(
        &self,
        call: Call,
        ids: &[RecordId],
        subject: &str,
    ) -> Result<Vec<Record>, Error> {
        _ = subject;
        let (mut found, started) = (Vec::new(), Instant::now());
        for id in ids {
            found.extend(self.load(call.after(started.elapsed()), id).await?);
        }
        Ok(found)
    }

    /// [`load`](Self::load), at the start of a refresh. The default is just that.
    ///
    /// The caller confirms a record that `is_expected` with a [`swap`](Self::swap) or another load.
    /// So a store may return such a record from a cheaper read, which skips the checks that those
    /// repeat. Any other answer can end the session or sign its user out, and must be the primary's.
    async fn load_to_swap(
        &self,
        call: Call,
        id: &RecordId,
        is_expected: IsExpected<'_>,
    ) -> Result<Option<Record>, Error> {
        _ = is_expected;
        self.load(call, id).await
    }

    /// The shards that have changed since `cursor`, which an earlier call returned. With this, a busy
    /// instance answers live checks from memory. The default is `None`: the store cannot report
    /// changes, or not yet, so each check asks it.
    ///
    /// - A change is a write whose call [`is_change`](Call::is_change), to a record whose id has a
    ///   [shard](RecordId::shard). Record that shard in the same atomic step, so that it is reported
    ///   even if the caller never hears of the write.
    /// - A call that begins after a write was confirmed reports that write, unless the call that gave
    ///   `cursor` did. That holds in whatever order writers commit, and whatever is purged. No shard
    ///   is reported before a `load` would show its write.
    /// - If that is not certain, set [`is_complete`](Changes::is_complete) to `false`: there is no
    ///   cursor, it is unreadable or another server's, or there are too many changes to list.
    /// - It writes nothing, and works for a role that may only read. A busy instance calls it about
    ///   50 times a second.
    async fn changes(&self, call: Call, cursor: Option<&str>) -> Result<Option<Changes>, Error> {
        _ = (call, cursor);
        Ok(None)
    }

    /// Whether the records are in this process's memory. Live checks then ask the store each time,
    /// and a logout does not wait for caches. A store that wraps another, and passes
    /// [`changes`](Self::changes) on, must pass this on too.
    fn is_in_memory(&self) -> bool {
        false
    }

    /// The runtime that the store's driver needs, for a service that is given none.
    fn runtime(&self) -> Option<Arc<dyn Runtime>> {
        None
    }

    /// Which server this is. It is asked at start-up, and for a call that is traced.
    fn server_info(&self) -> ServerInfo {
        ServerInfo::default()
    }

    /// Checks the server's set-up for anything that breaks a guarantee, and changes nothing.
    async fn diagnose(&self, call: Call) -> Result<Vec<Finding>, Error> {
        _ = call;
        Ok(vec![Finding::unknown("store", "it tells nothing of its set-up")])
    }
}

/// The records that one [`revoke_scope`](RecordStore::revoke_scope) ends. Its texts are never empty.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scope<'a> {
    /// The record with this id.
    Record(&'a RecordId),
    /// The records of this family, whatever their subjects.
    Family(&'a str),
    /// The records of one subject.
    Subject {
        /// Whose records.
        subject: &'a str,
        /// A record to spare.
        except: Option<&'a RecordId>,
    },
}

/// Whether a record is one that the caller of [`load_to_swap`](RecordStore::load_to_swap) or
/// [`erase`](RecordStore::erase) means.
pub type IsExpected<'a> = &'a (dyn Fn(&Record) -> bool + Sync);
