//! Open streams: their memory, and how soon they end when many log out at once.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use tokenwheel::{Refusal, wait_for_end};
use tokio::task::JoinSet;
use tokio::time::sleep;

use crate::backend::{Backend, Kind};
use crate::statistics::{median, quantile, resident_kib, verdict};

const BURSTS: u32 = 5;
/// How many of each hundred streams log out in one burst.
const PERCENT: usize = 3;

/// Opens a stream for each token but the last.
pub async fn report(kind: Kind, backend: &Backend, tokens: &[String]) -> Result<()> {
    let (service, elsewhere) = (backend.service().await?, backend.service_without_cache().await?);
    let (last, tokens) = tokens.split_last().context("there are no tokens")?;
    let claims = tokens.iter().map(|it| elsewhere.verify(it)).collect::<Result<Vec<_>, _>>()?;
    elsewhere.logout(last).await?;

    let before = resident_kib()?;
    let streams = Vec::from_iter(claims.iter().map(|it| wait_for_end(&service, it)));
    // Streams get their first check in the order of their opening, so this one ends after those.
    wait_for_end(&service, &elsewhere.verify(last)?).await;
    sleep(Duration::from_secs(5)).await;
    let bytes = (resident_kib()? - before) * 1024.0 / tokens.len() as f64;

    let (mut open, at_once) = (tokens.iter().zip(streams), tokens.len() / 100 * PERCENT);
    let (mut delays, mut bursts) = (Vec::new(), Vec::new());
    for burst in 0..BURSTS {
        // So that the bursts fall at different points between two reads of the changes.
        sleep(Duration::from_secs(1) + Duration::from_millis(250) * burst / BURSTS).await;
        let (start, mut users) = (Instant::now(), JoinSet::new());
        for (token, stream) in open.by_ref().take(at_once) {
            let (token, elsewhere) = (token.clone(), elsewhere.clone());
            users.spawn(async move {
                let (returned, (reason, ended)) = tokio::try_join!(
                    async { elsewhere.logout(&token).await.map(|_| Instant::now()) },
                    async { Ok((stream.await, Instant::now())) },
                )?;
                ensure!(reason.refusal() == Some(Refusal::SessionEnded), "it ended with: {reason}");
                Ok(ended.saturating_duration_since(returned).as_secs_f64() * 1000.0)
            });
        }
        delays.extend(users.join_all().await.into_iter().collect::<Result<Vec<_>>>()?);
        bursts.push(start.elapsed().as_secs_f64() * 1000.0);
    }
    let slowest = quantile(&delays, 1.0);
    println!(
        "{}, {} streams: {bytes:.0} bytes each (target 1024: {}); of {at_once} that log out at \
         once, one ends {:.0} ms after its logout has returned, and the slowest in {BURSTS} bursts \
         after {slowest:.0} (target 1000: {}); the longest burst took {:.0} ms in all",
        kind.name(),
        tokens.len(),
        verdict(bytes < 1024.0),
        median(&delays),
        verdict(slowest < 1000.0),
        quantile(&bursts, 1.0),
    );
    Ok(())
}
