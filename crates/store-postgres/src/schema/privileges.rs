//! Revoking the privileges that the roles of a public data API have on our tables.
//!
//! Supabase and other PostgREST set-ups grant new tables to `anon` and `authenticated`. Whoever can
//! write a row can be any user. This runs at every start, and not as a numbered migration, since
//! such a grant can come at any time.

use sqlx::{Connection, PgConnection, Row};

/// Returns a `REVOKE` statement for each of our relations and each such role that can use it.
const REVOKES: &str = "SELECT format('REVOKE ALL ON %s FROM %I', relation.oid::regclass, rolname)
    FROM pg_roles role, pg_class relation
    WHERE rolname IN ('anon', 'authenticated') AND rolname <> current_user AND role.oid <> relowner
        AND relation.oid IN (to_regclass('refresh_tokens'), to_regclass('tokenwheel_migrations'),
            to_regclass(pg_get_serial_sequence('refresh_tokens', 'lock_order')))
        AND CASE relkind
            WHEN 'S' THEN has_sequence_privilege(role.oid, relation.oid, 'USAGE, SELECT, UPDATE')
            ELSE has_table_privilege(role.oid, relation.oid, 'DELETE, TRUNCATE, TRIGGER')
                OR has_any_column_privilege(role.oid, relation.oid, 'SELECT, INSERT, UPDATE')
        END
    ORDER BY 1";

/// If the current role may not revoke, this logs a warning and succeeds.
pub(crate) async fn revoke_public(db: &mut PgConnection) -> sqlx::Result<()> {
    let needed = pending_revokes(db).await?;
    if needed.is_empty() {
        return Ok(());
    }
    for revoke in needed {
        let mut savepoint = db.begin().await?;
        // The server wrote the statement, and quoted its names.
        match sqlx::raw_sql(sqlx::AssertSqlSafe(revoke)).execute(&mut *savepoint).await {
            Ok(_) => savepoint.commit().await?,
            Err(_) => savepoint.rollback().await?,
        }
    }
    let left = pending_revokes(db).await?;
    if !left.is_empty() {
        tracing::warn!(
            target: "tokenwheel",
            cure = ?left.join("; "),
            "a public role can read or forge sessions; run this as the tables' owner, and look \
             for grants to PUBLIC or to roles that it belongs to"
        );
    }
    Ok(())
}

async fn pending_revokes(db: &mut PgConnection) -> sqlx::Result<Vec<String>> {
    sqlx::raw_sql(REVOKES).fetch_all(db).await?.iter().map(|row| row.try_get(0)).collect()
}
