//! Ending what a subject has, and erasing it. As in [`logout`](super::logout), each public call runs to
//! completion, and ends by settling.

use futures_util::future::join_all;

use super::TokenService;
use crate::limits::{BATCH, check_lookup};
use crate::rotation::StoredSession;
use crate::store::{Record, RecordId, Scope, TimeBudget};
use crate::{Error, Event, EventKind, subject};

/// How often a subject's records are listed again, while its tokens keep rotating to new ones.
const MAX_PASSES: usize = 8;

impl TokenService {
    /// Ends all of a subject's sessions but the one whose id is `except`, and all of its API keys and
    /// one-time tokens. Returns how many it ended. Call it for a ban, and after a password was reset:
    /// a thief may have made a key.
    ///
    /// `123` and `user:123` each end both. Without a realm, it also ends what the subject has in
    /// other [applications](crate::Application) that have none, and the tokens that
    /// [`RefreshTokenStorage`](crate::RefreshTokenStorage) holds for the subject. It does not
    /// reach an access token of no session, nor a login that is under way.
    #[tracing::instrument(target = "tokenwheel", name = "logout_everywhere", skip_all)]
    pub async fn logout_everywhere(
        &self,
        subject: &str,
        except: Option<&str>,
    ) -> Result<u64, Error> {
        let (subject, except) = (subject.to_owned(), spared(except)?);
        self.to_completion(async move |service| {
            let ended = service.store()?.revoke_subject(&subject, except.as_ref()).await?;
            service.settle_logout(&subject, ended).await
        })
        .await
    }

    /// [`logout_everywhere`](Self::logout_everywhere), but it spares the subject's API keys. It is for
    /// a button that says "sign out my other devices".
    #[tracing::instrument(target = "tokenwheel", name = "logout_devices", skip_all)]
    pub async fn logout_devices(&self, subject: &str, except: Option<&str>) -> Result<u64, Error> {
        let (subject, except) = (subject.to_owned(), spared(except)?);
        self.to_completion(async move |service| {
            let is_spared =
                |it: &StoredSession| it.is_api_key() || Some(&it.record.id) == except.as_ref();
            service.end_all_but(&subject, is_spared).await
        })
        .await
    }

    /// Ends everything that a subject has, and deletes its records at once, the ended ones too.
    /// Returns how many it deleted. `123` and `user:123` each erase both.
    ///
    /// Unlike [`logout_everywhere`](Self::logout_everywhere), it spares other
    /// [applications](crate::Application), unless their record cannot be read. It does not reach a
    /// login that is under way, so disable the account first. After an error, call it again. On Redis
    /// it scans the server, which takes seconds for each million sessions.
    ///
    /// A store without [`RecordStore::erase`](crate::store::RecordStore::erase) gives a configuration
    /// error, after the logout.
    #[doc(alias("delete user", "personal data", "GDPR"))]
    #[tracing::instrument(target = "tokenwheel", name = "erase", skip_all)]
    pub async fn erase(&self, subject: &str) -> Result<u64, Error> {
        let subject = subject.to_owned();
        self.to_completion(async move |service| {
            let is_spared = |it: &StoredSession| !service.knows(it);
            service.end_all_but(&subject, is_spared).await?;
            let mut deleted = 0;
            for alias in
                subject::aliases(&subject)?.into_iter().chain([Self::counters_of(&subject)?])
            {
                let is_meant = |it| !service.readable(it).is_some_and(|it| is_spared(&it));
                deleted += service.store()?.erase(&alias, is_meant).await?;
            }
            // A login that raced the logout was deleted while it was live, and a cache may hold it.
            service.mark_subject(&subject).await?;
            service.emit(Event::new(EventKind::Erased, &subject));
            service.settle(service.store()?.shards_of(&subject)?).await;
            Ok(deleted)
        })
        .await
    }

    /// Ends a subject's records one by one. A record that cannot be read is never spared.
    async fn end_all_but(
        &self,
        subject: &str,
        is_spared: impl Fn(&StoredSession) -> bool,
    ) -> Result<u64, Error> {
        let mut ended = 0;
        // A later pass finds what a session made, or a token rotated to, just before its end. It leaves
        // new logins alone, and nothing else that is new calls for another pass.
        for pass in 0.. {
            let (mut ids, mut may_leave_more) = (Vec::new(), false);
            for record in self.list_aliases(subject).await? {
                let (id, read) = (record.id.clone(), self.readable(record));
                if !read.as_ref().is_some_and(|it| is_spared(it) || pass > 0 && it.is_login()) {
                    may_leave_more |= read.is_none_or(|it| it.is_login());
                    ids.push(id);
                }
            }
            for batch in ids.chunks(BATCH) {
                ended += self.end_records(batch).await?;
            }
            if !may_leave_more {
                break;
            } else if pass == MAX_PASSES {
                return Err(Error::unavailable("the subject's refresh tokens keep being rotated"));
            }
        }
        // It confirms what an earlier attempt revoked, and outlasts records that are erased.
        self.mark_subject(subject).await?;
        self.settle_logout(subject, ended).await
    }

    /// The records under each of a subject's aliases that any instance may take for live.
    pub(super) async fn list_aliases(&self, subject: &str) -> Result<Vec<Record>, Error> {
        let mut found = Vec::new();
        for alias in subject::aliases(subject)? {
            found.extend(self.recent_store()?.list(&alias, TimeBudget::All).await?);
        }
        Ok(found)
    }

    /// Revokes a batch of records at once, within a new timeout. Returns how many were live.
    pub(super) async fn end_records(&self, ids: &[RecordId]) -> Result<u64, Error> {
        let end = async |id| self.store()?.revoke(Scope::Record(id), TimeBudget::All).await;
        join_all(Vec::from_iter(ids.iter().map(end))).await.into_iter().sum()
    }

    async fn mark_subject(&self, subject: &str) -> Result<(), Error> {
        let mut store = self.store()?;
        for shard in store.shards_of(subject)? {
            store.mark(shard, TimeBudget::All).await?;
        }
        Ok(())
    }

    async fn settle_logout(&self, subject: &str, ended: u64) -> Result<u64, Error> {
        self.emit(Event { ended, ..Event::new(EventKind::LoggedOutEverywhere, subject) });
        self.settle(self.store()?.shards_of(subject)?).await;
        Ok(ended)
    }
}

fn spared(session_id: Option<&str>) -> Result<Option<RecordId>, Error> {
    check_lookup("session id", session_id.unwrap_or_default())?;
    Ok(session_id.and_then(RecordId::of_session))
}
