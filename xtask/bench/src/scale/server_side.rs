//! Work on a whole store, through the server's own language.

use std::ops::Range;

use anyhow::{Context, Result};
use test_servers::Redis;

use super::{CROWD_DAYS, SESSIONS_PER_USER};
use crate::backend::Backend;
use crate::workload::DAY;

const COPIED: &str = "created_at, metadata, secret_hash, state";

/// Gives these users copies of the template session, under random ids. `false` on Redis, whose
/// keys and indexes only real logins lay out right.
pub async fn clone_template(backend: &Backend, users: Range<usize>) -> Result<bool> {
    let (first, last) = (users.start * SESSIONS_PER_USER, users.end * SESSIONS_PER_USER - 1);
    let numbers = format!(
        "WITH RECURSIVE numbers(n) AS \
         (SELECT {first} UNION ALL SELECT n + 1 FROM numbers WHERE n < {last})"
    );
    let subject = format!("'user:' || (n / {SESSIONS_PER_USER})");
    match backend {
        Backend::Redis(_) => return Ok(false),
        Backend::Postgres(server) => {
            server.sql(&format!(
                "{numbers} INSERT INTO refresh_tokens (id, user_id, expires_at, {COPIED}) \
                 SELECT 's_' || left(encode(sha256(int8send(n)), 'hex'), 36), {subject}, \
                     expires_at + n * interval '1 millisecond', {COPIED} \
                 FROM numbers, refresh_tokens WHERE user_id = 'user:template'"
            ));
        }
        Backend::Turso(_) | Backend::Sqld(_) => {
            let insert = format!(
                "{numbers} INSERT INTO tokenwheel_records \
                     (id, subject, expires_at, family, revoked, {COPIED}) \
                 SELECT 's_' || lower(hex(randomblob(18))), {subject}, expires_at + n * 1000, \
                     family, revoked, {COPIED} \
                 FROM numbers, tokenwheel_records \
                 WHERE subject = 'user:template' AND revoked = 0 AND subject <> ''"
            );
            backend.libsql().await?.execute(&insert, ()).await?;
        }
    }
    Ok(true)
}

/// Finishes the background work that seeding leaves, so that it falls in no measurement.
pub async fn settle(backend: &Backend) -> Result<()> {
    match backend {
        Backend::Postgres(server) => {
            server.sql("VACUUM ANALYZE refresh_tokens");
            server.sql("CHECKPOINT");
        }
        Backend::Turso(_) => {
            libsql_number(backend, "PRAGMA wal_checkpoint(TRUNCATE)").await?;
        }
        Backend::Redis(_) | Backend::Sqld(_) => {}
    }
    Ok(())
}

/// What the records and their indexes take: memory on Redis, and files without logs elsewhere.
pub async fn bytes(backend: &Backend) -> Result<u64> {
    Ok(match backend {
        Backend::Redis(server) => {
            let used = redis_info(server, "used_memory")?;
            used - redis_info(server, "used_memory_startup")?
        }
        Backend::Postgres(server) => {
            server.sql("SELECT pg_total_relation_size('refresh_tokens')").parse()?
        }
        Backend::Turso(_) | Backend::Sqld(_) => {
            let size = "SELECT page_count * page_size FROM pragma_page_count(), pragma_page_size()";
            libsql_number(backend, size).await?
        }
    })
}

/// How many rows or keys the store holds.
pub async fn records(backend: &Backend) -> Result<u64> {
    Ok(match backend {
        Backend::Redis(server) => server.command(&["DBSIZE"]).parse()?,
        Backend::Postgres(server) => server.sql("SELECT count(*) FROM refresh_tokens").parse()?,
        Backend::Turso(_) | Backend::Sqld(_) => {
            libsql_number(backend, "SELECT count(*) FROM tokenwheel_records").await?
        }
    })
}

async fn libsql_number(backend: &Backend, query: &str) -> Result<u64> {
    let mut rows = backend.libsql().await?.query(query, ()).await?;
    Ok(rows.next().await?.context("no row")?.get(0)?)
}

/// Makes the keys of the crowd expire together in `millis`, and gives their number.
pub fn expire_crowd(server: &Redis, millis: i64) -> Result<u64> {
    const SCRIPT: &str = "
        local cursor, count = '0', 0
        repeat
            local page = redis.call('SCAN', cursor, 'COUNT', 1000)
            for _, key in ipairs(page[2]) do
                if redis.call('TTL', key) < tonumber(ARGV[1]) then
                    count = count + redis.call('PEXPIREAT', key, ARGV[2])
                end
            end
            cursor = page[1]
        until cursor == '0'
        return count";
    let below = ((CROWD_DAYS + 1) * DAY).to_string();
    let at = (chrono::Utc::now().timestamp_millis() + millis).to_string();
    let reply = server.command(&["EVAL", SCRIPT, "0", &below, &at]);
    reply.parse().context(reply)
}

pub fn redis_info(server: &Redis, field: &str) -> Result<u64> {
    let info = server.command(&["INFO"]);
    let value = info.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
    Ok(value.with_context(|| format!("Redis reports no {field}"))?.parse()?)
}
