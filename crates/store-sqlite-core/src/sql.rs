//! The statements of the storage port, each written out as it is sent.
//!
//! - A read returns its rows as one JSON array of arrays.
//! - In a write of a record, `?1` to `?9` are its columns and `?10` is the current time. A swap adds
//!   the old id as `?11` and the expected hash as `?12`.
//! - A revocation ends up to `?2` records, and returns for each whether it was live at `?1`.
//! - A `+` before a column keeps the planner on the primary key, and `<> ''` lets it use the partial
//!   indexes.

pub(crate) const LOAD: &str = "
    SELECT json_group_array(json_array(
        number, id, subject, family, revoked, expires_at, created_at, secret_hash, state, metadata
    ))
    FROM (
        SELECT rowid AS number, * FROM tokenwheel_records
        WHERE id = ?1
    )";

pub(crate) const LOAD_MANY: &str = "
    SELECT json_group_array(json_array(
        number, id, subject, family, revoked, expires_at, created_at, secret_hash, state, metadata
    ))
    FROM (
        SELECT rowid AS number, * FROM tokenwheel_records
        WHERE id IN (SELECT value FROM json_each(?1))
    )";

pub(crate) const LIST: &str = "
    SELECT json_group_array(json_array(
        number, id, subject, family, revoked, expires_at, created_at, secret_hash, state, metadata
    ))
    FROM (
        SELECT rowid AS number, * FROM tokenwheel_records
        WHERE subject = ?1 AND subject <> '' AND revoked = 0 AND rowid > ?2 ORDER BY rowid LIMIT ?3
    )";

pub(crate) const LIST_REVOKED: &str = "
    SELECT json_group_array(json_array(
        number, id, subject, family, revoked, expires_at, created_at, secret_hash, state, metadata
    ))
    FROM (
        SELECT rowid AS number, * FROM tokenwheel_records
        WHERE subject = ?1 AND subject <> '' AND revoked <> 0 AND rowid > ?2 ORDER BY rowid LIMIT ?3
    )";

/// Counts the record `?1` if it is revoked or its state is not `?2`, and changes no value. A replica
/// forwards it to the primary, as it does every write.
pub(crate) const TOUCH_IF_DIFFERENT: &str = "
    UPDATE tokenwheel_records SET state = state WHERE id = ?1 AND (+revoked <> 0 OR state <> ?2)";

/// The same for the records that [`LIST`] would give after the row `?2`.
pub(crate) const TOUCH_UNLISTED: &str = "
    UPDATE tokenwheel_records SET state = state
    WHERE subject = ?1 AND subject <> '' AND revoked = 0 AND rowid > ?2";

/// The same for all of a subject's records.
pub(crate) const TOUCH_SUBJECT: &str = "
    UPDATE tokenwheel_records SET state = state WHERE rowid IN (
        SELECT rowid FROM tokenwheel_records WHERE subject = ?1 AND subject <> '' AND revoked = 0
        UNION ALL
        SELECT rowid FROM tokenwheel_records WHERE subject = ?1 AND subject <> '' AND revoked <> 0
    )";

pub(crate) const INSERT: &str = "
    INSERT OR REPLACE INTO tokenwheel_records
        (id, subject, family, revoked, expires_at, created_at, secret_hash, state, metadata)
    SELECT ?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9
    WHERE NOT EXISTS (SELECT 1 FROM tokenwheel_records WHERE id = ?1 AND +expires_at > ?10)";

/// Does not set `revoked`: even an unchanged value would write a page of the subject's index.
pub(crate) const SWAP_IN_PLACE: &str = "
    UPDATE tokenwheel_records
    SET expires_at = ?5, created_at = ?6, secret_hash = ?7, state = ?8, metadata = ?9
    WHERE +revoked = ?4 AND id = ?11 AND +revoked = 0 AND +expires_at > ?10 AND secret_hash = ?12
        AND +subject = ?2 AND +family = ?3";

/// [`SWAP_IN_PLACE`] for a change of claims. Setting `revoked` makes a trigger record the change.
pub(crate) const SWAP_AS_CHANGE: &str = "
    UPDATE tokenwheel_records
    SET revoked = ?4, expires_at = ?5, created_at = ?6, secret_hash = ?7, state = ?8, metadata = ?9
    WHERE id = ?11 AND +revoked = 0 AND +expires_at > ?10 AND secret_hash = ?12
        AND +subject = ?2 AND +family = ?3";

