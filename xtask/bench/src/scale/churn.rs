//! This process's memory over many refreshes.

use std::time::Instant;

use anyhow::Result;
use tokio::task::JoinSet;

use super::population::Population;
use crate::statistics::resident_kib;
use crate::workload;

const CLIENTS: usize = 16;
const READINGS: usize = 10;

/// Takes the probes' tokens, and gives their last successors.
pub async fn run(population: &mut Population, refreshes: usize) -> Result<Vec<String>> {
    let mut shares = vec![Vec::new(); CLIENTS];
    let probes = population.probes.iter_mut().flatten();
    for (index, token) in probes.flat_map(|probe| probe.tokens.drain(..)).enumerate() {
        shares[index % CLIENTS].push(token);
    }

    let (start, mut readings) = (Instant::now(), Vec::new());
    for _ in 0..READINGS {
        let mut tasks = JoinSet::new();
        for mut tokens in shares {
            let service = population.service.clone();
            tasks.spawn(async move {
                for index in (0..tokens.len()).cycle().take(refreshes / READINGS / CLIENTS) {
                    workload::refresh(&service, &mut tokens[index]).await?;
                }
                anyhow::Ok(tokens)
            });
        }
        shares = tasks.join_all().await.into_iter().collect::<Result<_>>()?;
        readings.push(format!("{:.1}", resident_kib()? / 1024.0));
    }
    println!(
        "{refreshes} refreshes by {CLIENTS} clients, {:.0} a second; resident MiB after each tenth: {}",
        refreshes as f64 / start.elapsed().as_secs_f64(),
        readings.join(" ")
    );
    Ok(shares.concat())
}
