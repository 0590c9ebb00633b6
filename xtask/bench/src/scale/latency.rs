//! One client's latency on two stores of different sizes, call by call in turns.

use std::time::Instant;

use anyhow::{Result, ensure};
use tokenwheel::store::{self, Scope};

use super::SESSIONS_PER_USER;
use super::population::Population;
use crate::statistics::{quantile, verdict};
use crate::workload;

const MOST_GROWTH: f64 = 1.5;

#[derive(Clone, Copy, Debug)]
enum Call {
    Refresh,
    List,
    Revoke,
}

pub async fn compare(populations: [&mut Population; 2]) -> Result<()> {
    let [small, large] = [populations[0].sessions, populations[1].sessions];
    println!(
        "| Call | Measure | µs with {small} | µs with {large} | Growth | At most {MOST_GROWTH} |"
    );
    println!("|---|---|--:|--:|--:|---|");
    for call in [Call::Refresh, Call::List, Call::Revoke] {
        let mut samples = [Vec::new(), Vec::new()];
        for probe in 0..populations[0].probes[call as usize].len() {
            for side in [probe % 2, 1 - probe % 2] {
                samples[side].push(micros(make(call, populations[side], probe)).await?);
            }
        }
        for (measure, share) in [("median", 0.5), ("p99", 0.99)] {
            let [small, large] = [0, 1].map(|side| quantile(&samples[side], share));
            let (growth, result) = (large / small, verdict(large / small <= MOST_GROWTH));
            println!("| {call:?} | {measure} | {small:.0} | {large:.0} | {growth:.2} | {result} |");
        }
    }
    Ok(())
}

async fn make(call: Call, population: &mut Population, probe: usize) -> Result<()> {
    let (service, probe) = (&population.service, &mut population.probes[call as usize][probe]);
    let subject = format!("user:{}", probe.user);
    let sessions = match call {
        Call::Refresh => return workload::refresh(service, &mut probe.tokens[0]).await,
        Call::List => service.sessions(&subject).await?.len(),
        Call::Revoke => {
            probe.tokens.clear();
            // The store's part of a logout. The service's fixed wait would hide its growth.
            let call = store::Call::at(chrono::Utc::now()).as_change(true);
            let scope = Scope::Subject { subject: &subject, except: None };
            population.store.revoke_scope(call, scope).await? as usize
        }
    };
    ensure!(sessions == SESSIONS_PER_USER, "{call:?} found {sessions} sessions");
    Ok(())
}

pub async fn micros(work: impl Future<Output = Result<()>>) -> Result<f64> {
    let start = Instant::now();
    work.await?;
    Ok(start.elapsed().as_secs_f64() * 1e6)
}
