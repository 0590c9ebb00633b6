//! `cargo xtask test`: every test, those that need a server included.

use std::{env, thread};

use anyhow::{Result, ensure};
use test_servers::Program;

use crate::command::{Run, cargo};
use crate::needs::{self, NEEDS};
use crate::{apt, python};

pub(crate) fn run(args: &[&str]) -> Result<()> {
    let mut parts = args.splitn(2, |arg| *arg == "--");
    let is_ours = |arg: &&str| matches!(*arg, "--require-all" | "--long");
    let (flags, cargo_args): (Vec<&str>, Vec<&str>) =
        parts.next().unwrap_or_default().iter().copied().partition(is_ours);
    let harness_args = parts.next().unwrap_or_default();

    install_servers()?;
    let python = python::environment("tests", &[python::INTEROP])?.join("python");
    // Most tests wait for a server for much of their time.
    let threads = env::var("RUST_TEST_THREADS")
        .or_else(|_| thread::available_parallelism().map(|cores| (2 * cores.get()).to_string()))?;
    let cargo_test = |has_doctests: bool| {
        let mut command = cargo("test --all-features --no-fail-fast");
        command.args(&cargo_args).arg("--").env("TOKENWHEEL_TEST_PYTHON", &python);
        command.env("RUST_TEST_THREADS", &threads);
        command.envs(flags.contains(&"--long").then_some(("TOKENWHEEL_TEST_LONG", "1")));
        if !has_doctests {
            // Cargo's own flags for this would clash with a choice of targets among the arguments.
            command.env("RUSTDOC", "true");
        }
        command
    };

    // Asked for benchmarks, the harness runs no test, and prints each with its reason.
    let filters = harness_args.iter().filter(|arg| !matches!(**arg, "-q" | "--quiet"));
    let listing = cargo_test(false).args(["--bench", "--color=never"]).args(filters).read()?;
    let declared = needs::declared_in(&listing)?;

    let (mut optional, mut runnable, mut not_run) = (cargo_test(false), Vec::new(), Vec::new());
    runnable.extend(&declared);
    for need in NEEDS.iter().filter(|need| declared.iter().any(|test| test.has(need))) {
        match (need.find)()? {
            Some(path) => _ = optional.env(need.variable, path),
            None => {
                ensure!(!flags.contains(&"--require-all"), need.lack);
                let unmet = runnable.extract_if(.., |test| test.has(need));
                not_run.extend(unmet.map(|test| format!("NOT RUN ({}): {}", need.lack, test.name)));
            }
        }
    }

    // This also runs doctests marked `ignore`, so no snippet escapes the compiler.
    let mut common = cargo_test(true);
    common.arg("--include-ignored").args(harness_args);
    common.args(declared.iter().flat_map(|test| ["--skip", test.name]));
    let mut outcome = common.envs(NEEDS.map(|need| (need.variable, ""))).run();
    if !runnable.is_empty() {
        let options = harness_args.iter().filter(|arg| !matches!(**arg, "--exact" | "--ignored"));
        optional.args(["--ignored", "--exact"]).args(options);
        outcome = outcome.and(optional.args(runnable.iter().map(|test| test.name)).run());
    }
    not_run.iter().for_each(|line| eprintln!("{line}"));
    outcome
}

/// Installs the missing programs that Debian has.
pub(crate) fn install_servers() -> Result<()> {
    let missing = Program::ALL.into_iter().filter(|program| program.find().is_none());
    apt::install(&missing.filter_map(|program| program.package).collect())
}
