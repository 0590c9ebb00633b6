//! The statements of the storage port, each written out as it is sent. Revocations are in `revoke`.
//!
//! - A read returns at least one row, whose last two columns say whether the server is a standby,
//!   and whether it is read-only. Behind a pooler or the application's pool, each read may reach a
//!   different server.
//! - A read of records, and a revocation, also say whether [policies](crate::policies) applied.
//! - In a write of a record, `$1` to `$9` are its columns, `$10` is the current time, and `$11` says
//!   whether it is a change. A swap adds the old id as `$12` and the expected hash as `$13`.
//! - A condition inside `(...) IS TRUE` cannot influence which index the planner picks, whatever its
//!   statistics say.

pub(crate) mod revoke;

pub(crate) const LOAD: &str = "
    SELECT id, coalesce(user_id, ''), coalesce(family_id, ''), is_revoked, expires_at, created_at,
        secret_hash, state, coalesce(metadata::text, ''),
        row_security_active('refresh_tokens'::regclass), pg_is_in_recovery(),
        current_setting('transaction_read_only') = 'on'
    FROM (SELECT) server
    LEFT JOIN refresh_tokens ON id = $1";

pub(crate) const LOAD_PAIR: &str = "
    SELECT id, coalesce(user_id, ''), coalesce(family_id, ''), is_revoked, expires_at, created_at,
        secret_hash, state, coalesce(metadata::text, ''),
        row_security_active('refresh_tokens'::regclass), pg_is_in_recovery(),
        current_setting('transaction_read_only') = 'on'
    FROM (SELECT) server
    LEFT JOIN refresh_tokens ON id IN ($1, $2)";

pub(crate) const LIST: &str = "
    SELECT id, coalesce(user_id, ''), coalesce(family_id, ''), is_revoked, expires_at, created_at,
        secret_hash, state, coalesce(metadata::text, ''),
        row_security_active('refresh_tokens'::regclass), pg_is_in_recovery(),
        current_setting('transaction_read_only') = 'on'
    FROM (SELECT) server
    LEFT JOIN refresh_tokens ON user_id = $1 AND (NOT is_revoked AND expires_at > $2) IS TRUE";

/// A batch of a subject's rows, ended ones too, without those whose ids are in `$2`.
pub(crate) const LIST_TO_ERASE: &str = "
    SELECT id, coalesce(user_id, ''), coalesce(family_id, ''), is_revoked, expires_at, created_at,
        secret_hash, state, coalesce(metadata::text, ''),
        row_security_active('refresh_tokens'::regclass), pg_is_in_recovery(),
        current_setting('transaction_read_only') = 'on'
    FROM (SELECT) server
    LEFT JOIN (
        SELECT * FROM refresh_tokens WHERE user_id = $1 AND (id <> ALL ($2)) IS TRUE LIMIT 5000
    ) batch ON TRUE";

/// Locks the rows in the order of revocations, so that it cannot deadlock with one.
pub(crate) const ERASE: &str = "
    DELETE FROM refresh_tokens WHERE id = ANY (ARRAY (
        SELECT id FROM refresh_tokens WHERE id = ANY ($2) AND (user_id = $1) IS TRUE
        ORDER BY lock_order FOR UPDATE
    ))
    RETURNING 1";

/// Replaces an expired row. If an unexpired row has the id, that row is locked and left unchanged.
/// The lock counts as a write, so the commit waits for the standby in that case too.
pub(crate) const INSERT: &str = "
    INSERT INTO refresh_tokens AS t
        (id, user_id, family_id, is_revoked, expires_at, created_at, secret_hash, state, metadata)
    SELECT $1, nullif($2, ''), nullif($3, ''), $4, $5, $6, $7, $8, $9::jsonb
    ON CONFLICT (id) DO UPDATE
    SET user_id = excluded.user_id, family_id = excluded.family_id, is_revoked = $4,
        expires_at = $5, created_at = $6, secret_hash = $7, state = $8, metadata = $9::jsonb
    WHERE t.expires_at <= $10
    RETURNING 1";

/// [`INSERT`] for a revoked access token. `synced` makes this commit wait for the disk even where
/// `synchronous_commit` is off. It runs only if the statement reads it, hence the `WHERE`.
pub(crate) const INSERT_DENYLIST_ENTRY: &str = "
    WITH synced AS MATERIALIZED (
        SELECT set_config('synchronous_commit', 'local', true)
        WHERE current_setting('synchronous_commit') = 'off'
    )
    INSERT INTO refresh_tokens AS t
        (id, user_id, family_id, is_revoked, expires_at, created_at, secret_hash, state, metadata,
            changed_in)
    SELECT $1, nullif($2, ''), nullif($3, ''), $4, $5, $6, $7, $8, $9::jsonb,
        CASE WHEN $11 THEN txid_current() END
    WHERE (SELECT count(*) FROM synced) >= 0
    ON CONFLICT (id) DO UPDATE
    SET user_id = excluded.user_id, family_id = excluded.family_id, is_revoked = $4,
        expires_at = $5, created_at = $6, secret_hash = $7, state = $8, metadata = $9::jsonb,
        changed_in = excluded.changed_in
    WHERE t.expires_at <= $10
    RETURNING 1";

