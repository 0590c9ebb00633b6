//! The command line.

use std::path::PathBuf;

use anyhow::{Context, Result, bail};

use crate::backend::Kind;

pub const USAGE: &str = "\
Usage: cargo xtask bench [PARTS] [STORES] [--quick] [--chart FILE]
       cargo xtask bench scale [STORES] [--quick] [--refreshes N]

  PARTS          Any of these. Default: all.
    tokens       Issuing and verifying access tokens.
    refreshes    Refreshing.
    requests     Signed-in requests, and `api-keys`.
    api-keys     Requests with an API key.
    logouts      One logout, and many at once.
    crowd        A cache and open streams among a million sessions.
  STORES         Any of: redis, postgres, and for refreshes and scale turso, sqld. Default: all.
  --quick        A trial with few rounds and a fiftieth of the sessions. Not for figures.
  --chart FILE   Also draw the ratios, as SVG.
  --refreshes N  How many refreshes to watch memory and size over. Default: 1000000.";

#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    Tokens,
    Refreshes,
    Requests,
    ApiKeys,
    Logouts,
    Crowd,
}

#[derive(Default)]
pub struct Options {
    pub is_scale: bool,
    /// Empty for all.
    pub parts: Vec<Part>,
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
                "scale" => options.is_scale = true,
                "tokens" => options.parts.push(Part::Tokens),
                "refreshes" => options.parts.push(Part::Refreshes),
                "requests" => options.parts.extend([Part::Requests, Part::ApiKeys]),
                "api-keys" => options.parts.push(Part::ApiKeys),
                "logouts" => options.parts.push(Part::Logouts),
                "crowd" => options.parts.push(Part::Crowd),
                "redis" => options.backends.push(Kind::Redis),
                "postgres" => options.backends.push(Kind::Postgres),
                "turso" => options.backends.push(Kind::Turso),
                "sqld" => options.backends.push(Kind::Sqld),
                _ => bail!("unknown argument `{arg}`\n\n{USAGE}"),
            }
        }
        if options.is_scale && !options.parts.is_empty() {
            bail!("`scale` has no parts\n\n{USAGE}");
        }
        if options.backends.is_empty() {
            options.backends = vec![Kind::Redis, Kind::Postgres, Kind::Turso];
            match test_servers::Program::SQLD.find() {
                Some(_) => options.backends.push(Kind::Sqld),
                None => println!("NOT RUN (sqld is not on PATH): Turso on a server"),
            }
        }
        Ok(Some(options))
    }

    pub fn has(&self, part: Part) -> bool {
        self.parts.is_empty() || self.parts.contains(&part)
    }

    /// The stores that `part` is to be measured on.
    pub fn backends_for(&self, part: Part) -> impl Iterator<Item = Kind> {
        let fits = move |kind: &Kind| {
            part == Part::Refreshes || matches!(kind, Kind::Redis | Kind::Postgres)
        };
        self.backends.iter().copied().filter(move |kind| self.has(part) && fits(kind))
    }
}
