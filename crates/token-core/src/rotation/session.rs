//! A login session, as it lies in a record.
//!
//! Format 1 of its `state` is `1.<generation>.<last use in Unix µs>.<salt>.<client id>`. The salt
//! is base64url; it and the client id may be empty.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use chrono::{DateTime, Utc};
use subtle::ConstantTimeEq;

use super::{Policy, RefreshToken, Salt};
use crate::store::Record;
use crate::{Error, RefreshTokenMetadata, Refusal};

pub(crate) struct StoredSession {
    pub(crate) record: Record,
    pub(crate) generation: u64,
    /// The last login or refresh. Where there is a salt, that was a rotation.
    pub(crate) last_used_at: DateTime<Utc>,
    /// What made the current token from the one before. Kept only where there is a grace time.
    pub(crate) salt: Option<Salt>,
    pub(crate) client_id: Option<String>,
}

impl StoredSession {
    pub(crate) fn read(record: Record) -> Result<Self, Error> {
        Self::parse(record).ok_or_else(|| {
            Error::config("a stored session is damaged, or was written by a later release")
        })
    }

    fn parse(record: Record) -> Option<Self> {
        let mut fields = record.state.strip_prefix("1.")?.splitn(4, '.');
        let generation = fields.next()?.parse().ok()?;
        let last_used_at = DateTime::from_timestamp_micros(fields.next()?.parse().ok()?)?;
        let salt = match fields.next()? {
            "" => None,
            salt => Some(BASE64_URL_SAFE_NO_PAD.decode(salt).ok()?.try_into().ok()?),
        };
        let client_id = Some(fields.next()?).filter(|id| !id.is_empty()).map(str::to_owned);
        Some(Self { record, generation, last_used_at, salt, client_id })
    }

    /// The record of a session that begins now.
    pub(crate) fn first_record(
        token: &RefreshToken,
        subject: &str,
        client_id: Option<&str>,
        metadata: RefreshTokenMetadata,
        now: DateTime<Utc>,
        policy: &Policy,
    ) -> Record {
        Record {
            id: token.session_id(),
            subject: subject.to_owned(),
            family: String::new(),
            revoked: false,
            expires_at: policy.expiry(now, now),
            created_at: now,
            secret_hash: token.secret_hash(),
            state: state(token, now, None, client_id),
            metadata,
        }
    }

    /// The record after a refresh that hands out `token`, which `salt` made.
    pub(crate) fn next_record(
        &self,
        token: &RefreshToken,
        salt: &Salt,
        now: DateTime<Utc>,
        policy: &Policy,
    ) -> Record {
        let salt = (policy.rotate && !policy.grace.is_zero()).then_some(salt);
        let mut next = self.record.clone();
        next.secret_hash = token.secret_hash();
        next.state = state(token, now, salt, self.client_id.as_deref());
        if policy.rotate {
            next.expires_at = policy.expiry(next.created_at, now);
        }
        next
    }

    /// Whether `token` is the current one.
    pub(crate) fn holds(&self, token: &RefreshToken) -> bool {
        let same_secret = token.secret_hash().as_bytes().ct_eq(self.record.secret_hash.as_bytes());
        bool::from(same_secret) && token.generation() == self.generation
    }

    /// A session that is bound to no client admits any.
    pub(crate) fn admits(&self, client_id: Option<&str>) -> bool {
        self.client_id.is_none() || self.client_id.as_deref() == client_id
    }

    /// The stored expiry, or an earlier one if `max_lifetime_secs` was lowered since.
    pub(crate) fn expires_at(&self, policy: &Policy) -> DateTime<Utc> {
        policy.cap(self.record.created_at, self.record.expires_at)
    }

    pub(crate) fn check_live(&self, now: DateTime<Utc>, policy: &Policy) -> Result<(), Refusal> {
        if self.expires_at(policy) <= now {
            Err(Refusal::SessionExpired)
        } else if self.record.revoked {
            Err(Refusal::SessionEnded)
        } else {
            Ok(())
        }
    }
}

fn state(
    token: &RefreshToken,
    now: DateTime<Utc>,
    salt: Option<&Salt>,
    client_id: Option<&str>,
) -> String {
    let salt = salt.map(|salt| BASE64_URL_SAFE_NO_PAD.encode(salt)).unwrap_or_default();
    let client_id = client_id.unwrap_or_default();
    format!("1.{}.{}.{salt}.{client_id}", token.generation(), now.timestamp_micros())
}
