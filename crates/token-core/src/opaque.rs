//! The text of the tokens that only the store can check: a prefix, and then the base64url of a version
//! byte, a body and a checksum of both. The checksum has four bytes. It is for typing errors and secret
//! scanners, and authenticates nothing.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use zeroize::Zeroizing;

use crate::realm::Realm;
use crate::store::{RecordId, Shard, labelled_hash};
use crate::{Error, Flaw, Random, Refusal};

const VERSION: u8 = 1;
const CHECKSUM_BYTES: usize = 4;

/// What tells one kind of token from the others. Stored data depends on each of these texts.
pub(crate) struct Form {
    prefix: &'static str,
    /// The labels under which its checksum and its secret are hashed.
    checksum: &'static str,
    pub(crate) secret: &'static str,
}

pub(crate) const REFRESH_TOKEN: Form =
    Form { prefix: "twr_", checksum: "checksum", secret: "secret" };
pub(crate) const API_KEY: Form =
    Form { prefix: "twk_", checksum: "api-key-checksum", secret: "api-key" };
pub(crate) const ONE_TIME_TOKEN: Form =
    Form { prefix: "two_", checksum: "one-time-checksum", secret: "one-time" };

impl Form {
    /// Whether `text` starts like a token of this kind, valid or not.
    pub(crate) fn starts(&self, text: &str) -> bool {
        text.starts_with(self.prefix)
    }

    /// The length of a token's text. Each body's size is such that base64 needs no padding.
    pub(crate) const fn length(&self, body_bytes: usize) -> usize {
        self.prefix.len() + (1 + body_bytes + CHECKSUM_BYTES) / 3 * 4
    }

    pub(crate) fn encode(&self, body: &[&[u8]]) -> String {
        let mut bytes = Zeroizing::new(Vec::with_capacity(64));
        bytes.push(VERSION);
        body.iter().for_each(|part| bytes.extend(*part));
        let sum = labelled_hash(self.checksum, &bytes);
        bytes.extend(&sum[..CHECKSUM_BYTES]);

        let mut text = String::with_capacity(self.length(bytes.len()));
        text.push_str(self.prefix);
        BASE64_URL_SAFE_NO_PAD.encode_string(&*bytes, &mut text);
        text
    }

    /// The body of `text`.
    pub(crate) fn decode<const N: usize>(&self, text: &str) -> Result<Zeroizing<[u8; N]>, Flaw> {
        let encoded = text.strip_prefix(self.prefix).ok_or(Flaw::Encoding)?;
        let mut buffer = Zeroizing::new([0; 64]);
        let bytes = &mut buffer[..1 + N + CHECKSUM_BYTES];
        if text.len() != self.length(N)
            || BASE64_URL_SAFE_NO_PAD.decode_slice(encoded, bytes) != Ok(bytes.len())
            || bytes[0] != VERSION
        {
            return Err(Flaw::Encoding);
        }
        let (summed, sum) = bytes.split_at(1 + N);
        if *sum != labelled_hash(self.checksum, summed)[..CHECKSUM_BYTES] {
            return Err(Flaw::Checksum);
        }
        Ok(take(summed, 1).into())
    }
}

/// An API key or a one-time token. In format 1 its body is 32 random bytes and the subject's shard.
/// It has no `Debug`.
pub(crate) struct Secret {
    form: &'static Form,
    body: Zeroizing<[u8; 34]>,
}

impl Secret {
    /// `subject` is as the store will have it.
    pub(crate) fn new(
        form: &'static Form,
        subject: &str,
        random: &dyn Random,
    ) -> Result<Self, Error> {
        let mut body = Zeroizing::new([0; 34]);
        random.fill(&mut body[..32])?;
        body[32..].copy_from_slice(&Shard::of(subject).0);
        Ok(Self { form, body })
    }

    pub(crate) fn parse(form: &'static Form, text: &str) -> Result<Self, Error> {
        if !form.starts(text) {
            return Err(Refusal::WrongKind.into());
        }
        Ok(Self { form, body: form.decode(text)? })
    }

    pub(crate) fn encode(&self) -> String {
        self.form.encode(&[&*self.body])
    }

    /// Each kind has a label of its own, so a secret under another prefix names no record.
    pub(crate) fn digest(&self) -> [u8; 32] {
        labelled_hash(self.form.secret, &*self.body)
    }

    /// The digest, as a state holds it.
    pub(crate) fn hash(&self) -> String {
        BASE64_URL_SAFE_NO_PAD.encode(self.digest())
    }

    /// A session's id hashes 16 bytes and this one 32, so no refresh token names this record.
    pub(crate) fn record_id(&self, realm: &Realm) -> RecordId {
        RecordId::for_session(Shard(take(&*self.body, 32)), &self.digest(), realm.name())
    }
}

pub(crate) fn take<const N: usize>(bytes: &[u8], start: usize) -> [u8; N] {
    std::array::from_fn(|index| bytes[start + index])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_changed_or_missing_character_goes_unnoticed() {
        for form in [REFRESH_TOKEN, API_KEY, ONE_TIME_TOKEN] {
            let text = form.encode(&[&[7; 34]]);
            assert_eq!(*form.decode(&text).unwrap(), [7; 34]);
            for at in 0..text.len() {
                assert!(form.decode::<34>(&text[..at]).is_err());
                for other in ["A", "b", "-", "=", " ", "é", "\0"] {
                    let changed = format!("{}{other}{}", &text[..at], &text[at + 1..]);
                    assert!(changed == text || form.decode::<34>(&changed).is_err(), "{changed}");
                }
            }
        }
    }

    #[test]
    fn a_good_checksum_saves_neither_another_version_nor_a_short_token() {
        let flaw = |summed: &[u8]| {
            let bytes = [summed, &labelled_hash("checksum", summed)[..CHECKSUM_BYTES]].concat();
            let text = format!("twr_{}", BASE64_URL_SAFE_NO_PAD.encode(bytes));
            REFRESH_TOKEN.decode::<58>(&text).err()
        };
        assert_eq!(flaw(&[VERSION; 59]), None);
        assert_eq!(flaw(&[VERSION + 1; 59]), Some(Flaw::Encoding));
        assert_eq!(flaw(&[VERSION; 56]), Some(Flaw::Encoding));
    }
}
