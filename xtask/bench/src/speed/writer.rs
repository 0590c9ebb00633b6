//! Turso's writer beside the first release's, which committed each write alone.

use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use test_servers::Proxy;

use super::process::{self, Process};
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
        let mut ours = Side::start(&ours, kind, count)?;
        let mut theirs = Side::start(released.as_ref(), kind, count)?;
        let [ours, theirs] = process::rates([&mut ours.process, &mut theirs.process], rounds)?;
        let work = format!("Refresh, {place}, {label}");
        rows.push(Row { work, beside: "a commit for each write", target, ours, theirs });
    }
    Ok(rows)
}

/// A refresher on a database of its own.
struct Side {
    process: Process,
    _proxy: Option<Proxy>,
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
        let process = Process::start(program, &url.unwrap_or_else(|| backend.url()), clients)?;
        proxy.iter().for_each(|proxy| proxy.delay(DISTANCE));
        Ok(Self { process, _proxy: proxy, _backend: backend })
    }
}
