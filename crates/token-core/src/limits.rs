//! The limits on input, checked before any cryptography or storage call.

use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};

use crate::Error;

pub(crate) const MAX_TOKEN_BYTES: usize = 16 * 1024;
pub(crate) const MAX_ID_BYTES: usize = 255;
pub(crate) const MAX_METADATA_BYTES: usize = 1024;
pub(crate) const MAX_GRANT_BYTES: usize = 2 * 1024;
pub(crate) const MAX_CLAIM_DEPTH: usize = 32;
pub(crate) const MAX_LEEWAY_SECS: i64 = 300;

/// How many of a subject's records are written at once, within one timeout.
pub(crate) const BATCH: usize = 16;

/// A thousand years: as good as never, and still a date that RFC 3339 and every store can hold.
pub(crate) const MAX_LIFETIME_SECS: i64 = 1000 * 365 * 24 * 3600;

/// The last second of the year 9999.
pub(crate) const LAST_TIMESTAMP: i64 = 253_402_300_799;

/// How far apart instances' clocks may be before a purge removes what one of them still needs.
pub(crate) const CLOCK_MARGIN: TimeDelta = TimeDelta::seconds(60);

/// Checks an id that is only looked up, where an empty one just finds nothing.
pub(crate) fn check_lookup(what: &str, id: &str) -> Result<(), Error> {
    if id.len() > MAX_ID_BYTES {
        let length = id.len();
        return Err(Error::InvalidInput(format!(
            "the {what} is {length} bytes long, and the limit is {MAX_ID_BYTES}"
        )));
    }
    if id.contains('\0') {
        return Err(Error::InvalidInput(format!("the {what} holds a NUL character")));
    }
    Ok(())
}

/// Checks an id that will be stored or minted.
pub(crate) fn check_id(what: &str, id: &str) -> Result<(), Error> {
    if id.is_empty() {
        return Err(Error::InvalidInput(format!("the {what} is empty")));
    }
    check_lookup(what, id)
}

/// Checks a setting that is a number of seconds from `least` up.
pub(crate) fn check_seconds(key: &str, seconds: i64, least: i64) -> Result<TimeDelta, Error> {
    if !(least..=MAX_LIFETIME_SECS).contains(&seconds) {
        return Err(Error::config(format!(
            "`{key}` is {seconds}; it must be from {least} to {MAX_LIFETIME_SECS} (1000 years)"
        )));
    }
    Ok(TimeDelta::seconds(seconds))
}

pub(crate) fn check_max_staleness(given: Duration) -> Result<(), Error> {
    if given > Duration::from_secs(10) {
        let given = given.as_millis();
        return Err(Error::config(format!(
            "`max_staleness_ms` is {given}; it must be from 0 to 10000"
        )));
    }
    Ok(())
}

/// The expiry of what does not expire.
pub(crate) fn never() -> DateTime<Utc> {
    storable(DateTime::<Utc>::MAX_UTC)
}

/// The nearest time that every store holds exactly: whole microseconds, from 1970 to 9999.
pub(crate) fn storable(time: DateTime<Utc>) -> DateTime<Utc> {
    let micros = time.timestamp_micros().clamp(0, LAST_TIMESTAMP * 1_000_000);
    DateTime::from_timestamp_micros(micros).unwrap_or_default()
}
