-- Replaces the raw token ids of an existing `refresh_tokens` table with their hashes. There is no
-- way back. Run it in one transaction with 0001_refresh_tokens.sql after it. On a table that was
-- adopted before, it fails and changes nothing.

ALTER TABLE refresh_tokens
    ADD COLUMN secret_hash TEXT NOT NULL DEFAULT '',
    ADD COLUMN state TEXT NOT NULL DEFAULT '1';

UPDATE refresh_tokens SET
    id = 't_' || encode(sha256(convert_to('tokenwheel.v1.token:' || id, 'UTF8')), 'hex'),
    is_revoked = coalesce(is_revoked, FALSE),
    -- No expiry never counted as live, and 'infinity' is no date.
    expires_at = least(greatest(expires_at, 'epoch'), '9999-12-31 23:59:59Z'),
    created_at = least(greatest(coalesce(created_at, now()), 'epoch'), '9999-12-31 23:59:59Z');

ALTER TABLE refresh_tokens
    ALTER COLUMN secret_hash DROP DEFAULT,
    ALTER COLUMN state DROP DEFAULT;
