-- Schema 2. Run it in one transaction.

-- The transaction that last ended or changed this record, by which caches learn of it.
ALTER TABLE refresh_tokens ADD COLUMN IF NOT EXISTS changed_in BIGINT;

CREATE INDEX IF NOT EXISTS idx_refresh_tokens_changed_in ON refresh_tokens (changed_in)
    WHERE changed_in IS NOT NULL;

INSERT INTO tokenwheel_migrations (version) VALUES (2) ON CONFLICT DO NOTHING;
