//! One client's refreshes while nearly the whole store is purged.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use tokenwheel::{ManualClock, TokenService};
use tokio::sync::Notify;
use tokio::task::JoinHandle;
use tokio::time::sleep;

use super::CROWD_DAYS;
use super::latency::micros;
use super::population::Population;
use super::server_side::{expire_crowd, records, redis_info};
use crate::backend::Backend;
use crate::statistics::quantile;
use crate::workload;

const QUIET: Duration = Duration::from_secs(5);

pub async fn run(population: &Population, tokens: &mut [String]) -> Result<()> {
    let Population { backend, service, .. } = population;
    let start = Instant::now();
    let before = refresh_until(service, tokens, || Ok(start.elapsed() > QUIET)).await?;
    report("before the purge", &before);

    let held = records(backend).await?;
    let (start, during);
    if let Backend::Redis(server) = backend {
        // Redis purges by itself. The delay lets it finish setting the deadline on every key.
        let delay = Duration::from_micros(15 * population.sessions as u64);
        start = Instant::now() + delay;
        let doomed = expire_crowd(server, delay.as_millis() as i64)?;
        tokio::time::sleep_until(start.into()).await;
        // It is in no hurry with the last few.
        let is_done = || Ok(redis_info(server, "expired_keys")? >= doomed * 99 / 100);
        during = refresh_until(service, tokens, is_done).await?;
    } else {
        start = Instant::now();
        let purge = purge_once(population)?;
        during = refresh_until(service, tokens, || Ok(purge.is_finished())).await?;
    }
    let seconds = start.elapsed().as_secs_f64();
    let gone = held - records(backend).await?;
    ensure!(gone >= population.crowd as u64, "only {gone} records were purged");
    report(&format!("while {gone} rows or keys went in {seconds:.0} s"), &during);
    Ok(())
}

/// Runs the service's own purge loop, a day after the crowd has expired, until it goes idle.
fn purge_once(population: &Population) -> Result<JoinHandle<()>> {
    const IDLE: Duration = Duration::from_secs(3600);
    let later = ManualClock::new(chrono::Utc::now() + chrono::Duration::days(CROWD_DAYS + 1));
    let purger =
        workload::service(CROWD_DAYS)?.store(population.store.clone()).clock(later).build()?;
    let idle = Arc::new(Notify::new());
    let notify = idle.clone();
    let purge = purger.purge_loop(IDLE, move |rest| {
        if rest == IDLE {
            notify.notify_one();
        }
        sleep(rest)
    });
    Ok(tokio::spawn(async move {
        tokio::select! {
            () = purge => {}
            () = idle.notified() => {}
        }
    }))
}

/// The latency of each refresh, one after another, until `is_done`.
async fn refresh_until(
    service: &TokenService,
    tokens: &mut [String],
    is_done: impl Fn() -> Result<bool>,
) -> Result<Vec<f64>> {
    let mut samples = Vec::new();
    loop {
        for batch in tokens.chunks_mut(1000) {
            for token in batch {
                samples.push(micros(workload::refresh(service, token)).await?);
            }
            if is_done()? {
                return Ok(samples);
            }
        }
    }
}

fn report(when: &str, samples: &[f64]) {
    let [median, p99, slowest] = [0.5, 0.99, 1.0].map(|share| quantile(samples, share));
    println!("refresh {when}: median {median:.0} µs, p99 {p99:.0} µs, slowest {slowest:.0} µs");
}
