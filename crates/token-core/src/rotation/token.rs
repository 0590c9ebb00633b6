//! The service's refresh token.
//!
//! In format 1 it is [`twr_` and base64url](crate::opaque), with this body:
//!
//! | Bytes | Field |
//! |---|---|
//! | 2 | shard |
//! | 16 | session secret, the same for the session's life |
//! | 8 | generation, big-endian, 0 at login |
//! | 32 | token secret |

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use hmac::{Hmac, KeyInit, Mac};
use serde::{Deserialize, Serialize};
use sha2::Sha256;
use zeroize::Zeroize;

use crate::Flaw;
use crate::opaque::{REFRESH_TOKEN, take};
use crate::realm::Realm;
use crate::store::{RecordId, Shard, labelled_hash};

const BODY_BYTES: usize = 58;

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
    pub(crate) const LENGTH: usize = REFRESH_TOKEN.length(BODY_BYTES);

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
        BASE64_URL_SAFE_NO_PAD.encode(labelled_hash(REFRESH_TOKEN.secret, &self.secret))
    }

    pub(crate) fn parse(text: &str) -> Result<Self, Flaw> {
        let body = REFRESH_TOKEN.decode::<BODY_BYTES>(text)?;
        Ok(Self {
            shard: Shard(take(&*body, 0)),
            session_secret: take(&*body, 2),
            generation: u64::from_be_bytes(take(&*body, 18)),
            secret: take(&*body, 26),
        })
    }

    pub(crate) fn encode(&self) -> String {
        let generation = self.generation.to_be_bytes();
        REFRESH_TOKEN.encode(&[&self.shard.0, &self.session_secret, &generation, &self.secret])
    }
}

impl Drop for RefreshToken {
    fn drop(&mut self) {
        self.session_secret.zeroize();
        self.secret.zeroize();
    }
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
    fn the_successor_depends_on_the_salt_and_on_the_secret() {
        let hash = |token: RefreshToken, salt| token.successor(&Salt([salt; 16])).secret_hash();
        assert_eq!(hash(token(), 1), hash(token(), 1));
        assert_ne!(hash(token(), 1), hash(token(), 2));
        assert_ne!(hash(token(), 1), hash(RefreshToken::first("user:1", &[7; 48]), 1));
    }
}
