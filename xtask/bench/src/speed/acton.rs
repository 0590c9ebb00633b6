//! acton-service's side.

use acton_service::auth::{
    PasetoGenerator, PgRefreshStorage, RedisRefreshStorage, RefreshTokenMetadata,
    RefreshTokenStorage, TokenGenerationConfig, TokenGenerator,
};
use acton_service::config::PasetoConfig;
use acton_service::middleware::{PasetoAuth, TokenValidator};
use anyhow::Result;
use tokenwheel::{TokenGenerator as _, TokenValidator as _};

use super::clients::by_get_and_rotate;
use super::comparisons::Comparisons;
use crate::backend::Backend;
use crate::load::Clients;
use crate::workload::{self, AUDIENCE, ISSUER, KEY, claims_from};

const NAME: &str = "acton-service";

/// The table that acton-service's queries expect, in a schema of its own on the same server.
const SCHEMA: &str = "
    DROP SCHEMA IF EXISTS acton CASCADE;
    CREATE SCHEMA acton;
    CREATE TABLE acton.refresh_tokens (
        id VARCHAR(255) PRIMARY KEY,
        user_id VARCHAR(255) NOT NULL,
        family_id VARCHAR(255) NOT NULL,
        is_revoked BOOLEAN NOT NULL DEFAULT false,
        expires_at TIMESTAMPTZ NOT NULL,
        created_at TIMESTAMPTZ NOT NULL DEFAULT now(),
        metadata JSONB
    );
    CREATE INDEX ON acton.refresh_tokens (user_id);
    CREATE INDEX ON acton.refresh_tokens (family_id);
    CREATE INDEX ON acton.refresh_tokens (expires_at);";

pub fn compare_tokens(
    all: &mut Comparisons,
    claims: &tokenwheel::Claims,
    local: &tokenwheel::PasetoGenerator,
    public: &tokenwheel::PasetoGenerator,
    secret: [u8; 64],
) -> Result<()> {
    let (issuer, audience) = (Some(ISSUER.to_owned()), Some(AUDIENCE.to_owned()));
    let config = TokenGenerationConfig::default();
    let addressed = |bare: PasetoGenerator| bare.with_issuer(ISSUER).with_audience(AUDIENCE);
    let their_local = addressed(PasetoGenerator::with_symmetric_key(KEY, config.clone()));
    let their_public = addressed(PasetoGenerator::with_private_key(secret, config));
    let their_claims = claims_from!(acton_service::auth::tokens::ClaimsBuilder, "12345")?;
    for (work, target, ours, theirs) in [
        ("Issue v4.local", 3.0, local, &their_local),
        ("Issue v4.public", 2.0, public, &their_public),
    ] {
        let (ours, theirs) =
            (|| Ok(ours.generate_token(claims)?), || Ok(theirs.generate_token(&their_claims)?));
        all.add(work, (NAME, target), ours, theirs)?;
    }

    let key_file = tempfile::NamedTempFile::new()?;
    std::fs::write(&key_file, KEY)?;
    let key_path = key_file.path().to_owned();
    let auth = PasetoAuth::new(&PasetoConfig { key_path, issuer, audience, ..Default::default() })?;
    let their_token = their_local.generate_token(&their_claims)?;
    let (token, validator) =
        (local.generate_token(claims)?, local.validator()?.with_cache_bytes(0));
    let (ours, theirs) =
        (|| Ok(validator.validate_token(&token)?), || Ok(auth.validate_token(&their_token)?));
    all.add("Verify v4.local", (NAME, 1.4), ours, theirs)
}

/// None where acton-service has no store to compare with. Its pools have stock settings, and are
/// large enough that no client waits for a connection.
pub async fn clients(backend: &Backend, count: usize) -> Result<Clients> {
    let metadata: RefreshTokenMetadata =
        serde_json::from_value(serde_json::to_value(workload::metadata())?)?;
    let mut clients = Clients::new();
    match backend {
        Backend::Redis(server) => {
            // Its `rotate` holds two connections at once.
            let pool = acton_redis::Config::from_url(server.url()).builder()?.max_size(2 * count);
            let storage = RedisRefreshStorage::new(pool.build()?);
            for _ in 0..count {
                clients.push(by_get_and_rotate!(storage.clone(), metadata));
            }
        }
        Backend::Postgres(server) => {
            server.sql(SCHEMA);
            let url = format!("{}?options=--search_path%3Dacton", server.url());
            let pool = acton_sqlx::postgres::PgPoolOptions::new().max_connections(2 * count as u32);
            let storage = PgRefreshStorage::new(pool.connect(&url).await?);
            for _ in 0..count {
                clients.push(by_get_and_rotate!(storage.clone(), metadata));
            }
        }
        Backend::Turso(_) | Backend::Sqld(_) => {}
    }
    Ok(clients)
}
