use super::*;

fn shard(number: usize) -> Shard {
    Shard((number as u16).to_be_bytes())
}

fn empty() -> ChangeLog {
    ChangeLog::new([1; _], DateTime::UNIX_EPOCH)
}

/// `log` after one change of each of these shards.
fn with(log: &ChangeLog, shards: impl IntoIterator<Item = usize>, stamp: u8) -> ChangeLog {
    let mut log = log.clone();
    log.push(&Vec::from_iter(shards.into_iter().map(shard)), [stamp; _]);
    log
}

#[test]
fn format_1_is_as_documented() {
    let record = with(&empty(), [0xabcd, 7], 2).to_record(DateTime::UNIX_EPOCH);
    assert_eq!(record.id.as_str(), "s_000000000000000000000000000000000000");
    assert_eq!(record.state, "1.AQEBAQEBAQEBAQEBq80CAgICAAcCAgIC");
    let changes = ChangeLog::read(&record).unwrap().changes_since(&empty());
    assert_eq!(changes.unwrap(), [shard(0xabcd), shard(7)]);
}

#[test]
fn a_log_that_is_revoked_damaged_or_of_a_later_format_is_not_read() {
    let record = with(&empty(), [1], 2).to_record(DateTime::UNIX_EPOCH);
    assert!(ChangeLog::read(&Record { revoked: true, ..record.clone() }).is_none());
    let text = &record.state;
    for state in [&text.replacen('1', "2", 1), &text[..text.len() - 4], &text[..6], "1.é", ""] {
        let damaged = Record { state: state.to_owned(), ..record.clone() };
        assert!(ChangeLog::read(&damaged).is_none(), "{state}");
    }
}

#[test]
fn a_shard_takes_one_place_however_often_it_changes() {
    let full = with(&empty(), 0..CAPACITY, 1);
    let replayed = (2..=255).fold(full.clone(), |log, stamp| with(&log, [7, 7], stamp));
    assert_eq!(replayed.changes_since(&full).unwrap(), [shard(7)]);
    assert_eq!(replayed.changes_since(&replayed).unwrap(), []);
}

#[test]
fn changes_are_known_only_while_none_of_them_was_dropped() {
    for earlier in [empty(), with(&empty(), [0], 1), with(&empty(), 0..CAPACITY, 1)] {
        let after = |count| with(&earlier, 1000..1000 + count, 2).changes_since(&earlier);
        assert_eq!(after(CAPACITY - 1).unwrap().len(), CAPACITY - 1);
        assert_eq!([after(CAPACITY), after(CAPACITY + 1)], [None, None]);
    }
    assert_eq!(with(&empty(), 0..2 * CAPACITY, 1).entries.len(), CAPACITY);
}

#[test]
fn another_log_or_a_lost_entry_is_noticed() {
    assert_eq!(ChangeLog::new([2; _], DateTime::UNIX_EPOCH).changes_since(&empty()), None);
    for count in [1, CAPACITY - 1, CAPACITY] {
        let replica = with(&empty(), 0..count, 1);
        let seen = with(&replica, [1000], 2);
        assert_eq!(replica.changes_since(&seen), None);
        assert_eq!(with(&replica, [1001], 3).changes_since(&seen), None);
        assert_eq!(with(&replica, [1000], 3).changes_since(&seen).unwrap(), [shard(1000)]);
    }
    let replica = with(&empty(), [1, 2], 1);
    let mut holed = replica.clone();
    holed.entries.remove(0);
    assert_eq!(holed.changes_since(&replica), None);
}

#[test]
fn it_is_renewed_well_before_a_writer_five_minutes_ahead_takes_it_for_expired() {
    let at = |minutes| DateTime::UNIX_EPOCH + TimeDelta::minutes(minutes);
    let state = |minutes| (empty().needs_renewal(at(minutes)), empty().is_trusted(at(minutes)));
    assert_eq!(
        [8, 9, 13, 14].map(state),
        [(false, true), (true, true), (true, true), (true, false)]
    );
}
