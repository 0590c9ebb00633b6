//! What a store reports about itself, for traces and for `tokenwheel doctor`.

use std::net::IpAddr;

use chrono::{DateTime, TimeDelta, Utc};
use serde::Serialize;

use crate::{Error, Remedy, VerifyConfig};

/// Which server a store talks to, for the spans of its calls and for start-up. It must hold no secret.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ServerInfo {
    /// OpenTelemetry's `db.system.name`, such as `postgresql`.
    pub system: Option<&'static str>,
    /// `db.namespace`: the database.
    pub namespace: Option<String>,
    /// `db.collection.name`: the table.
    pub collection: Option<&'static str>,
    /// `server.address`.
    pub address: Option<String>,
    /// `server.port`.
    pub port: Option<u16>,
    /// Whether it is a database server, which other applications may use too. A service that starts
    /// sessions there must have a [name](crate::Application) or a realm.
    pub is_shared: bool,
}

/// The outcome of one check, as `tokenwheel doctor` prints it. It must hold no secret.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
#[doc(alias = "Diagnostic")]
pub struct Finding {
    /// What was checked, in a word or two.
    pub check: &'static str,
    /// How bad it is.
    pub severity: Severity,
    /// What was found.
    pub detail: String,
    /// What to do about it.
    #[doc(alias = "fix")]
    pub cure: Option<String>,
}

/// How bad a [`Finding`] is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Severity {
    /// Nothing is wrong.
    Ok,
    /// It could not be found out.
    Unknown,
    /// A guarantee fails if something else goes wrong too, such as a crash.
    Warning,
    /// A step failed, or a logout can be lost while no server fails.
    Failure,
}

impl Finding {
    /// A finding that nothing is wrong.
    pub fn new(check: &'static str, detail: impl Into<String>) -> Self {
        Self { check, severity: Severity::Ok, detail: detail.into(), cure: None }
    }

    /// It could not be found out.
    pub fn unknown(check: &'static str, why: impl Into<String>) -> Self {
        Self { severity: Severity::Unknown, ..Self::new(check, why) }
    }

    /// Makes it a [warning](Severity::Warning), with its fix.
    #[must_use]
    pub fn warning(self, fix: impl Into<String>) -> Self {
        Self { severity: Severity::Warning, cure: Some(fix.into()), ..self }
    }

    /// Makes it a [failure](Severity::Failure), with its fix.
    #[must_use]
    pub fn failure(self, fix: impl Into<String>) -> Self {
        Self { severity: Severity::Failure, ..self.warning(fix) }
    }

    /// Logs it as a warning if it has a fix, for the checks that a store also makes at its start.
    pub fn log(&self) {
        if let Some(fix) = &self.cure {
            tracing::warn!(target: "tokenwheel", "{}; {fix}", self.detail);
        }
    }

    /// A step failed. A configuration error names its own fix.
    pub fn failed(check: &'static str, error: &Error) -> Self {
        let fix =
            "check that the server is up, that `url` leads to its primary, and that it has room";
        let fix = (error.remedy() == Remedy::Retry).then(|| fix.to_owned());
        Self { check, severity: Severity::Failure, detail: error.to_string(), cure: fix }
    }

    /// Compares clocks. The server read `theirs` within `took` after our `asked_at`.
    pub fn clock(
        theirs: DateTime<Utc>,
        asked_at: DateTime<Utc>,
        took: std::time::Duration,
    ) -> Self {
        let took = TimeDelta::from_std(took).unwrap_or_default();
        let ahead = theirs - asked_at;
        let seconds = (ahead - ahead.clamp(TimeDelta::zero(), took)).num_seconds().abs();
        let finding = Self::new("clock", format!("the store's and ours differ by {seconds} s"));
        match seconds > VerifyConfig::default().leeway_secs {
            true => finding.warning("run NTP on both: instances must agree on what has expired"),
            false => finding,
        }
    }

    /// Checks the transport to `host`. `is_verified` is `None` if TLS is off or optional.
    pub fn transport(host: &str, is_verified: Option<bool>, fix: &str) -> Self {
        let is_local = host.starts_with('/')
            || host.eq_ignore_ascii_case("localhost")
            || host.trim_matches(['[', ']']).parse().is_ok_and(|it: IpAddr| it.is_loopback());
        let finding = |detail| Self::new("TLS", detail);
        match is_verified {
            Some(true) => finding("the server's certificate is verified"),
            None if is_local => finding("not needed: the server is on this machine"),
            Some(false) => finding("the server's name is not verified").warning(fix),
            None => {
                finding("none is demanded, so the network can read and forge sessions").warning(fix)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_verified_tls_or_this_machine_will_do() {
        let judge = |host, is_verified| Finding::transport(host, is_verified, "").severity;
        assert_eq!(
            ["/run/db", "localhost", "[::1]"].map(|host| judge(host, None)),
            [Severity::Ok; 3]
        );
        assert_eq!([judge("db", None), judge("localhost", Some(false))], [Severity::Warning; 2]);
        assert_eq!(judge("db", Some(true)), Severity::Ok);
    }

    #[test]
    fn the_time_that_the_question_took_is_no_skew() {
        let (now, took) = (Utc::now(), std::time::Duration::from_secs(60));
        let judge = |ahead| Finding::clock(now + TimeDelta::seconds(ahead), now, took).severity;
        assert_eq!([-5, 65].map(judge), [Severity::Ok; 2]);
        assert_eq!([-6, 66].map(judge), [Severity::Warning; 2]);
    }
}
