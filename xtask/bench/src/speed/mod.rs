//! Our rate beside another's, in alternating rounds.

#[cfg(feature = "peers")]
mod acton;
mod api_keys;
mod bare;
mod chart;
mod clients;
mod comparisons;
mod logouts;
mod memory;
mod refresh;
mod requests;
mod rounds;
mod tokens;
#[cfg(feature = "peers")]
mod tower;

use anyhow::Result;

use self::rounds::Rounds;
use crate::options::{Options, Part};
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
        println!("NOT RUN (the `peers` feature is off): the comparisons with other services");
    }
    let mut rows = Vec::new();
    if options.has(Part::Tokens) {
        eprintln!("measuring tokens");
        rows.extend(tokens::compare(Rounds::new(41, 25, options.quick))?);
    }
    for kind in options.backends_for(Part::Requests) {
        eprintln!("measuring requests on {}", kind.name());
        rows.extend(requests::compare(kind, options.quick).await?);
    }
    for kind in options.backends_for(Part::ApiKeys) {
        eprintln!("measuring API keys on {}", kind.name());
        rows.extend(api_keys::compare(kind, options.quick).await?);
    }
    for kind in options.backends_for(Part::Logouts) {
        eprintln!("measuring logouts on {}", kind.name());
        rows.push(logouts::compare(kind, Rounds::new(7, 0, options.quick)).await?);
    }
    for kind in options.backends_for(Part::Refreshes) {
        eprintln!("measuring refreshes on {}", kind.name());
        rows.extend(refresh::compare(kind, Rounds::new(15, 300, options.quick)).await?);
    }
    if rows.is_empty() {
        return Ok(());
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
    Ok(())
}
