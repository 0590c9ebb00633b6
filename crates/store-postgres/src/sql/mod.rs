//! The statements. In a write of a record, `$1` to `$9` are its columns and `$10` is now.
//!
//! Conditions that are not meant to pick the index sit inside `(...) IS TRUE`, where the planner
//! cannot use them for that, whatever its statistics say.

macro_rules! columns {
    () => {
        "id, user_id, family_id, is_revoked, expires_at, created_at, secret_hash, state, metadata"
    };
}

/// Gives at least one row, whose last column says whether the server is a standby. Behind a pooler
/// or the application's pool, each read may reach another server.
macro_rules! select {
    ($condition:literal) => {
        concat!(
            "SELECT id, coalesce(user_id, ''), coalesce(family_id, ''), is_revoked, expires_at,
                created_at, secret_hash, state, coalesce(metadata::text, ''), pg_is_in_recovery()
            FROM (SELECT) server LEFT JOIN refresh_tokens ON ",
            $condition
        )
    };
}

macro_rules! set_contents {
    () => {
        "is_revoked = $4, expires_at = $5, created_at = $6, secret_hash = $7, state = $8,
            metadata = $9::jsonb"
    };
}

/// The row `t` is `$11`, is live, holds the hash `$12`, and has the new record's user and family.
macro_rules! swappable {
    () => {
        "t.id = $11 AND (NOT t.is_revoked AND t.expires_at > $10 AND t.secret_hash = $12
            AND coalesce(t.user_id, '') = $2 AND coalesce(t.family_id, '') = $3) IS TRUE"
    };
}

/// A `WITH` clause that makes this commit wait for the disk, where commits are set not to. It runs
/// only if the statement reads it.
macro_rules! synced {
    () => {
        "synced AS MATERIALIZED (SELECT set_config('synchronous_commit', 'local', true)
            WHERE current_setting('synchronous_commit') = 'off')"
    };
}

/// How many rows one statement revokes at most.
macro_rules! batch {
    () => {
        "5000"
    };
}

/// The statements that revoke a scope. Each counts the rows that were live at `$1`, and says
/// whether more is left.
pub(crate) struct Revocation {
    /// Takes all of a scope that is no larger than a batch, and nothing of another.
    ///
    /// It first locks the rows in one order, so that two revocations cannot deadlock. It then finds
    /// them by the scope again, and not by id, since a rotation may have changed an id in between.
    ///
    /// Only a commit that wrote something waits for the standby. If all is revoked already, perhaps
    /// by a try that no standby has, locking one row is that write.
    pub(crate) whole: &'static str,
    /// Takes a batch of the rows that nobody has locked.
    pub(crate) batch: &'static str,
}

macro_rules! revoke {
    ($scope:literal) => {
        Revocation {
            whole: concat!(
                "WITH ",
                synced!(),
                ", size AS MATERIALIZED (
                    SELECT count(*) > ",
                batch!(),
                " AS is_large FROM (
                        SELECT FROM refresh_tokens WHERE NOT is_revoked AND ",
                $scope,
                "
                        LIMIT ",
                batch!(),
                " + 1
                    ) first
                ), locked AS MATERIALIZED (
                    SELECT 1 FROM refresh_tokens WHERE NOT is_revoked AND ",
                $scope,
                "
                    AND NOT (SELECT is_large FROM size) ORDER BY lock_order FOR UPDATE
                ), ended AS (
                    UPDATE refresh_tokens SET is_revoked = TRUE WHERE NOT is_revoked AND ",
                $scope,
                "
                    AND (SELECT count(*) FROM locked) > 0 RETURNING expires_at
                ), touched AS MATERIALIZED (
                    SELECT 1 FROM refresh_tokens WHERE ",
                $scope,
                "
                    AND (SELECT count(*) FROM locked) = 0 AND NOT (SELECT is_large FROM size)
                    LIMIT 1 FOR KEY SHARE
                ) SELECT count(*), (SELECT is_large FROM size), (SELECT count(*) FROM touched),
                    (SELECT count(*) FROM synced)
                FROM ended WHERE expires_at > $1"
            ),
            batch: concat!(
                "WITH ended AS (
                    UPDATE refresh_tokens SET is_revoked = TRUE WHERE ctid = ANY (ARRAY (
                        SELECT ctid FROM refresh_tokens WHERE NOT is_revoked AND ",
                $scope,
                "
                        LIMIT ",
                batch!(),
                " FOR UPDATE SKIP LOCKED
                    )) RETURNING expires_at
                ) SELECT count(*) FILTER (WHERE expires_at > $1), count(*) = ",
                batch!(),
                "
                FROM ended"
            ),
        }
    };
}

