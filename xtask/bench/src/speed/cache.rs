//! Live checks from memory, beside logouts; and what they cost those who log out.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use async_trait::async_trait;
use tokenwheel::TokenService;
use tokio::task::JoinSet;

use super::{Rounds, Row, clients};
use crate::backend::{Backend, Kind};
use crate::load::{self, Client};
use crate::{crowd, site, workload};

pub async fn compare(kind: Kind, quick: bool) -> Result<Vec<Row>> {
    let (short, long) = (Rounds::new(15, 200, quick), Rounds::new(9, 1000, quick));
    let mut rows = vec![from_memory(kind, short).await?];
    for (count, label) in clients::COUNTS {
        rows.push(beside_logouts(kind, (count, label), long).await?);
    }
    rows.push(logouts(kind, short).await?);
    Ok(rows)
}

async fn from_memory(kind: Kind, rounds: Rounds) -> Result<Row> {
    struct Verifying(TokenService, Vec<String>, bool);

    #[async_trait]
    impl Client for Verifying {
        /// One operation is a 64th of the tokens, so that calling it costs next to nothing.
        async fn work(&mut self, part: usize) -> Result<()> {
            for token in self.1.iter().skip(part).step_by(load::SESSIONS) {
                std::hint::black_box(match self.2 {
                    true => self.0.verify_live(token).await?,
                    false => self.0.verify(token)?,
                });
            }
            Ok(())
        }
    }

    let backend = kind.start()?;
    let service = backend.service(Some(500)).await?;
    let tokens = crowd::log_in(&service, 32 * load::SESSIONS).await?;
    let mut sides =
        [true, false].map(|is_live| Verifying(service.clone(), tokens.clone(), is_live));
    for part in 0..load::SESSIONS {
        sides[0].work(part).await?;
    }
    let rates = clients::rates(sides.map(|it| vec![Box::new(it) as _]), rounds).await?;
    let [ours, theirs] = rates.map(|rates| rates.into_iter().map(|it| it * 32.0).collect());
    let work = format!("`verify_live` from memory, {}", kind.name());
    Ok(Row { work, beside: "`verify` from memory", target: 0.5, ours, theirs })
}

async fn beside_logouts(kind: Kind, (count, label): (usize, &str), rounds: Rounds) -> Result<Row> {
    let backend = kind.start()?;
    let router = site::router(backend.service(Some(500)).await?, true);
    let mut visitors = site::visitors(router, count).await?;
    let others = Others::start(&backend, rounds).await?;
    let (mut rates, mut busy) = ([Vec::new(), Vec::new()], Duration::ZERO);
    for (side, counts) in rounds.turns(2) {
        others.are_leaving.store(side == 0, Relaxed);
        let rate = load::rate(&mut visitors, rounds.turn).await?;
        rates[side].extend(counts.then_some(rate));
        busy += rounds.turn * u32::from(side == 0);
    }
    let reached = others.left.load(Relaxed) as f64 / busy.as_secs_f64();
    ensure!(reached > 95.0, "only {reached:.0} logouts a second were made");
    let [ours, theirs] = rates;
    let work = format!("Request at 500 ms beside 100 logouts a second, {}, {label}", kind.name());
    Ok(Row { work, beside: "no logouts", target: 0.8, ours, theirs })
}

/// Other users, who log out on another instance. That has a thread of its own, to keep its pace.
#[derive(Default)]
struct Others {
    are_leaving: AtomicBool,
    left: AtomicU64,
}

impl Others {
    async fn start(backend: &Backend, rounds: Rounds) -> Result<Arc<Self>> {
        let needed = rounds.turns(1).count() * rounds.turn.as_millis() as usize / 9;
        let tokens = crowd::log_in(&backend.service(None).await?, needed).await?;
        let (others, url) = (Arc::new(Self::default()), backend.url());
        let watched = Arc::downgrade(&others);
        let work = async move {
            let service =
                workload::service(7)?.store(crate::backend::connect(&url).await?).build()?;
            let (mut pace, mut tokens) =
                (tokio::time::interval(Duration::from_millis(10)), tokens.into_iter());
            while let (_, Some(others)) = (pace.tick().await, watched.upgrade()) {
                let Some(token) = others.are_leaving.load(Relaxed).then(|| tokens.next()).flatten()
                else {
                    continue;
                };
                let service = service.clone();
                tokio::spawn(async move {
                    let has_left = service.logout(&token).await.unwrap_or(false);
                    others.left.fetch_add(has_left.into(), Relaxed);
                });
            }
            anyhow::Ok(())
        };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        std::thread::spawn(move || runtime.block_on(work));
        Ok(others)
    }
}

/// Each round logs 2,048 sessions in, and then times their logouts. Any `Retry` is an error.
async fn logouts(kind: Kind, rounds: Rounds) -> Result<Row> {
    let backends = [kind.start()?, kind.start()?];
    let mut sides = [Vec::new(), Vec::new()];
    for (instances, backend) in sides.iter_mut().zip(&backends) {
        for _ in 0..4 {
            instances.push(backend.service(None).await?);
        }
    }
    let cache = backends[0].service(Some(500)).await?;
    let (checking, token) = (cache.clone(), crowd::log_in(&cache, 1).await?.remove(0));
    let checks = tokio::spawn(async move {
        while checking.verify_live(&token).await.is_ok() {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    });

    let mut rates = [Vec::new(), Vec::new()];
    for (side, counts) in rounds.turns(2) {
        let tokens = crowd::log_in(&sides[side][0], 2048).await?;
        let (start, mut clients) = (Instant::now(), JoinSet::new());
        for (tokens, service) in tokens.chunks(32).zip(sides[side].iter().cycle()) {
            let (tokens, service) = (tokens.to_vec(), service.clone());
            clients.spawn(async move {
                for token in tokens {
                    ensure!(service.logout(&token).await?, "a session had ended already");
                }
                Ok(())
            });
        }
        clients.join_all().await.into_iter().collect::<Result<()>>()?;
        rates[side].extend(counts.then_some(2048.0 / start.elapsed().as_secs_f64()));
    }
    // A log that had been revoked would have made the logouts cheap.
    tokio::time::sleep(Duration::from_millis(600)).await;
    let hits = cache.cache_stats().hits;
    tokio::time::sleep(Duration::from_millis(100)).await;
    ensure!(!checks.is_finished() && cache.cache_stats().hits > hits, "the cache has stopped");
    checks.abort();
    let [ours, theirs] = rates;
    let work = format!("Logouts from 4 × 16 clients while a cache runs, {}", kind.name());
    Ok(Row { work, beside: "no cache", target: 0.5, ours, theirs })
}
