//! The command line.

use std::path::PathBuf;

use anyhow::{Context, Result, bail};

use crate::backend::Kind;

pub const USAGE: &str = "\
Usage: cargo xtask bench [PARTS] [--quick] [--chart FILE]
       cargo xtask bench requests|crowd [redis] [postgres] [--quick]
       cargo xtask bench scale [PARTS] [--quick] [--refreshes N]

  requests       Only the rates of signed-in requests, live checks and logouts.
  crowd          Only a cache and open streams among a million sessions.
  PARTS          Any of: tokens (not for scale), redis, postgres, turso, sqld. Default: all.
  --quick        A trial with short rounds and a fiftieth of the sessions. Not for figures.
  --chart FILE   Also draw the ratios, as SVG.
  --refreshes N  How many refreshes to watch memory and size over. Default: 1000000.";

#[derive(Default, Clone, Copy, PartialEq)]
pub enum Mode {
    /// Includes `Requests` and `Crowd`.
    #[default]
    Speed,
    Requests,
    Crowd,
    Scale,
}

#[derive(Default)]
pub struct Options {
    pub mode: Mode,
    pub tokens: bool,
    pub backends: Vec<Kind>,
    pub quick: bool,
    pub chart: Option<PathBuf>,
    pub refreshes: Option<usize>,
}

impl Options {
    /// `None` if help was asked for.
    pub fn parse(mut args: impl Iterator<Item = String>) -> Result<Option<Self>> {
        let mut options = Self::default();
        while let Some(arg) = args.next() {
            let mut value = || args.next().with_context(|| format!("{arg} needs a value"));
            match arg.as_str() {
                "--help" | "-h" => return Ok(None),
                "--quick" => options.quick = true,
                "--chart" => options.chart = Some(value()?.into()),
                "--refreshes" => options.refreshes = Some(value()?.parse().context(arg)?),
                "scale" => options.mode = Mode::Scale,
                "requests" => options.mode = Mode::Requests,
                "crowd" => options.mode = Mode::Crowd,
                "tokens" => options.tokens = true,
                "redis" => options.backends.push(Kind::Redis),
                "postgres" => options.backends.push(Kind::Postgres),
                "turso" => options.backends.push(Kind::Turso),
                "sqld" => options.backends.push(Kind::Sqld),
                _ => bail!("unknown argument `{arg}`\n\n{USAGE}"),
            }
        }
        if options.mode != Mode::Speed && options.tokens {
            bail!("`tokens` does not go with `requests`, `crowd` or `scale`");
        }
        if matches!(options.mode, Mode::Requests | Mode::Crowd) && options.backends.is_empty() {
            options.backends = vec![Kind::Redis, Kind::Postgres];
        }
        if !options.tokens && options.backends.is_empty() {
            options.tokens = true;
            options.backends = vec![Kind::Redis, Kind::Postgres, Kind::Turso];
            match test_servers::Program::SQLD.find() {
                Some(_) => options.backends.push(Kind::Sqld),
                None => println!("NOT RUN (sqld is not on PATH): Turso on a server"),
            }
        }
        Ok(Some(options))
    }
}
