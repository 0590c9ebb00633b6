//! The service's refresh token.
//!
//! Format 1 is `twr_` and the base64url of these 63 bytes:
//!
//! | Bytes | Field |
//! |---|---|
//! | 1 | version, 1 |
//! | 2 | shard |
//! | 16 | session secret, the same for the session's life |
//! | 8 | generation, big-endian, 0 at login |
//! | 32 | token secret |
//! | 4 | checksum of the above, against typing errors; it authenticates nothing |

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use hmac::{Hmac, KeyInit, Mac};
use serde::{Deserialize, Serialize};
use sha2::Sha256;
use zeroize::{Zeroize, Zeroizing};

use crate::Flaw;
use crate::realm::Realm;
use crate::store::{RecordId, Shard, labelled_hash};

const PREFIX: &str = "twr_";
const VERSION: u8 = 1;
const BODY_BYTES: usize = 59;
const TOKEN_BYTES: usize = BODY_BYTES + 4;

/// The random bytes that one rotation mixes in. They are stored as base64url.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub(crate) struct Salt(pub(crate) [u8; 16]);

impl From<Salt> for String {
    fn from(salt: Salt) -> Self {
        BASE64_URL_SAFE_NO_PAD.encode(salt.0)
    }
}

impl TryFrom<String> for Salt {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let bytes = BASE64_URL_SAFE_NO_PAD.decode(text).unwrap_or_default();
        bytes.try_into().map(Self).map_err(|_| "not 16 bytes in base64url")
    }
}

/// The random bytes that a session starts from: its session secret and first token secret.
pub(crate) type Seed = [u8; 48];

/// It holds secrets, so it has no `Debug`.
#[derive(Clone)]
pub(crate) struct RefreshToken {
    shard: Shard,
    session_secret: [u8; 16],
    generation: u64,
    secret: [u8; 32],
}

impl RefreshToken {
    /// The length of its text.
    pub(crate) const LENGTH: usize = PREFIX.len() + TOKEN_BYTES / 3 * 4;

    /// A new session's first token. `subject` is as the store will have it.
    pub(crate) fn first(subject: &str, seed: &Seed) -> Self {
        let (session_secret, secret) = (take(seed, 0), take(seed, 16));
        Self { shard: Shard::of(subject), session_secret, generation: 0, secret }
    }

    /// The next token. Deriving it takes this token, so the stored salt alone is of no use.
    pub(crate) fn successor(&self, salt: &Salt) -> Self {
        let mac = Hmac::<Sha256>::new_from_slice(&self.secret).expect("HMAC takes any key length");
        let secret = mac.chain_update(salt.0).finalize().into_bytes().into();
        Self { generation: self.generation.saturating_add(1), secret, ..*self }
    }

    pub(crate) fn session_id(&self, realm: &Realm) -> RecordId {
        RecordId::for_session(self.shard, &self.session_secret, realm.name())
    }

    pub(crate) fn generation(&self) -> u64 {
        self.generation
    }

    pub(crate) fn secret_hash(&self) -> String {
        BASE64_URL_SAFE_NO_PAD.encode(labelled_hash("secret", &self.secret))
    }

    /// Whether `text` starts like a refresh token, valid or not.
    pub(crate) fn has_prefix(text: &str) -> bool {
        text.starts_with(PREFIX)
    }

    pub(crate) fn parse(text: &str) -> Result<Self, Flaw> {
        let encoded = text.strip_prefix(PREFIX).ok_or(Flaw::Encoding)?;
        let mut bytes = Zeroizing::new([0; TOKEN_BYTES]);
        if text.len() != Self::LENGTH
            || BASE64_URL_SAFE_NO_PAD.decode_slice(encoded, &mut *bytes) != Ok(TOKEN_BYTES)
            || bytes[0] != VERSION
        {
            return Err(Flaw::Encoding);
        }
        let (body, sum) = bytes.split_at(BODY_BYTES);
        if sum != checksum(body) {
            return Err(Flaw::Checksum);
        }
        Ok(Self {
            shard: Shard(take(body, 1)),
            session_secret: take(body, 3),
            generation: u64::from_be_bytes(take(body, 19)),
            secret: take(body, 27),
        })
    }

    pub(crate) fn encode(&self) -> String {
        let mut bytes = Zeroizing::new(Vec::with_capacity(TOKEN_BYTES));
        bytes.push(VERSION);
        bytes.extend(&self.shard.0);
        bytes.extend(&self.session_secret);
        bytes.extend(self.generation.to_be_bytes());
        bytes.extend(&self.secret);
        let sum = checksum(&bytes);
        bytes.extend(sum);

        let mut text = String::with_capacity(Self::LENGTH);
        text.push_str(PREFIX);
        BASE64_URL_SAFE_NO_PAD.encode_string(&*bytes, &mut text);
        text
    }
}

impl Drop for RefreshToken {
    fn drop(&mut self) {
        self.session_secret.zeroize();
        self.secret.zeroize();
    }
}

fn checksum(body: &[u8]) -> [u8; 4] {
    take(&labelled_hash("checksum", body), 0)
}

fn take<const N: usize>(bytes: &[u8], start: usize) -> [u8; N] {
    std::array::from_fn(|index| bytes[start + index])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::realm::NO_REALM;

    fn token() -> RefreshToken {
        RefreshToken::first("user:1", &std::array::from_fn(|index| index as u8))
    }

    #[test]
    fn a_token_reads_back_as_written() {
        let written = token().successor(&Salt([9; 16]));
        let read = RefreshToken::parse(&written.encode()).unwrap();
        assert_eq!(read.session_id(&NO_REALM), token().session_id(&NO_REALM));
        assert_eq!((read.generation(), read.secret_hash()), (1, written.secret_hash()));
    }

    #[test]
    fn no_changed_or_missing_character_goes_unnoticed() {
        let text = token().encode();
        for at in 0..text.len() {
            assert!(RefreshToken::parse(&text[..at]).is_err());
            for other in ["A", "b", "-", "=", " ", "é", "\0"] {
                let changed = format!("{}{other}{}", &text[..at], &text[at + 1..]);
                assert!(changed == text || RefreshToken::parse(&changed).is_err(), "{changed}");
            }
        }
    }

    #[test]
    fn a_good_checksum_saves_neither_another_version_nor_a_short_token() {
        let with_checksum = |body: &[u8]| [body, &checksum(body)].concat();
        let parse = |bytes: &[u8]| {
            RefreshToken::parse(&format!("{PREFIX}{}", BASE64_URL_SAFE_NO_PAD.encode(bytes))).err()
        };
        assert_eq!(parse(&with_checksum(&[VERSION; BODY_BYTES])), None);
        assert_eq!(parse(&with_checksum(&[VERSION + 1; BODY_BYTES])), Some(Flaw::Encoding));
        assert_eq!(parse(&with_checksum(&[VERSION; BODY_BYTES - 3])), Some(Flaw::Encoding));
    }

    #[test]
    fn the_successor_depends_on_the_salt_and_on_the_secret() {
        let hash = |token: RefreshToken, salt| token.successor(&Salt([salt; 16])).secret_hash();
        assert_eq!(hash(token(), 1), hash(token(), 1));
        assert_ne!(hash(token(), 1), hash(token(), 2));
        assert_ne!(hash(token(), 1), hash(RefreshToken::first("user:1", &[7; 48]), 1));
    }
}
