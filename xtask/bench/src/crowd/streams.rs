//! Idle streams: their memory, their reads, and how soon one ends.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use tokenwheel::{Refusal, wait_for_end};
use tokio::time::sleep;

use crate::backend::{Backend, Kind};
use crate::statistics::{median, quantile, resident_kib, verdict};
use crate::watched::Watched;
use crate::workload;

const LOGOUTS: usize = 40;

pub async fn report(kind: Kind, backend: &Backend, tokens: &[String]) -> Result<()> {
    let store = Watched::new(backend.store().await?);
    let (reads, elsewhere) = (store.reads.clone(), backend.service(None).await?);
    let service = workload::service(7)?.store(store).build()?;
    let claims = tokens.iter().map(|it| elsewhere.verify(it)).collect::<Result<Vec<_>, _>>()?;

    let before = resident_kib()?;
    let mut streams = Vec::from_iter(claims.iter().map(|it| wait_for_end(&service, it)));
    // Each is checked once when it opens.
    while reads.load(Relaxed) < streams.len() as u64 {
        sleep(Duration::from_millis(100)).await;
    }
    sleep(Duration::from_secs(5)).await;
    let mut rates = Vec::new();
    for _ in 0..12 {
        let (start, earlier) = (Instant::now(), reads.load(Relaxed));
        sleep(Duration::from_secs(5)).await;
        rates.push((reads.load(Relaxed) - earlier) as f64 / start.elapsed().as_secs_f64());
    }
    let bytes = (resident_kib()? - before) * 1024.0 / streams.len() as f64;

    let mut delays = Vec::new();
    for (index, (token, stream)) in tokens.iter().zip(&mut streams).take(LOGOUTS).enumerate() {
        // So that the logouts fall at all points between two reads of the log.
        sleep(Duration::from_millis(500) * index as u32 / LOGOUTS as u32).await;
        let start = Instant::now();
        elsewhere.logout(token).await?;
        ensure!(
            stream.await.refusal() == Some(Refusal::SessionEnded),
            "it ended for another reason"
        );
        delays.push(start.elapsed().as_secs_f64() * 1000.0);
    }
    let (most, slowest) = (quantile(&rates, 1.0), quantile(&delays, 1.0));
    println!(
        "{}, {} idle streams: {bytes:.0} bytes each (target 1024: {}); {:.0} reads a second, and \
         {most:.0} in the busiest 5 s (target 2500: {}); one ends {:.0} ms after its logout, and the \
         slowest of {LOGOUTS} after {slowest:.0} (target 1000: {})",
        kind.name(),
        streams.len(),
        verdict(bytes < 1024.0),
        median(&rates),
        verdict(most < 2500.0),
        median(&delays),
        verdict(slowest < 1000.0),
    );
    Ok(())
}
