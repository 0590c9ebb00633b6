//! `refresher URL CLIENTS`: clients that refresh on one Turso database. It is built twice, on this
//! release and on the first, so it keeps to what both offer.

#[path = "../load.rs"]
mod load;
#[path = "../turns.rs"]
mod turns;
#[path = "../workload.rs"]
#[allow(unused, reason = "the benchmark uses the rest")]
mod workload;

use std::time::Duration;

use anyhow::{Context, Result};
use async_trait::async_trait;
use tokenwheel::{TokenService, TursoRefreshStorage};

/// Each client refreshes this many sessions in turn.
const SESSIONS: usize = 8;

struct Refresher(TokenService, Vec<String>);

#[async_trait]
impl load::Client for Refresher {
    async fn work(&mut self, _: usize) -> Result<()> {
        self.1.rotate_left(1);
        workload::refresh(&self.0, &mut self.1[0]).await
    }
}

#[tokio::main]
async fn main() -> Result<()> {
    let argument = |number| std::env::args().nth(number).context("usage: refresher URL CLIENTS");
    let store = TursoRefreshStorage::connect(&argument(1)?).await?;
    let service =
        workload::service(7)?.store(store.with_timeout(Duration::from_secs(60))).build()?;
    let mut clients = load::Clients::new();
    for _ in 0..argument(2)?.parse()? {
        let mut tokens = Vec::new();
        for _ in 0..SESSIONS {
            tokens.push(workload::login(&service, &uuid::Uuid::new_v4().to_string()).await?);
        }
        clients.push(Box::new(Refresher(service.clone(), tokens)));
    }
    turns::serve(clients).await
}
