//! Creating, upgrading and adopting the table.
//!
//! It all happens in one transaction, under a lock that ends with it, and without prepared
//! statements. sqlx's migrator takes a session lock, which PgBouncer would hand to other clients.

mod privileges;

use std::time::Duration;

use sqlx::{Connection, PgConnection, Row};
use token_core::Error;
use token_core::store::Denial;

use crate::PgRefreshStorage;
use crate::connection::pool::Access;
use crate::connection::within;
use crate::error::may_not_migrate;

const MIGRATIONS: [&str; 2] = [
    include_str!(concat!(env!("MIGRATIONS"), "/0001_refresh_tokens.sql")),
    include_str!(concat!(env!("MIGRATIONS"), "/0002_changes.sql")),
];

const ADOPT: &str = include_str!(concat!(env!("MIGRATIONS"), "/adopt.sql"));

/// The number spells "tokenwhl". It is the same in every release.
const LOCK: &str = "SET LOCAL lock_timeout = '30s'; SET LOCAL client_min_messages = warning;
    SELECT pg_advisory_xact_lock(8390042714203711596)";

/// Without this, an earlier schema in the search path would get a new table that hides the old one.
const ENTER_ITS_SCHEMA: &str =
    "SELECT set_config('search_path', relnamespace::regnamespace::text, true)
    FROM pg_class WHERE oid = to_regclass('refresh_tokens')";

const COLUMNS: &str = "SELECT coalesce(string_agg(attname || ' ' ||
        replace(atttypid::regtype::text, 'character varying', 'text'), ', ' ORDER BY attname), '')
    FROM pg_attribute
    WHERE attrelid = to_regclass('refresh_tokens') AND attnum > 0 AND NOT attisdropped";

/// What [`COLUMNS`] gives for a table that can be upgraded or adopted.
const LEGACY_COLUMNS: &str = "created_at timestamp with time zone, \
    expires_at timestamp with time zone, family_id text, id text, is_revoked boolean, \
    metadata jsonb, user_id text";

/// How many indexes make `id` unique in the way that an insert's `ON CONFLICT (id)` needs.
const COUNT_UNIQUE_ID_INDEXES: &str = "SELECT count(*) FROM pg_index JOIN pg_attribute
        ON attrelid = indrelid AND attnum = indkey[0]
    WHERE indrelid = to_regclass('refresh_tokens') AND attname = 'id' AND indnkeyatts = 1
        AND indisunique AND indimmediate AND indisvalid AND indpred IS NULL";

/// What to do with a table that holds raw token ids.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum RawIds {
    Refuse,
    Hash,
}

/// Returns the number of ids that were hashed.
pub(crate) async fn migrate(storage: &PgRefreshStorage, raw_ids: RawIds) -> Result<u64, Error> {
    let mut pooled = within(storage.timeout, storage.acquire(Access::Write)).await?;
    // Hashing takes as long as the table is large.
    let limit = if raw_ids == RawIds::Hash { Duration::MAX } else { Duration::from_secs(60) };
    let work = async {
        let begin = pooled.connection().begin_with("BEGIN ISOLATION LEVEL READ COMMITTED");
        let mut transaction = begin.await?;
        let outcome = upgrade(&mut transaction, raw_ids).await?;
        transaction.commit().await?;
        Ok(outcome)
    };
    let outcome = within(limit, work).await?;
    pooled.release();
    outcome
}

/// The inner error is a refusal to change the table.
async fn upgrade(db: &mut PgConnection, raw_ids: RawIds) -> sqlx::Result<Result<u64, Error>> {
    sqlx::raw_sql(LOCK).execute(&mut *db).await?;
    sqlx::raw_sql(ENTER_ITS_SCHEMA).execute(&mut *db).await?;
    let shape: String = sqlx::raw_sql(COLUMNS).fetch_one(&mut *db).await?.try_get(0)?;

    let is_ours = shape.contains("lock_order bigint");
    if (is_ours || shape == LEGACY_COLUMNS) && number(db, COUNT_UNIQUE_ID_INDEXES).await? == 0 {
        return Ok(Err(Error::config(
            "the table `refresh_tokens` has no primary key on `id`, and was left alone. Run \
             `ALTER TABLE refresh_tokens ADD PRIMARY KEY (id)`",
        )));
    }

    let (mut version, mut hashed) = (0, 0);
    if shape == LEGACY_COLUMNS {
        let rows = "SELECT count(*) FROM refresh_tokens";
        // Locking stalls the program that still uses the table, so first look without.
        if raw_ids == RawIds::Hash || number(db, rows).await? == 0 {
            sqlx::raw_sql("LOCK TABLE refresh_tokens").execute(&mut *db).await?;
        }
        hashed = number(db, rows).await?;
        if hashed > 0 && raw_ids == RawIds::Refuse {
            return Ok(Err(Error::config(
                "the table `refresh_tokens` holds raw token ids, and was left alone. To hash them, \
                 which cannot be undone, run `tokenwheel migrate --adopt` or call \
                 `PgRefreshStorage::adopt`",
            )));
        }
        sqlx::raw_sql(ADOPT).execute(&mut *db).await?;
    } else if is_ours {
        if number(db, "SELECT count(to_regclass('tokenwheel_migrations'))").await? > 0 {
            let latest = "SELECT coalesce(max(version), 0)::bigint FROM tokenwheel_migrations";
            version = number(db, latest).await?;
        }
    } else if !shape.is_empty() {
        return Ok(Err(Error::config(format!(
            "a table `refresh_tokens` of another shape exists ({shape}), and was left alone. Give \
             tokenwheel a schema of its own, with `schema=NAME` in the `url`, or behind a pooler \
             with `ALTER ROLE name SET search_path = NAME`"
        ))));
    }

    let Some(pending) = MIGRATIONS.get(version as usize..) else {
        let message = "the database's schema is from a later release of tokenwheel; upgrade";
        return Ok(Err(Error::config(message)));
    };
    for script in pending {
        match sqlx::raw_sql(*script).execute(&mut *db).await {
            Err(error) if version > 0 && may_not_migrate(&error) => {
                let fix = "the database's schema is from an earlier release, and this role may not \
                           upgrade it; run `tokenwheel migrate` as the tables' owner";
                return Ok(Err(Error::denied(Denial::Permission, fix, error)));
            }
            outcome => _ = outcome?,
        }
    }
    privileges::revoke_public(db).await?;
    Ok(Ok(hashed))
}

async fn number(db: &mut PgConnection, sql: &'static str) -> sqlx::Result<u64> {
    sqlx::raw_sql(sql).fetch_one(db).await?.try_get(0).map(i64::unsigned_abs)
}
