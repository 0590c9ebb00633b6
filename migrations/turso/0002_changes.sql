-- Schema 2. Every statement may be run again.

-- The last change of each shard, by which caches learn of it. It has at most 65,536 rows, and no purge
-- touches it. A number is above all earlier ones, and at least the time in microseconds, so that a
-- restored backup gives none out twice.
CREATE TABLE IF NOT EXISTS tokenwheel_changes (
    number INTEGER NOT NULL PRIMARY KEY,
    shard  TEXT    NOT NULL UNIQUE
);

-- A revocation sets `revoked`, and so does a change of claims. A rotation does not.
CREATE TRIGGER IF NOT EXISTS tokenwheel_record_changed
AFTER UPDATE OF revoked ON tokenwheel_records WHEN substr(NEW.id, 1, 1) <> 't'
BEGIN
    INSERT OR REPLACE INTO tokenwheel_changes (number, shard) VALUES (
        max(
            (SELECT coalesce(max(number), 0) + 1 FROM tokenwheel_changes),
            strftime('%s', 'now') * 1000000
        ),
        substr(NEW.id, 3, 4)
    );
END;

CREATE TRIGGER IF NOT EXISTS tokenwheel_token_denied
AFTER INSERT ON tokenwheel_records WHEN substr(NEW.id, 1, 1) = 'j'
BEGIN
    INSERT OR REPLACE INTO tokenwheel_changes (number, shard) VALUES (
        max(
            (SELECT coalesce(max(number), 0) + 1 FROM tokenwheel_changes),
            strftime('%s', 'now') * 1000000
        ),
        substr(NEW.id, 3, 4)
    );
END;

-- The records that the index of subjects has dropped, for an erasure.
CREATE INDEX IF NOT EXISTS tokenwheel_records_revoked ON tokenwheel_records (subject)
    WHERE revoked <> 0 AND subject <> '';

INSERT OR IGNORE INTO tokenwheel_migrations (version) VALUES (2);
