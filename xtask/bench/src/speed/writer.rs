//! Turso's writer beside the first release's, which committed each write alone.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result};
use test_servers::Proxy;

use super::{Rounds, Row};
use crate::backend::{Backend, Kind};

const DISTANCE: Duration = Duration::from_millis(20);

pub fn compare(kind: Kind, rounds: Rounds) -> Result<Vec<Row>> {
    let (place, many_target) = match kind {
        Kind::Turso => ("Turso file", 4.0),
        Kind::Sqld => ("Turso server 20 ms away", 10.0),
        Kind::Redis | Kind::Postgres => return Ok(Vec::new()),
    };
    let Some(released) = std::env::var_os("RELEASED_REFRESHER") else {
        println!("NOT RUN (the history lacks the first release): {place}, beside it");
        return Ok(Vec::new());
    };
    let ours = std::env::current_exe()?.with_file_name("refresher");

    let mut rows = Vec::new();
    for (count, label, target) in [(1, "1 client", 1.0), (64, "64 clients", many_target)] {
        let mut sides =
            [Side::start(&ours, kind, count)?, Side::start(released.as_ref(), kind, count)?];
        let mut rates = [Vec::new(), Vec::new()];
        for (side, counts) in rounds.turns(sides.len()) {
            let rate = sides[side].rate(rounds.turn)?;
            rates[side].extend(counts.then_some(rate));
        }
        let [ours, theirs] = rates;
        let work = format!("Refresh, {place}, {label}");
        rows.push(Row { work, beside: "a commit for each write", target, ours, theirs });
    }
    Ok(rows)
}

/// A refresher on a database of its own.
struct Side {
    process: Child,
    proxy: Option<Proxy>,
    _backend: Backend,
}

impl Side {
    fn start(program: &Path, kind: Kind, clients: usize) -> Result<Self> {
        let backend = kind.start()?;
        let proxy = match &backend {
            Backend::Sqld(server) => Some(Proxy::start(server.port())),
            _ => None,
        };
        let url = proxy.as_ref().map(|proxy| format!("http://127.0.0.1:{}", proxy.port()));
        let mut command = Command::new(program);
        command.arg(url.unwrap_or_else(|| backend.url())).arg(clients.to_string());
        let process = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let mut side = Self { process, proxy, _backend: backend };
        // Its first answer says that the logins are done.
        side.rate(Duration::ZERO)?;
        side.proxy.iter().for_each(|proxy| proxy.delay(DISTANCE));
        Ok(side)
    }

    fn rate(&mut self, turn: Duration) -> Result<f64> {
        writeln!(self.process.stdin.as_mut().context("no input")?, "{}", turn.as_millis())?;
        let mut line = String::new();
        BufReader::new(self.process.stdout.as_mut().context("no output")?).read_line(&mut line)?;
        line.trim().parse().context("the refresher failed")
    }
}

impl Drop for Side {
    fn drop(&mut self) {
        // Waiting closes its input, which ends it.
        _ = self.process.wait();
    }
}
