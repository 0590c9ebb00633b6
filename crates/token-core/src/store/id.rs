//! Record ids. Each is a digest, so nothing in a store can be presented as a token.

use std::fmt;
use std::str::FromStr;

use sha2::{Digest, Sha256};

use crate::Error;

/// What a record stands for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum RecordKind {
    /// One refresh token of [`RefreshTokenStorage`](crate::RefreshTokenStorage).
    Token,
    /// One login session of [`TokenService`](crate::TokenService), for all its life. An API key and a
    /// one-time token are of this kind too: only their state tells them apart.
    Session,
    /// The denylist entry of one revoked access token.
    #[doc(alias = "denylist entry")]
    RevokedJti,
}

/// A short hash of a subject, by which a partitioned store keeps a subject's records together.
/// It displays as four hexadecimal digits, and parses from them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Shard(pub(crate) [u8; 2]);

impl Shard {
    /// The shard of this subject's records.
    pub fn of(subject: &str) -> Self {
        let hash = labelled_hash("shard", subject.as_bytes());
        Self([hash[0], hash[1]])
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04x}", u16::from_be_bytes(self.0))
    }
}

impl FromStr for Shard {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let number = u16::from_str_radix(text, 16);
        let number = number.map_err(|_| Error::config("the store holds a damaged shard"))?;
        Ok(Self(number.to_be_bytes()))
    }
}

/// A record's id: at most 66 ASCII letters, digits and underscores, starting with its kind.
/// Store [`as_str`](Self::as_str), and read it back with [`parse`](str::parse).
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct RecordId(String);

impl RecordId {
    pub(crate) fn for_token(token_id: &str) -> Self {
        Self::new("t_", &[&labelled_hash("token", token_id.as_bytes())])
    }

    pub(crate) fn for_session(shard: Shard, session_secret: &[u8], realm: Option<&str>) -> Self {
        let mut hash = labelled_hash("session", session_secret);
        if let Some(realm) = realm {
            hash = labelled_hash("realm", &[&hash, realm.as_bytes()].concat());
        }
        Self::new("s_", &[&shard.0, &hash[..16]])
    }

    pub(crate) fn for_jti(jti: &str) -> Self {
        Self::new("j_", &[&labelled_hash("jti", jti.as_bytes())])
    }

    /// A denylist entry's id in `shard`, which no token has.
    pub(crate) fn for_no_jti(shard: Shard, random: &[u8; 30]) -> Self {
        Self::new("j_", &[&shard.0, random])
    }

    /// `text` as an id, if it is a session's.
    pub(crate) fn of_session(text: &str) -> Option<Self> {
        Self::is_session(text).then(|| Self(text.to_owned()))
    }

    pub(crate) fn is_session(text: &str) -> bool {
        kind_of(text) == Some(RecordKind::Session)
    }

    /// The record that an API key's public id names. That id has `k` in the place of `s`, so that it
    /// says what it is wherever it is copied, and no call takes it for a session's.
    pub(crate) fn of_api_key(text: &str) -> Option<Self> {
        Self::is_api_key(text).then(|| Self(["s", &text[1..]].concat()))
    }

    pub(crate) fn is_api_key(text: &str) -> bool {
        matches!(text.as_bytes(), [b'k', b'_', digits @ ..] if digits.len() == 36 && is_hex(digits))
    }

    pub(crate) fn to_api_key(&self) -> String {
        ["k", &self.0[1..]].concat()
    }

    fn new(prefix: &str, parts: &[&[u8]]) -> Self {
        let mut id = String::with_capacity(66);
        id.push_str(prefix);
        for byte in parts.iter().copied().flatten() {
            let digit = |nibble: u8| char::from(b"0123456789abcdef"[usize::from(nibble)]);
            id.extend([digit(byte >> 4), digit(byte & 15)]);
        }
        Self(id)
    }

    /// The id as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The record's kind.
    pub fn kind(&self) -> RecordKind {
        match self.0.as_bytes()[0] {
            b't' => RecordKind::Token,
            b's' => RecordKind::Session,
            _ => RecordKind::RevokedJti,
        }
    }

    /// The record's shard, if the id contains it. A session has its subject's shard, and a denylist
    /// entry has its own. A [token's](RecordKind::Token) id is made from the token alone, so it has
    /// none, and a partitioned store must remember where it put the record.
    pub fn shard(&self) -> Option<Shard> {
        if self.kind() == RecordKind::Token {
            return None;
        }
        self.0[2..6].parse().ok()
    }
}

impl FromStr for RecordId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        match kind_of(text) {
            Some(_) => Ok(Self(text.to_owned())),
            None => Err(Error::config("the store holds a record id that this release cannot read")),
        }
    }
}

impl fmt::Display for RecordId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

fn kind_of(text: &str) -> Option<RecordKind> {
    let (kind, digits) = match text.as_bytes() {
        [b't', b'_', digits @ ..] if digits.len() == 64 => (RecordKind::Token, digits),
        [b's', b'_', digits @ ..] if digits.len() == 36 => (RecordKind::Session, digits),
        [b'j', b'_', digits @ ..] if digits.len() == 64 => (RecordKind::RevokedJti, digits),
        _ => return None,
    };
    is_hex(digits).then_some(kind)
}

fn is_hex(digits: &[u8]) -> bool {
    digits.iter().all(|digit| matches!(digit, b'0'..=b'9' | b'a'..=b'f'))
}

/// SHA-256 of `tokenwheel.v1.<label>:<data>`. The label keeps one kind's digest from serving as
/// another's. Stored ids depend on this, so it never changes.
pub(crate) fn labelled_hash(label: &str, data: &[u8]) -> [u8; 32] {
    let hash = Sha256::new().chain_update("tokenwheel.v1.").chain_update(label).chain_update(":");
    hash.chain_update(data).finalize().into()
}

/// The first 64 bits of that, for a text that is only compared and is no secret.
pub(crate) fn short_hash(label: &str, text: &str) -> u64 {
    let hash = labelled_hash(label, text.as_bytes());
    u64::from_be_bytes(std::array::from_fn(|index| hash[index]))
}
