//! `migrate` and `cleanup`: looking after the store.

use std::time::{Duration, Instant};

use tokenwheel::{Config, PgRefreshStorage, TokenService};

use crate::failure::Failure;
use crate::output;

/// The rest between two batches, in which the application has the store to itself.
const PAUSE: Duration = Duration::from_millis(20);
const PROGRESS_EVERY: Duration = Duration::from_secs(1);

pub(crate) async fn migrate(config: &Config) -> Result<(), Failure> {
    config.open_store().await?;
    output::message(&format!("The {} store is up to date.", config.refresh_tokens.storage));
    Ok(())
}

pub(crate) async fn adopt(config: &Config) -> Result<(), Failure> {
    if config.refresh_tokens.storage != "postgres" {
        return Err(Failure::Other("--adopt needs `storage = \"postgres\"`".to_owned()));
    }
    output::result(PgRefreshStorage::adopt(&config.storage).await?)
}

pub(crate) async fn cleanup(tokens: &TokenService) -> Result<(), Failure> {
    let (mut total, mut next_report) = (0, Instant::now());
    while let deleted @ 1.. = tokens.purge_batch().await? {
        total += deleted;
        if Instant::now() >= next_report {
            output::message(&format!("Deleted {total} so far"));
            next_report = Instant::now() + PROGRESS_EVERY;
        }
        tokio::time::sleep(PAUSE).await;
    }
    output::result(total)
}
