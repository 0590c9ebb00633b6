//! Samples, and summaries of them.

use anyhow::{Context, Result};

/// The sample at `share` of the way from the least to the greatest.
pub fn quantile(samples: &[f64], share: f64) -> f64 {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[((sorted.len() - 1) as f64 * share).round() as usize]
}

pub fn median(samples: &[f64]) -> f64 {
    quantile(samples, 0.5)
}

pub fn verdict(met: bool) -> &'static str {
    if met { "met" } else { "MISSED" }
}

/// This process's resident memory.
pub fn resident_kib() -> Result<f64> {
    let status = std::fs::read_to_string("/proc/self/status").context("this part needs Linux")?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:"));
    Ok(line.context("no VmRSS")?.trim_end_matches("kB").trim().parse()?)
}