/// An insert that finds its id in use locks that row, and so waits for the standby too.
macro_rules! insert {
    ($($with:expr, $reading:literal)?) => {
        concat!(
            $("WITH ", $with,)?
            "INSERT INTO refresh_tokens AS t (", columns!(), ")
            SELECT $1, nullif($2, ''), nullif($3, ''), $4, $5, $6, $7, $8, $9::jsonb ", $($reading,)? "
            ON CONFLICT (id) DO UPDATE SET user_id = excluded.user_id,
                family_id = excluded.family_id, ", set_contents!(), "
            WHERE t.expires_at <= $10 RETURNING 1"
        )
    };
}

pub(crate) const LOAD: &str = select!("id = $1");

pub(crate) const LOAD_PAIR: &str = select!("id IN ($1, $2)");

pub(crate) const LIST: &str =
    select!("user_id = $1 AND (NOT is_revoked AND expires_at > $2) IS TRUE");

pub(crate) const INSERT: &str = insert!();

/// Inserts the marker of a revoked access token.
pub(crate) const MARK: &str = insert!(synced!(), "WHERE (SELECT count(*) FROM synced) >= 0");

pub(crate) const SWAP_IN_PLACE: &str = concat!(
    "UPDATE refresh_tokens t SET ",
    set_contents!(),
    " WHERE ",
    swappable!(),
    " RETURNING 1"
);

/// Moves the live row to the new id, and inserts the spent one behind it. A racing revocation waits
/// for that row and follows it. Had the new token been inserted instead, it would be missing from
/// the revocation's snapshot, and survive.
pub(crate) const SWAP_TO_NEW_ID: &str = concat!(
    "WITH moved AS (UPDATE refresh_tokens t SET id = $1, ",
    set_contents!(),
    " FROM refresh_tokens spent WHERE spent.id = $11 AND ",
    swappable!(),
    " RETURNING spent.*) INSERT INTO refresh_tokens (",
    columns!(),
    ") SELECT id, user_id, family_id, TRUE, expires_at, created_at, secret_hash, state, metadata
    FROM moved RETURNING 1"
);

pub(crate) const FREE_EXPIRED_ID: &str =
    "DELETE FROM refresh_tokens WHERE id = $1 AND (expires_at <= $2) IS TRUE RETURNING 1";

pub(crate) const REVOKE_RECORD: Revocation = revoke!("id = $2");

pub(crate) const REVOKE_FAMILY: Revocation = revoke!("family_id = $2");

pub(crate) const REVOKE_SUBJECT: Revocation = revoke!("user_id = $2 AND id <> $3");

/// It skips what others have locked, so it waits for nobody.
pub(crate) const PURGE: &str = "WITH gone AS (
        DELETE FROM refresh_tokens WHERE ctid = ANY (ARRAY (
            SELECT ctid FROM refresh_tokens WHERE expires_at <= $1
            ORDER BY expires_at LIMIT $2 FOR UPDATE SKIP LOCKED
        )) RETURNING 1
    ) SELECT count(*), count(*) = $2 FROM gone";

/// Whether a commit of this role has been waiting for a standby.
pub(crate) const COMMITS_ARE_HELD: &str = "SELECT EXISTS (SELECT FROM pg_stat_activity
    WHERE wait_event = 'SyncRep' AND usename = session_user
        AND query_start < now() - interval '0.5 s')";
