//! The `tokenwheel` binary. It exits with 0 when done, 1 when the token was refused, and 2 on
//! anything else.

mod api_keys;
mod args;
mod doctor;
mod failure;
mod input;
mod key_files;
mod keys;
mod one_time;
mod output;
mod run;
mod service;
mod source;
mod table;
mod upkeep;

use std::process::ExitCode;

use clap::Parser;
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::args::Cli;
use crate::failure::Failure;

fn main() -> ExitCode {
    show_warnings();
    let outcome = match Cli::try_parse() {
        Ok(cli) => start(cli),
        Err(error) if error.use_stderr() => Err(Failure::Usage(error)),
        Err(help) => output::result(help.to_string().trim_end()),
    };
    outcome.map_or_else(output::report, |()| ExitCode::SUCCESS)
}

fn start(cli: Cli) -> Result<(), Failure> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    runtime.map_err(Failure::while_doing("start"))?.block_on(run::run(cli))
}

/// Ours only: a driver's warning may quote parts of a URL.
fn show_warnings() {
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .without_time()
        .with_target(false)
        .log_internal_errors(false);
    let ours = Targets::new().with_target("tokenwheel", Level::WARN);
    tracing_subscriber::registry().with(lines).with(ours).init();
}
