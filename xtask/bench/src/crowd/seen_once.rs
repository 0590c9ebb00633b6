//! Live checks of tokens that never come again, with a cache and without.

use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;
use tokenwheel::{TokenService, VerifyConfig};
use tokio::task::JoinSet;

use crate::backend::{Backend, Kind};
use crate::statistics::{median, quantile, resident_kib, verdict};

const CLIENTS: usize = 16;
const ROUNDS: usize = 200;

/// Returns the services. Freeing their memory would hide the next measurement's.
pub async fn report(kind: Kind, backend: &Backend, tokens: &[String]) -> Result<[TokenService; 2]> {
    let uncached = backend.service_without_cache().await?;
    // So that its connections and buffers do not count as the cache's memory.
    rate(&uncached, &tokens[..tokens.len() / ROUNDS]).await?;
    let before = resident_kib()?;
    let (sides, mut rates) = ([backend.service().await?, uncached], [vec![], vec![]]);
    for (round, chunk) in tokens.chunks(tokens.len() / ROUNDS).enumerate() {
        for side in [round % 2, 1 - round % 2] {
            rates[side].push(rate(&sides[side], chunk).await?);
        }
    }
    let grown = (resident_kib()? - before) / 1024.0;
    let allowed = VerifyConfig::default().cache_bytes as f64 / f64::from(1 << 20);
    let ratios = Vec::from_iter(rates[0].iter().zip(&rates[1]).map(|(ours, theirs)| ours / theirs));
    let [low, ratio, high] = [0.25, 0.5, 0.75].map(|share| quantile(&ratios, share));
    println!(
        "{}, {} sessions seen once: {:.0} a second, {ratio:.2} ({low:.2}–{high:.2}) of the rate \
         without a cache (target 0.90: {}); resident memory grew by {grown:.1} MiB (target {allowed}: {})",
        kind.name(),
        tokens.len(),
        median(&rates[0]),
        verdict(ratio >= 0.9),
        verdict(grown <= allowed),
    );
    Ok(sides)
}

async fn rate(service: &TokenService, tokens: &[String]) -> Result<f64> {
    let tokens = Arc::<[String]>::from(tokens);
    let (start, mut clients) = (Instant::now(), JoinSet::new());
    for client in 0..CLIENTS {
        let (service, tokens) = (service.clone(), tokens.clone());
        clients.spawn(async move {
            for token in tokens.iter().skip(client).step_by(CLIENTS) {
                service.authenticate(token).await?;
            }
            anyhow::Ok(())
        });
    }
    clients.join_all().await.into_iter().collect::<Result<()>>()?;
    Ok(tokens.len() as f64 / start.elapsed().as_secs_f64())
}