pub(crate) const SWAP_IN_PLACE: &str = "
    UPDATE refresh_tokens t
    SET is_revoked = $4, expires_at = $5, created_at = $6, secret_hash = $7, state = $8,
        metadata = $9::jsonb, changed_in = CASE WHEN $11 THEN txid_current() ELSE changed_in END
    WHERE t.id = $12
        AND (NOT t.is_revoked AND t.expires_at > $10 AND t.secret_hash = $13
            AND coalesce(t.user_id, '') = $2 AND coalesce(t.family_id, '') = $3) IS TRUE
    RETURNING 1";

/// Moves the live row to the new id, and inserts a revoked copy under the old id. A racing
/// revocation waits for the live row and follows it. If the new token were the inserted row, it
/// would be missing from the revocation's snapshot and survive.
pub(crate) const SWAP_TO_NEW_ID: &str = "
    WITH moved AS (
        UPDATE refresh_tokens t
        SET id = $1, is_revoked = $4, expires_at = $5, created_at = $6, secret_hash = $7,
            state = $8, metadata = $9::jsonb
        FROM refresh_tokens spent
        WHERE spent.id = $12 AND t.id = $12
            AND (NOT t.is_revoked AND t.expires_at > $10 AND t.secret_hash = $13
                AND coalesce(t.user_id, '') = $2 AND coalesce(t.family_id, '') = $3) IS TRUE
        RETURNING spent.*
    )
    INSERT INTO refresh_tokens
        (id, user_id, family_id, is_revoked, expires_at, created_at, secret_hash, state, metadata)
    SELECT id, user_id, family_id, TRUE, expires_at, created_at, secret_hash, state, metadata
    FROM moved
    RETURNING 1";

pub(crate) const FREE_EXPIRED_ID: &str = "
    DELETE FROM refresh_tokens WHERE id = $1 AND (expires_at <= $2) IS TRUE
    RETURNING 1";

/// Skips rows that others have locked, so it never waits. `$3` is this machine's time.
pub(crate) const PURGE: &str = "
    WITH gone AS (
        DELETE FROM refresh_tokens WHERE ctid = ANY (ARRAY (
            SELECT ctid FROM refresh_tokens
            WHERE expires_at <= $1::timestamptz - GREATEST($3::timestamptz - now(), '0')
            ORDER BY expires_at LIMIT $2 FOR UPDATE SKIP LOCKED
        ))
        RETURNING 1
    )
    SELECT count(*), count(*) = $2 FROM gone";

/// A new cursor, whether the process `$3` still runs, and up to `$4` shards each of the transactions
/// from `$1` on and of those in `$2`. The upper bound leaves out the ids in a dump of another server.
pub(crate) const CHANGES: &str = "
    SELECT pg_postmaster_start_time(), pg_backend_pid(), txid_snapshot_xmax(snapshot),
        ARRAY (SELECT txid_snapshot_xip(snapshot)),
        pg_backend_pid() = $3 OR EXISTS (SELECT FROM pg_stat_get_activity($3)),
        ARRAY (
            SELECT substr(id, 3, 4) FROM refresh_tokens
            WHERE changed_in >= $1 AND changed_in < txid_snapshot_xmax(snapshot)
            ORDER BY changed_in LIMIT $4
        ) || ARRAY (
            SELECT substr(id, 3, 4) FROM refresh_tokens WHERE changed_in = ANY ($2)
            ORDER BY changed_in LIMIT $4
        ),
        pg_is_in_recovery(), current_setting('transaction_read_only') = 'on'
    FROM txid_current_snapshot() snapshot";

/// Whether a commit of this role has been waiting for a standby.
pub(crate) const COMMITS_ARE_HELD: &str = "
    SELECT EXISTS (
        SELECT FROM pg_stat_activity
        WHERE wait_event = 'SyncRep' AND usename = session_user
            AND query_start < now() - interval '0.5 s'
    )";

/// The server's version and role. If the role or the client has set read-only, that is on purpose.
pub(crate) const SERVER_FACTS: &str =
    "SELECT current_setting('server_version_num')::int / 10000 AS version,
        current_setting('transaction_read_only') = 'on' AS is_read_only,
        (SELECT source IN ('user', 'database user', 'client', 'session') FROM pg_settings
            WHERE name = 'default_transaction_read_only') AS is_on_purpose";
