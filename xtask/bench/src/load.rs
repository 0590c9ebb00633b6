//! Clients that work as fast as they can, for one turn.

use std::time::{Duration, Instant};

use anyhow::Result;
use async_trait::async_trait;
use tokio::task::JoinSet;

/// Each client uses this many sessions in turn, each of a user of its own.
pub const SESSIONS: usize = 64;

#[async_trait]
pub trait Client: Send {
    /// Does its one operation on one of its sessions, and fails unless that took effect.
    async fn work(&mut self, session: usize) -> Result<()>;
}

pub type Clients = Vec<Box<dyn Client>>;

/// Operations a second, of all the clients at once.
pub async fn rate(clients: &mut Clients, turn: Duration) -> Result<f64> {
    let start = Instant::now();
    let mut tasks = JoinSet::new();
    for mut client in clients.drain(..) {
        tasks.spawn(async move {
            let mut done = 0;
            while start.elapsed() < turn {
                client.work(done % SESSIONS).await?;
                done += 1;
            }
            anyhow::Ok((client, done))
        });
    }
    let mut total = 0;
    for outcome in tasks.join_all().await {
        let (client, done) = outcome?;
        clients.push(client);
        total += done;
    }
    Ok(total as f64 / start.elapsed().as_secs_f64())
}
