//! The verified-token cache: the parsed claims of tokens that have been authenticated.
//!
//! A hit skips only the signature check or the decryption, and the parsing. The decoder's checks run on every call. A
//! cache belongs to one set of keys and of claim names, so removing a key also removes its tokens.

use std::sync::Arc;

use quick_cache::Weighter;
use quick_cache::sync::Cache;
use serde_json::Value;
use sha2::{Digest, Sha256};

use super::parse::Parsed;
use super::{ClaimsDecoder, KeyOwner};
use crate::{Claims, Error, VerifyConfig};

/// A hash, so that the cache holds no token.
type Key = [u8; 32];

/// The size of an entry with a few claims, roughly.
const TYPICAL_ENTRY_BYTES: usize = 1024;

/// For our validators. Clones share the entries. This is no part of the stable API.
#[derive(derive_more::Debug, Clone)]
#[debug("VerifiedTokenCache({:?})", entries.as_deref().map(Cache::len))]
pub struct VerifiedTokenCache {
    bytes: usize,
    entries: Option<Arc<Cache<Key, Box<Parsed>, ByteWeight>>>,
}

impl Default for VerifiedTokenCache {
    fn default() -> Self {
        Self::new(VerifyConfig::default().cache_bytes)
    }
}

impl VerifiedTokenCache {
    /// A cache of up to about `bytes`. With 0 it stores nothing.
    pub fn new(bytes: usize) -> Self {
        let count = (bytes / TYPICAL_ENTRY_BYTES).clamp(1, 1 << 24);
        let entries =
            (bytes > 0).then(|| Cache::with_weighter(count, bytes as u64, ByteWeight).into());
        Self { bytes, entries }
    }

    /// An empty cache of the same size, for other keys or claim names.
    #[must_use]
    pub fn fresh(&self) -> Self {
        Self::new(self.bytes)
    }

    /// The claims of a token. `authenticate` checks the signature and returns whose key made it, and
    /// the payload; it is not called on a hit. `parts` are the token and every other input of
    /// `authenticate`, except the keys.
    pub fn decode<P: AsRef<[u8]>>(
        &self,
        parts: &[&[u8]],
        decoder: &ClaimsDecoder,
        authenticate: impl FnOnce() -> Result<(KeyOwner, P), Error>,
    ) -> Result<Claims, Error> {
        let parse = || {
            let (owner, payload) = authenticate()?;
            Ok::<_, Error>(decoder.parse(owner, payload.as_ref())?)
        };
        let Some(cache) = &self.entries else { return decoder.check(parse()?) };
        let add = |hash: Sha256, part: &&[u8]| {
            hash.chain_update(part.len().to_le_bytes()).chain_update(part)
        };
        let key: Key = parts.iter().fold(Sha256::new(), add).finalize().into();
        if let Some(parsed) = cache.get(&key) {
            return decoder.check(*parsed).inspect_err(|_| _ = cache.remove(&key));
        }
        let parsed = parse()?;
        // A clone has no spare capacity, so its size is known.
        let kept = Box::new(parsed.clone());
        decoder.check(parsed).inspect(|_| cache.insert(key, kept))
    }
}

#[derive(Clone)]
struct ByteWeight;

impl Weighter<Key, Box<Parsed>> for ByteWeight {
    fn weight(&self, _: &Key, parsed: &Box<Parsed>) -> u64 {
        let Parsed { claims, audiences, .. } = &**parsed;
        let Claims { sub, email, username, roles, perms, iss, jti, sid, custom, .. } = claims;
        let optional = [email, username, iss, jti, sid].into_iter().flatten();
        let texts =
            optional.chain([sub]).chain(roles).chain(perms).chain(audiences.iter().flatten());
        let own =
            size_of::<Parsed>() + ENTRY_OVERHEAD + texts.map(|it| string_size(it)).sum::<usize>();
        (own + map_size(custom.iter())) as u64
    }
}

/// The cache's overhead for an entry, including what it keeps about an evicted one.
const ENTRY_OVERHEAD: usize = 256;

/// The size of a `String`, with the allocator's overhead.
fn string_size(text: &str) -> usize {
    size_of::<String>() + 32 + text.len()
}

