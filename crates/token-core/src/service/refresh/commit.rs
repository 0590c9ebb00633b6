//! The end of a refresh: spending the token, after the claims callback.

use chrono::{DateTime, Utc};

use super::{Accepted, Refresh};
use crate::rotation::{RefreshToken, Salt, StoredSession};
use crate::service::AccessToken;
use crate::store::handle::needs_read_back;
use crate::{Error, Event, EventKind, TokenPair};

/// How often one refresh tries to write, while the store keeps showing its token as good.
const MAX_SWAPS: usize = 3;

pub(crate) struct Committed {
    pub(crate) pair: TokenPair,
    /// Whether the session's revision has moved since the access token's claims began to load.
    pub(crate) is_stale: bool,
}

impl Refresh<'_> {
    /// Spends the token. Every path asks the store again after the claims callback, so a logout
    /// during the callback wins.
    pub(crate) async fn commit(
        mut self,
        mut accepted: Accepted,
        minted: AccessToken,
    ) -> Result<Committed, Error> {
        // One salt for all attempts, since a swap that timed out may still commit.
        let mut salt = Salt([0; _]);
        self.service.0.random.fill(&mut salt.0)?;
        let rotates = accepted.session.policy.rotate;
        let presented = &self.presented.token;
        let ours = if rotates { presented.successor(&salt) } else { presented.clone() };
        let (device, names) = (self.presented.device, self.service.0.identity.names);

        let mut failure = None;
        for _ in 0..MAX_SWAPS {
            let (session, now) = (&mut accepted.session, self.store.now());
            if accepted.reissue.is_none() && session.check_active(now).is_ok() {
                let mut next = session.next_record(&ours, &salt, device, names, now);
                if let Some(newer) = &self.caller.metadata {
                    next.metadata.update(newer);
                }
                let outcome = self.store.swap(&next.id, &session.record.secret_hash, &next).await;
                if !needs_read_back(&outcome) {
                    outcome?;
                    session.record = next;
                    return Ok(self.finish(&accepted, minted, &ours, now));
                }
                failure = outcome.err().or(failure);
            }

            // Without rotation our token is unspent anyway, so only the time shows a write.
            let found = self.find().await?;
            let is_written = rotates || found.state.refreshed_at != session.state.refreshed_at;
            if is_written && found.is_unspent(&ours) {
                return self.reissue(Accepted { session: found, ..accepted }, minted, &ours).await;
            }
            accepted = self.apply_verdict(found).await?;
            if let Some(token) = accepted.reissue.take() {
                return self.reissue(accepted, minted, &token).await;
            }
        }
        Err(failure.unwrap_or_else(swap_keeps_failing))
    }

    /// Returns the pair for `token`, which the store has just shown to be unspent.
    async fn reissue(
        mut self,
        mut accepted: Accepted,
        minted: AccessToken,
        token: &RefreshToken,
    ) -> Result<Committed, Error> {
        let (now, is_retry) = (self.store.now(), accepted.kind == EventKind::RetryTolerated);
        accepted.session.check_active(now)?;
        match self.record_use(&mut accepted.session, token, is_retry).await {
            // A browser's minimum rotation interval depends on this write. An API client gets its
            // pair anyway, since its next attempt might miss the grace period.
            Err(error) if self.presented.is_in_cookie() => return Err(error),
            Err(error) => {
                tracing::warn!(target: "tokenwheel", %error, "a retry was not noted as a use");
            }
            Ok(()) => {}
        }
        Ok(self.finish(&accepted, minted, token, now))
    }

    fn finish(
        &self,
        &Accepted { ref session, kind, is_late_retry, .. }: &Accepted,
        minted: AccessToken,
        token: &RefreshToken,
        now: DateTime<Utc>,
    ) -> Committed {
        self.service.emit(Event { is_late_retry, ..self.caller.event(kind, &session.record) });
        let is_stale = minted.revision != session.revision();
        Committed { pair: minted.into_pair(token, session.expires_at(), now), is_stale }
    }

    /// Writes a use that does not rotate, if it is worth a write, and brings `session` up to date.
    async fn record_use(
        &mut self,
        session: &mut StoredSession,
        token: &RefreshToken,
        is_retry: bool,
    ) -> Result<(), Error> {
        let default_lifetime = self.service.generator()?.lifetime();
        for _ in 0..MAX_SWAPS {
            let now = self.store.now();
            let Some(next) = session.record_after_use(is_retry, default_lifetime, now) else {
                return Ok(());
            };
            if self.store.swap(&next.id, &session.record.secret_hash, &next).await? {
                session.record = next;
                return Ok(());
            }
            // A rotation or a revocation leaves nothing to record. A change of claims may.
            *session = self.find().await?;
            if !session.is_unspent(token) || session.check_active(now).is_err() {
                return Ok(());
            }
        }
        Err(swap_keeps_failing())
    }
}

fn swap_keeps_failing() -> Error {
    Error::unavailable("the store keeps refusing a valid swap")
}
