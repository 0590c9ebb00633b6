//! Our rate beside another's, in alternating rounds.

#[cfg(feature = "peers")]
mod acton;
mod bare;
mod cache;
mod chart;
mod clients;
mod comparisons;
#[cfg(feature = "peers")]
mod cookies;
mod live;
mod memory;
mod refresh;
mod rounds;
mod tokens;

use anyhow::Result;

use self::rounds::Rounds;
use crate::crowd;
use crate::options::{Mode, Options};
use crate::statistics::{median, quantile, verdict};

/// One comparison.
pub struct Row {
    work: String,
    beside: &'static str,
    /// The least ratio of our rate to theirs that we aim for.
    target: f64,
    /// Operations a second, in each round.
    ours: Vec<f64>,
    theirs: Vec<f64>,
}

impl Row {
    /// A quantile of the rounds' ratios. A disturbance that slows a whole round cancels out.
    fn ratio(&self, share: f64) -> f64 {
        let ratios = self.ours.iter().zip(&self.theirs).map(|(ours, theirs)| ours / theirs);
        quantile(&ratios.collect::<Vec<_>>(), share)
    }

    fn is_met(&self) -> bool {
        self.ratio(0.5) >= self.target
    }
}

pub async fn run(options: &Options) -> Result<()> {
    if !cfg!(feature = "peers") {
        println!(
            "NOT RUN (the `peers` feature is off): the comparisons with acton-service and tower-sessions"
        );
    }
    let mut rows = Vec::new();
    if options.tokens {
        eprintln!("measuring tokens");
        rows.extend(tokens::compare(Rounds::new(41, 25, options.quick))?);
    }
    for &kind in &options.backends {
        eprintln!("measuring {}", kind.name());
        if options.mode == Mode::Speed {
            rows.extend(refresh::compare(kind, Rounds::new(15, 300, options.quick)).await?);
        }
        if kind.has_peer() {
            rows.extend(live::compare(kind, Rounds::new(15, 200, options.quick)).await?);
            #[cfg(feature = "peers")]
            rows.extend(cookies::compare(kind, Rounds::new(15, 200, options.quick)).await?);
            rows.extend(cache::compare(kind, options.quick).await?);
        }
    }

    println!("| Work | Beside | Ours /s | Theirs /s | Ratio (quartiles) | Target | Result |");
    println!("|---|---|--:|--:|--:|--:|---|");
    for row in &rows {
        let (ours, theirs) = (median(&row.ours), median(&row.theirs));
        let [low, ratio, high] = [0.25, 0.5, 0.75].map(|share| row.ratio(share));
        let Row { work, beside, target, .. } = row;
        println!(
            "| {work} | {beside} | {ours:.0} | {theirs:.0} | {ratio:.2} ({low:.2}–{high:.2}) \
             | {target:.2} | {} |",
            verdict(row.is_met())
        );
    }
    if let Some(file) = &options.chart {
        std::fs::write(file, chart::draw(&rows))?;
    }
    for &kind in options.backends.iter().filter(|it| it.has_peer() && options.mode == Mode::Speed) {
        crowd::run_in_new_process(kind, options.quick)?;
    }
    Ok(())
}
