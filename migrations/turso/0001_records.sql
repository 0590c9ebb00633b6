-- Schema 1. Times are Unix microseconds. Every statement may be run again.

CREATE TABLE IF NOT EXISTS tokenwheel_records (
    id          TEXT    NOT NULL PRIMARY KEY,
    subject     TEXT    NOT NULL,
    family      TEXT    NOT NULL,
    revoked     INTEGER NOT NULL,
    expires_at  INTEGER NOT NULL,
    created_at  INTEGER NOT NULL,
    secret_hash TEXT    NOT NULL,
    state       TEXT    NOT NULL,
    metadata    TEXT    NOT NULL
);

CREATE INDEX IF NOT EXISTS tokenwheel_records_subject ON tokenwheel_records (subject)
    WHERE revoked = 0 AND subject <> '';

CREATE INDEX IF NOT EXISTS tokenwheel_records_family ON tokenwheel_records (family)
    WHERE revoked = 0 AND family <> '';

CREATE INDEX IF NOT EXISTS tokenwheel_records_expires_at ON tokenwheel_records (expires_at);

CREATE TABLE IF NOT EXISTS tokenwheel_migrations (version INTEGER NOT NULL PRIMARY KEY);

INSERT OR IGNORE INTO tokenwheel_migrations (version) VALUES (1);
