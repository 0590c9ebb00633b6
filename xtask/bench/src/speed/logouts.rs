//! What logouts cost those who make them.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use tokenwheel::{Remedy, TokenService};
use tokio::runtime::{Builder, Runtime};
use tokio::task::JoinSet;
use tokio::time::{interval, sleep};

use super::{Rounds, Row};
use crate::backend::{Backend, Kind};
use crate::statistics::{median, quantile, verdict};
use crate::{crowd, site};

const INSTANCES: usize = 10;
const AT_ONCE: usize = 64;
const IN_TURN: usize = 16;

/// Each turn logs sessions in, and then times their logouts.
pub async fn compare(kind: Kind, rounds: Rounds) -> Result<Row> {
    let (backend, mut instances) = (kind.start()?, Vec::new());
    for _ in 0..INSTANCES {
        instances.push(backend.service().await?);
    }
    let staying = crowd::log_in(&instances[0], site::SESSIONS).await?;
    report_one(kind, &instances[0]).await?;

    let all_flushes = || instances.iter().map(|it| it.cache_stats().flushes).sum::<u64>();
    let (mut rates, mut retries, mut flushes) = ([Vec::new(), Vec::new()], 0, 0);
    for (side, counts) in rounds.turns(2) {
        let tokens = crowd::log_in(&instances[0], INSTANCES * AT_ONCE * IN_TURN).await?;
        let mut checks = JoinSet::new();
        for (service, token) in instances.iter().zip(&staying).filter(|_| side == 0) {
            checks.spawn(keep_checking(service.clone(), token.clone()));
        }
        // The caches first catch up with the turns that they sat out.
        sleep(Duration::from_millis(500)).await;
        let (earlier, start, mut clients) = (all_flushes(), Instant::now(), JoinSet::new());
        for (tokens, service) in tokens.chunks(IN_TURN).zip(instances.iter().cycle()) {
            clients.spawn(log_out(service.clone(), tokens.to_vec()));
        }
        retries += clients.join_all().await.into_iter().sum::<Result<usize>>()?;
        rates[side].extend(counts.then_some(tokens.len() as f64 / start.elapsed().as_secs_f64()));
        flushes += all_flushes() - earlier;
        checks.try_join_next().transpose()?.transpose()?;
    }
    let name = kind.name();
    println!(
        "{name}, logouts from {INSTANCES} instances: {retries} got `Retry` (target 0: {}), and \
         the caches were flushed {flushes} times",
        verdict(retries == 0)
    );
    let [ours, theirs] = rates;
    let work = format!("Logouts, {INSTANCES} × {AT_ONCE} at once, all caching, {name}");
    Ok(Row { work, beside: "none caching", target: 0.8, ours, theirs })
}

async fn report_one(kind: Kind, service: &TokenService) -> Result<()> {
    let mut millis = Vec::new();
    for token in crowd::log_in(service, 200).await? {
        let start = Instant::now();
        ensure!(service.logout(&token).await?, "a session had ended already");
        millis.push(start.elapsed().as_secs_f64() * 1000.0);
    }
    let (usual, rare) = (median(&millis), quantile(&millis, 0.99));
    println!("{}, one logout: median {usual:.1} ms, p99 {rare:.1} ms", kind.name());
    Ok(())
}

/// Often enough that the instance reads the changes in every lease.
async fn keep_checking(service: TokenService, token: String) -> Result<()> {
    loop {
        service.authenticate(&token).await?;
        sleep(Duration::from_millis(5)).await;
    }
}

/// Returns how many got `Retry`.
async fn log_out(service: TokenService, tokens: Vec<String>) -> Result<usize> {
    let mut retries = 0;
    for token in tokens {
        match service.logout(&token).await {
            Err(error) if error.remedy() == Remedy::Retry => retries += 1,
            outcome => ensure!(outcome?, "a session had ended already"),
        }
    }
    Ok(retries)
}

/// Users who log out on another instance, one each millisecond. That instance has a thread of its
/// own, to keep its pace.
pub struct Leavers {
    runtime: Option<Runtime>,
    service: TokenService,
    tokens: Vec<String>,
    /// Each gives how long its logouts took, as a share of the time that was planned.
    spells: JoinSet<Result<f64>>,
}

impl Leavers {
    /// With enough sessions for `total`.
    pub async fn new(backend: &Backend, total: Duration) -> Result<Self> {
        let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        let url = backend.url();
        let connecting = async move { crate::backend::service_at(&url, "").await };
        let service = runtime.spawn(connecting).await??;
        let tokens = crowd::log_in(&backend.service().await?, total.as_millis() as usize).await?;
        Ok(Self { runtime: Some(runtime), service, tokens, spells: JoinSet::new() })
    }

    pub fn leave_for(&mut self, time: Duration) {
        let tokens = self.tokens.split_off(self.tokens.len() - time.as_millis() as usize);
        let (service, start) = (self.service.clone(), Instant::now());
        let spell = async move {
            let (mut pace, mut logouts) = (interval(Duration::from_millis(1)), JoinSet::new());
            for token in tokens {
                pace.tick().await;
                logouts.spawn(log_out(service.clone(), vec![token]));
            }
            let retries = logouts.join_all().await.into_iter().sum::<Result<usize>>()?;
            ensure!(retries == 0, "{retries} logouts got `Retry`");
            Ok(start.elapsed().div_duration_f64(time))
        };
        self.spells.spawn_on(spell, self.runtime.as_ref().expect("only `drop` takes it").handle());
    }

    /// Fails if the logouts lagged, and so fell into another side's turn. The last one's wait for the
    /// lease is within the allowance.
    pub async fn check_pace(mut self) -> Result<()> {
        let shares = std::mem::take(&mut self.spells).join_all().await;
        let share = median(&shares.into_iter().collect::<Result<Vec<_>>>()?);
        ensure!(share < 1.25, "the logouts took {share:.2} times as long as planned");
        Ok(())
    }
}

/// A runtime cannot simply be dropped inside another.
impl Drop for Leavers {
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}
