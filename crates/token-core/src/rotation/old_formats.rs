//! Reading a session's state in formats 1 to 3. Its next write is in [format 4](super::state).
//!
//! | Format | Text |
//! |---|---|
//! | 1 | `1.<generation>.<last refresh>.<salt>.<client id>` |
//! | 2 | `2.<generation>.<last refresh>.<salt>.<last retry>.<JSON>` |
//! | 3 | As format 2, with `3` and with `<revision>.<first change>.<token's hash>.` before the JSON |
//!
//! Times are Unix microseconds. The salt, the client id and the last retry may be empty. In formats 1
//! and 2, the token's hash is the record's `secret_hash`.

use chrono::{DateTime, TimeDelta, Utc};
use serde::Deserialize;

use super::{Policy, SessionState};
use crate::Grant;
use crate::limits::CLOCK_MARGIN;
use crate::store::Record;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Json {
    client_id: Option<String>,
    /// Only a changed session of an API client may lack it.
    grant: Option<Grant>,
    #[serde(default)]
    browser: bool,
}

pub(super) fn parse(record: &Record, policy: &Policy, now: DateTime<Utc>) -> Option<SessionState> {
    let [version, generation, refreshed_at, salt, rest] = fields(&record.state)?;
    let mut state = SessionState {
        token_hash: record.secret_hash.clone(),
        generation: generation.parse().ok()?,
        refreshed_at: time(refreshed_at)?,
        salt: unless_empty(salt, |salt| salt.to_owned().try_into().ok())?,
        ..SessionState::default()
    };
    let [retried_at, json] = match version {
        "1" => {
            state.client_id = unless_empty(rest, |id| Some(id.to_owned()))?;
            state.retried_at = retry_in_expiry(record, &state, policy, now);
            return Some(state);
        }
        "2" => fields(rest)?,
        "3" => {
            let [retried_at, revision, _first_change, token_hash, json] = fields(rest)?;
            state.revision = revision.parse().ok().filter(|revision| *revision != 0)?;
            state.token_hash = token_hash.to_owned();
            [retried_at, json]
        }
        _ => return None,
    };
    let Json { client_id, grant, browser: is_browser } = serde_json::from_str(json).ok()?;
    if grant.is_none() && (state.revision == 0 || is_browser) {
        return None;
    }
    let retried_at = unless_empty(retried_at, time)?;
    Some(SessionState { retried_at, client_id, grant, is_browser, ..state })
}

/// Format 1 shows a retry only by a later expiry. A change of `lifetime_secs` shifts the inferred
/// time too, but usually outside the grace period, where it is ignored.
fn retry_in_expiry(
    record: &Record,
    state: &SessionState,
    policy: &Policy,
    now: DateTime<Utc>,
) -> Option<DateTime<Utc>> {
    let used_at = record.expires_at - policy.lifetime;
    let delay = used_at - state.refreshed_at;
    let is_in_grace =
        state.salt.is_some() && delay > TimeDelta::zero() && delay <= policy.grace_for(false);
    (is_in_grace && used_at <= now + CLOCK_MARGIN).then_some(used_at)
}

/// The last field takes the rest, dots included.
fn fields<const N: usize>(text: &str) -> Option<[&str; N]> {
    Vec::from_iter(text.splitn(N, '.')).try_into().ok()
}

fn time(micros: &str) -> Option<DateTime<Utc>> {
    DateTime::from_timestamp_micros(micros.parse().ok()?)
}

fn unless_empty<T>(field: &str, read: impl FnOnce(&str) -> Option<T>) -> Option<Option<T>> {
    if field.is_empty() { Some(None) } else { read(field).map(Some) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rotation::{Salt, StoredSession};
    use crate::store::RecordId;
    use crate::{RefreshTokenConfig, SessionConfig};

    const SALT: &str = "AwMDAwMDAwMDAwMDAwMDAw";

    fn at(second: i64) -> DateTime<Utc> {
        DateTime::from_timestamp(second, 0).unwrap()
    }

    /// With an idle timeout of 1,000 seconds and a grace period of 100, at second 60.
    fn read(state: &str, expires_at: i64) -> Option<SessionState> {
        let tokens = RefreshTokenConfig { lifetime_secs: 1000, ..RefreshTokenConfig::default() };
        let sessions = SessionConfig { reuse_grace_secs: 100, ..SessionConfig::default() };
        let record = Record::denylist_entry(RecordId::for_jti(""), at(0), at(expires_at));
        let record = Record { state: state.to_owned(), secret_hash: "column".to_owned(), ..record };
        let session =
            StoredSession::read(record, &Policy::new(&tokens, &sessions).unwrap(), at(60));
        session.ok().map(|session| session.state)
    }

    #[test]
    fn format_1_has_its_retry_in_its_expiry() {
        let last_use =
            |salt, expiry| read(&format!("1.7.1000000.{salt}.a.b"), expiry).unwrap().last_use();
        assert_eq!([1001, 1050, 1102].map(|expiry| last_use(SALT, expiry)), [1, 50, 1].map(at));
        assert_eq!(last_use("", 1050), at(1));
    }

    #[test]
    fn formats_2_and_3_keep_every_field() {
        let json = r#"{"browser":true,"client_id":"a.b","grant":{"reuse_grace_secs":9}}"#;
        for (version, more, revision, hash) in [(2, "", 0, "column"), (3, "5.0.hash.", 5, "hash")] {
            let expected = SessionState {
                token_hash: hash.to_owned(),
                generation: 7,
                refreshed_at: at(1),
                salt: Some(Salt([3; _])),
                retried_at: Some(at(2)),
                revision,
                is_browser: true,
                grant: Some(Grant::new().reuse_grace_secs(9)),
                client_id: Some("a.b".to_owned()),
                ..SessionState::default()
            };
            let text = format!("{version}.7.1000000.{SALT}.2000000.{more}{json}");
            assert!(read(&text, 1000) == Some(expected), "{text}");
        }
    }

    #[test]
    fn a_state_that_is_not_wholly_understood_is_not_read() {
        let is_read = |version, rest| read(&format!("{version}.0.0...{rest}"), 1000).is_some();
        assert!(is_read(2, r#"{"grant":{"scope":"a"}}"#));
        assert!(is_read(3, r#"7.0.hash.{"grant":null}"#));
        for (version, rest) in [
            (4, r#"{"grant":{"scope":"a"}}"#),
            (5, r#"7.0.hash.{"grant":null}"#),
            (3, r#"{"grant":{"scope":"a"}}"#),
            (3, r#"0.0.hash.{"grant":null}"#),
            (3, r#"7.0.hash.{"grant":null,"browser":true}"#),
            (3, r#"7.0.hash.{"grant":null,"device_key":"b"}"#),
            (2, r#"{"grant":{"scope":"a","audience":"b"}}"#),
            (2, r#"{"grant":{"scope":"a"},"device_key":"b"}"#),
            (2, r#"{"grant":{"lifetime_secs":9223372036854775807}}"#),
            (2, r#"{"client_id":"a"}"#),
        ] {
            assert!(!is_read(version, rest), "{version} {rest}");
        }
    }
}
