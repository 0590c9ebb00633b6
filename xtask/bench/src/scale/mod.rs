//! What changes between 100,000 live sessions and a million.

mod churn;
mod latency;
mod population;
mod purge;
mod server_side;

use anyhow::Result;

use self::population::Population;
pub use self::server_side::settle;
use crate::options::Options;
use crate::statistics::verdict;

const SESSIONS_PER_USER: usize = 2;
/// The crowd's sessions expire before the probes', so that it can be purged around them.
const CROWD_DAYS: i64 = 7;
const MOST_BYTES: f64 = 1000.0;
const PLANNED_SESSIONS: f64 = 100e6;

pub async fn run(options: &Options) -> Result<()> {
    let fraction = if options.quick { 50 } else { 1 };
    let (sessions, probes) = (1_000_000 / fraction, 1500 / fraction);
    let refreshes = options.refreshes.unwrap_or(sessions);
    for &kind in &options.backends {
        println!("## {}", kind.name());
        let mut small = Population::seed(kind, sessions / 10, probes).await?;
        let mut large = Population::seed(kind, sessions, probes).await?;
        report_size(&small, "as seeded").await?;
        report_size(&large, "as seeded").await?;
        latency::compare([&mut small, &mut large]).await?;
        drop(small);

        let mut tokens = churn::run(&mut large, refreshes).await?;
        report_size(&large, &format!("after {refreshes} refreshes")).await?;
        purge::run(&large, &mut tokens).await?;
    }
    Ok(())
}

async fn report_size(population: &Population, when: &str) -> Result<()> {
    let bytes = server_side::bytes(&population.backend).await? as f64 / population.sessions as f64;
    println!(
        "{} sessions {when}: {bytes:.0} bytes each (at most {MOST_BYTES}: {}); \
         100 million would take {:.0} GB",
        population.sessions,
        verdict(bytes <= MOST_BYTES),
        bytes * PLANNED_SESSIONS / 1e9
    );
    Ok(())
}
