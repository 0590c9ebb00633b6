//! Realms keep the sessions of several applications apart on one store.
//!
//! A store knows nothing of them. In a realm, a record's subject is `\x01realm:<name>\x01<subject>`,
//! and a session's id also hashes the name. Outside any realm, both are plain.

use std::borrow::Cow;

use crate::Error;
use crate::limits::MAX_ID_BYTES;
use crate::store::Record;
use crate::subject::REALM_PREFIX;

const MAX_NAME_BYTES: usize = 64;

/// Ends the name. No name holds it, so no two realms share a stored subject.
const SEPARATOR: char = '\u{1}';

#[derive(Debug)]
pub(crate) struct Realm {
    /// The prefix of its stored subjects. Empty for no realm.
    prefix: String,
}

pub(crate) static NO_REALM: Realm = Realm { prefix: String::new() };

impl Realm {
    pub(crate) fn new(name: Option<&str>) -> Result<Self, Error> {
        let Some(name) = name else { return Ok(Self { prefix: String::new() }) };
        if !(1..=MAX_NAME_BYTES).contains(&name.len()) || name.contains(char::is_control) {
            return Err(Error::config(format!(
                "`realm` must be 1 to {MAX_NAME_BYTES} bytes, without a control character"
            )));
        }
        Ok(Self { prefix: format!("{REALM_PREFIX}{name}{SEPARATOR}") })
    }

    pub(crate) fn name(&self) -> Option<&str> {
        self.prefix.strip_prefix(REALM_PREFIX)?.strip_suffix(SEPARATOR)
    }

    /// `subject` as the store has it. Fails if no record of this realm can have it.
    pub(crate) fn stored_subject<'a>(&self, subject: &'a str) -> Result<Cow<'a, str>, Error> {
        if self.prefix.is_empty() || subject.is_empty() {
            return Ok(subject.into());
        }
        let (length, room) = (subject.len(), MAX_ID_BYTES - self.prefix.len());
        if length > room {
            return Err(Error::InvalidInput(format!(
                "the subject is {length} bytes long, and the limit in this realm is {room}"
            )));
        }
        Ok([&self.prefix, subject].concat().into())
    }

    /// `record` as the store has it.
    pub(crate) fn to_stored<'a>(&self, record: &'a Record) -> Result<Cow<'a, Record>, Error> {
        Ok(match self.stored_subject(&record.subject)? {
            Cow::Borrowed(_) => Cow::Borrowed(record),
            Cow::Owned(subject) => Cow::Owned(Record { subject, ..record.clone() }),
        })
    }

    /// A stored record as the application sees it, or `None` if it belongs to another realm. A
    /// denylist entry has no subject, and belongs to every realm.
    pub(crate) fn to_local(&self, mut record: Record) -> Option<Record> {
        if !record.subject.is_empty() {
            record
                .subject
                .strip_prefix(&self.prefix)
                .filter(|rest| !rest.starts_with(REALM_PREFIX))?;
            record.subject.drain(..self.prefix.len());
        }
        Some(record)
    }
}