/// The size of a `BTreeMap`. Each node has room for eleven members, and may be half empty.
fn map_size<'a>(members: impl ExactSizeIterator<Item = (&'a String, &'a Value)>) -> usize {
    let nodes = members.len().div_ceil(5) * 12 * size_of::<(String, Value)>();
    nodes + members.map(|(name, it)| string_size(name) + value_size(it)).sum::<usize>()
}

fn value_size(it: &Value) -> usize {
    match it {
        Value::String(string) => string_size(string),
        Value::Array(items) => {
            32 + items.iter().map(|it| size_of::<Value>() + value_size(it)).sum::<usize>()
        }
        Value::Object(map) => map_size(map.iter()),
        _ => 0,
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use chrono::{DateTime, TimeDelta};

    use super::*;
    use crate::format::TimeFormat;
    use crate::{ManualClock, Refusal};

    struct Rig {
        cache: VerifiedTokenCache,
        clock: ManualClock,
        signatures_checked: Cell<u32>,
    }

    impl Rig {
        fn new(bytes: usize) -> Self {
            let clock = ManualClock::new(DateTime::UNIX_EPOCH);
            Self { cache: VerifiedTokenCache::new(bytes), clock, signatures_checked: 0.into() }
        }

        fn verify(&self, parts: &[&[u8]], more: &str) -> Option<Refusal> {
            let decoder =
                ClaimsDecoder::new(TimeFormat::UnixSeconds).with_clock(self.clock.clone());
            let outcome = self.cache.decode(parts, &decoder, || {
                self.signatures_checked.update(|count| count + 1);
                Ok((KeyOwner::ThisService, format!(r#"{{"sub":"a","exp":100{more}}}"#)))
            });
            outcome.err().and_then(|error| error.refusal())
        }

        fn held(&self) -> usize {
            self.cache.entries.as_deref().map_or(0, Cache::len)
        }
    }

    #[test]
    fn a_signature_is_checked_once_unless_the_cache_is_off() {
        for (bytes, checks) in [(1 << 20, 3), (0, 6)] {
            let rig = Rig::new(bytes);
            let tokens: [&[&[u8]]; 3] = [&[b"ab", b"c"], &[b"a", b"bc"], &[b"ab", b"d"]];
            assert!(tokens.repeat(2).iter().all(|parts| rig.verify(parts, "").is_none()));
            assert_eq!(rig.signatures_checked.get(), checks);
        }
    }

    #[test]
    fn refused_tokens_take_no_room() {
        let rig = Rig::new(1 << 20);
        assert_eq!(rig.verify(&[b"a"], r#","aud":"other""#), Some(Refusal::UnexpectedAudience));
        assert_eq!((rig.verify(&[b"b"], ""), rig.held()), (None, 1));
        rig.clock.advance(TimeDelta::seconds(105));
        assert_eq!((rig.verify(&[b"b"], ""), rig.held()), (Some(Refusal::Expired), 0));
    }

    /// Each shape takes at least `least` bytes once it is parsed, however short its JSON is.
    #[test]
    fn it_keeps_within_its_bytes_whatever_the_claims() {
        let many = |item: &str| format!("[{}]", vec![item; 100].join(","));
        let long = format!("{:?}", "x".repeat(4000));
        let wide: Vec<_> = (0..500).map(|name| format!(r#""{name:03}":0"#)).collect();
        for (name, json, least) in [
            ("x", "0".to_owned(), size_of::<Parsed>() + 11 * size_of::<(String, Value)>()),
            ("email", long.clone(), 4000),
            ("x", long, 4000),
            ("roles", many(r#""a""#), 100 * size_of::<String>()),
            ("x", many("0"), 100 * size_of::<Value>()),
            ("x", many(r#"{"a":0}"#), 100 * 11 * size_of::<(String, Value)>()),
            // Names that come in order leave over a third of each node empty.
            ("x", format!("{{{}}}", wide.join(",")), 500 * 3 / 2 * size_of::<(String, Value)>()),
        ] {
            let (bytes, claim) = (1 << 20, format!(r#","{name}":{json}"#));
            let rig = Rig::new(bytes);
            (0..2 * bytes / least)
                .for_each(|token| _ = rig.verify(&[&token.to_le_bytes()], &claim));
            assert!(
                (bytes / least / 4..=bytes / least).contains(&rig.held()),
                "{name} {least}: {}",
                rig.held()
            );
        }
    }
}
