//! The `state` of a session's record. An API key and a one-time token have such a record too.
//!
//! Format 4 is `4.`, then [`SessionState`] as JSON, and then a tab and the client id if there is one.
//! A state has at most 4,096 bytes, so the names are short, and the client id is not escaped.
//!
//! The format grows by optional fields. An unknown field might restrict the session, so a state that
//! has one is refused.
//!
//! A store's swap compares only the record's `secret_hash`, so that field is a [digest](state_digest)
//! of the whole state. Of any two writes that race, one then loses and reads again.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use chrono::serde::{ts_microseconds, ts_microseconds_option};
use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Device, Salt};
use crate::Grant;
use crate::application::Names;
use crate::store::labelled_hash;

/// How many successors of one token stay good beside the latest. Each takes 46 bytes.
pub(super) const MAX_EARLIER: usize = 4;

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SessionState {
    #[serde(rename = "k", default, skip_serializing_if = "is_default")]
    pub(crate) kind: Kind,
    /// The hash of the latest token's secret.
    #[serde(rename = "h")]
    pub(crate) token_hash: String,
    /// Those of the earlier successors of its parent, the newest first. A late retry adds one.
    #[serde(rename = "e", default, skip_serializing_if = "is_default")]
    pub(crate) earlier_hashes: Vec<String>,
    #[serde(rename = "n")]
    pub(crate) generation: u64,
    /// The last login or refresh. If there is a salt, it was a rotation.
    #[serde(rename = "t", with = "ts_microseconds")]
    pub(crate) refreshed_at: DateTime<Utc>,
    /// The salt that derived the latest token from its parent. Kept only with a grace period.
    #[serde(rename = "s", default, skip_serializing_if = "is_default")]
    pub(crate) salt: Option<Salt>,
    /// Who made that rotation. Kept only with the salt.
    #[serde(rename = "d", default, skip_serializing_if = "is_default")]
    pub(crate) device: Option<Device>,
    /// When the client last got the latest token through a retry, or used its API key, if that was
    /// stored.
    #[serde(rename = "r", default, skip_serializing_if = "is_default")]
    #[serde(with = "ts_microseconds_option")]
    pub(crate) retried_at: Option<DateTime<Utc>>,
    /// It grows each time that the session's access tokens are made stale.
    ///
    /// An access token carries the revision that was read before its claims were loaded, and a live
    /// check passes it only while the session has that revision. Times could not do this: `iat` has
    /// whole seconds, clocks differ, and a refresh may load the old roles and mint after the change.
    #[serde(rename = "v", default, skip_serializing_if = "is_default")]
    pub(crate) revision: u64,
    /// Whether a browser's login began it. Such a session always has a grant.
    #[serde(rename = "b", default, skip_serializing_if = "is_default")]
    pub(crate) is_browser: bool,
    /// Which application it belongs to.
    #[serde(rename = "a", default, skip_serializing_if = "is_default")]
    pub(crate) names: Names,
    #[serde(rename = "g", default, skip_serializing_if = "Option::is_none")]
    pub(crate) grant: Option<Grant>,
    #[serde(skip)]
    pub(crate) client_id: Option<String>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub(crate) enum Kind {
    #[default]
    Login,
    ApiKey {
        name: String,
        prefix: String,
    },
    OneTime {
        purpose: String,
        data: Value,
    },
    /// How often a subject's one-time tokens of one purpose were tried.
    Tries(u8),
}

impl SessionState {
    /// `None` unless `text` is in format 4.
    pub(super) fn parse(text: &str) -> Option<Self> {
        let text = text.strip_prefix("4.")?;
        let (json, client_id) = text.split_once('\t').unzip();
        let state = serde_json::from_str(json.unwrap_or(text)).ok()?;
        Some(Self { client_id: client_id.map(str::to_owned), ..state })
    }

    pub(super) fn encode(&self) -> String {
        let json = serde_json::to_string(self).expect("its maps have only texts as keys");
        match &self.client_id {
            Some(client_id) => ["4.", &json, "\t", client_id].concat(),
            None => ["4.", &json].concat(),
        }
    }

    /// The last login, refresh or written retry. See [`usage`](super::usage).
    ///
    /// A browser's early renewal does not count. The minimum rotation interval starts at this time, so
    /// a thief could otherwise prevent every rotation by renewing. Little is lost, since such a renewal
    /// comes soon after a use that does count.
    pub(crate) fn last_use(&self) -> DateTime<Utc> {
        self.retried_at.unwrap_or(self.refreshed_at)
    }
}

/// The `secret_hash` of a session's record.
pub(super) fn state_digest(state: &str, expires_at: DateTime<Utc>) -> String {
    let data = [&expires_at.timestamp_micros().to_be_bytes(), state.as_bytes()].concat();
    BASE64_URL_SAFE_NO_PAD.encode(labelled_hash("state", &data))
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::limits::LAST_TIMESTAMP;

    #[test]
    fn the_largest_state_leaves_room_to_grow() {
        let grant = Grant::new().scope("s".repeat(2042)).claim("c", 1);
        let longest = Grant::UNTIL_SUCCESSOR_USED;
        let grant = grant.lifetime_secs(longest).max_lifetime_secs(longest);
        let grant = grant.reuse_grace_secs(longest);
        assert!(grant.check().is_ok() && grant.clone().claim("c", 10).check().is_err());

        let end = DateTime::from_timestamp(LAST_TIMESTAMP, 0).unwrap();
        let state = SessionState {
            token_hash: "h".repeat(43),
            earlier_hashes: vec!["h".repeat(43); MAX_EARLIER],
            device: Some(Device(u64::MAX)),
            names: Names([Some(u64::MAX); 2]),
            generation: u64::MAX,
            refreshed_at: end,
            salt: Some(Salt([0; _])),
            retried_at: Some(end),
            revision: u64::MAX,
            is_browser: true,
            grant: Some(grant),
            client_id: Some("\u{1}\t\"".repeat(85)),
            ..SessionState::default()
        };
        let text = state.encode();
        assert!(text.len() <= 4096 - 1024, "{}", text.len());
        assert!(SessionState::parse(&text) == Some(state));
    }

    #[test]
    fn a_tab_in_a_claim_is_not_taken_for_the_start_of_a_client_id() {
        let grant = Some(Grant::new().claim("a\tb", "c\td"));
        let state = SessionState { grant, ..SessionState::default() };
        assert!(SessionState::parse(&state.encode()) == Some(state));
    }

    #[test]
    fn a_state_that_is_not_wholly_understood_is_not_read() {
        let is_read = |version, more| {
            SessionState::parse(&format!(r#"{version}.{{"h":"a","n":0,"t":0{more}}}"#)).is_some()
        };
        assert!(is_read(4, r#","g":{"scope":"a"}"#));
        assert!(!is_read(5, ""));
        for more in [r#","k":"a""#, r#","client_id":"a""#, r#","g":{"aud":"b"}"#, r#","s":"AA""#] {
            assert!(!is_read(4, more), "{more}");
        }
    }
}