/// Writes the spent record and its successor, or neither. SQLite selects both before it writes.
pub(crate) const SWAP_TO_NEW_ID: &str = "
    INSERT OR REPLACE INTO tokenwheel_records
        (id, subject, family, revoked, expires_at, created_at, secret_hash, state, metadata)
    SELECT id, subject, family, 1, expires_at, created_at, secret_hash, state, metadata
    FROM tokenwheel_records
    WHERE id = ?11 AND +revoked = 0 AND +expires_at > ?10 AND secret_hash = ?12
        AND +subject = ?2 AND +family = ?3
        AND NOT EXISTS (SELECT 1 FROM tokenwheel_records WHERE id = ?1 AND +expires_at > ?10)
    UNION ALL
    SELECT ?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9
    FROM tokenwheel_records
    WHERE id = ?11 AND +revoked = 0 AND +expires_at > ?10 AND secret_hash = ?12
        AND +subject = ?2 AND +family = ?3
        AND NOT EXISTS (SELECT 1 FROM tokenwheel_records WHERE id = ?1 AND +expires_at > ?10)";

pub(crate) const REVOKE_RECORD: &str = "
    UPDATE tokenwheel_records SET revoked = 1 WHERE rowid IN (
        SELECT rowid FROM tokenwheel_records
        WHERE revoked = 0 AND id = ?3 LIMIT ?2
    )
    RETURNING expires_at > ?1";

pub(crate) const REVOKE_FAMILY: &str = "
    UPDATE tokenwheel_records SET revoked = 1 WHERE rowid IN (
        SELECT rowid FROM tokenwheel_records
        WHERE revoked = 0 AND family = ?3 AND family <> '' LIMIT ?2
    )
    RETURNING expires_at > ?1";

pub(crate) const REVOKE_SUBJECT: &str = "
    UPDATE tokenwheel_records SET revoked = 1 WHERE rowid IN (
        SELECT rowid FROM tokenwheel_records
        WHERE revoked = 0 AND subject = ?3 AND subject <> '' AND id <> ?4 LIMIT ?2
    )
    RETURNING expires_at > ?1";

/// `?3` is this machine's time, in seconds.
pub(crate) const PURGE: &str = "
    DELETE FROM tokenwheel_records WHERE rowid IN (
        SELECT rowid FROM tokenwheel_records
        WHERE expires_at <= ?1 - max(?3 - strftime('%s', 'now'), 0) * 1000000
        ORDER BY expires_at LIMIT ?2
    )";

pub(crate) const ERASE: &str = "
    DELETE FROM tokenwheel_records WHERE id IN (SELECT value FROM json_each(?2)) AND +subject = ?1";

/// Whether the triggers are in place, the last change's number, and the shards of those after `?1`.
pub(crate) const CHANGES: &str = "
    SELECT json_array(
        (SELECT count(*) FROM tokenwheel_migrations WHERE version = 2),
        (SELECT coalesce(max(number), 0) FROM tokenwheel_changes),
        json((SELECT json_group_array(shard) FROM tokenwheel_changes WHERE number > ?1))
    )";

/// For the tests of each driver's planner: statements, and the key by which each must search.
pub const SEARCHES: [(&str, &str); 13] = [
    (LOAD, "(id=?)"),
    (LIST, "(subject=? AND rowid>?)"),
    (LIST_REVOKED, "(subject=? AND rowid>?)"),
    (TOUCH_SUBJECT, "(subject=?)"),
    (ERASE, "(id=?)"),
    (INSERT, "(id=?)"),
    (SWAP_IN_PLACE, "(id=?)"),
    (SWAP_AS_CHANGE, "(id=?)"),
    (SWAP_TO_NEW_ID, "(id=?)"),
    (REVOKE_RECORD, "(id=?)"),
    (REVOKE_FAMILY, "(family=?)"),
    (REVOKE_SUBJECT, "(subject=?)"),
    (PURGE, "(expires_at<?)"),
];
