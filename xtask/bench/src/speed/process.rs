//! One of the programs in `bin`, built on this release or an earlier one.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result};

use super::Rounds;

pub struct Process(Child);

impl Process {
    /// Returns once its clients have logged in.
    pub fn start(program: &Path, url: &str, clients: usize) -> Result<Self> {
        let mut command = Command::new(program);
        command.arg(url).arg(clients.to_string());
        let mut process = Self(command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?);
        process.rate(Duration::ZERO)?;
        Ok(process)
    }

    fn rate(&mut self, turn: Duration) -> Result<f64> {
        writeln!(self.0.stdin.as_mut().context("no input")?, "{}", turn.as_millis())?;
        let mut line = String::new();
        BufReader::new(self.0.stdout.as_mut().context("no output")?).read_line(&mut line)?;
        line.trim().parse().context("the program failed")
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Waiting closes its input, which ends it.
        _ = self.0.wait();
    }
}

/// Each side's rate in each round.
pub fn rates(sides: [&mut Process; 2], rounds: Rounds) -> Result<[Vec<f64>; 2]> {
    let mut rates = [Vec::new(), Vec::new()];
    for (side, counts) in rounds.turns(sides.len()) {
        let rate = sides[side].rate(rounds.turn)?;
        rates[side].extend(counts.then_some(rate));
    }
    Ok(rates)
}
