//! `cargo xtask test`: every test, those that need a server included.

use anyhow::{Result, bail};

use crate::command::{Run, cargo};
use crate::{apt, python, workspace};

/// Something that tests may have to do without.
struct Need {
    /// The tests that have it hold this word in their path.
    word: &'static str,
    lack: &'static str,
}

const SQLD: Need = Need { word: "sqld", lack: "sqld is not on PATH" };
const VECTORS: Need = Need { word: "vectors", lack: "the PASETO test vectors are absent" };

pub(crate) fn run(args: &[&str]) -> Result<()> {
    let mut parts = args.splitn(2, |arg| *arg == "--");
    let (require_all, cargo_args): (Vec<&str>, Vec<&str>) =
        parts.next().unwrap_or_default().iter().partition(|arg| **arg == "--require-all");
    let harness_args = parts.next().unwrap_or_default();

    let mut unmet = Vec::new();
    if install_servers()?.iter().any(|program| program == "sqld") {
        unmet.push(SQLD);
    }
    if !workspace::root().join("../shared/paseto-vectors").is_dir() {
        unmet.push(VECTORS);
    }
    if !require_all.is_empty() && !unmet.is_empty() {
        bail!(unmet.iter().map(|need| need.lack).collect::<Vec<_>>().join("; "));
    }

    let python = python::environment("tests", &[python::INTEROP])?.join("python");
    // This also runs doctests marked `ignore`, so no snippet escapes the compiler.
    let cargo_test = || {
        let mut command = cargo("test --all-features --no-fail-fast");
        command.args(&cargo_args).args(["--", "--include-ignored"]).args(harness_args);
        command.env("TOKENWHEEL_TEST_PYTHON", &python);
        command
    };
    let listing =
        if unmet.is_empty() { String::new() } else { cargo_test().arg("--list").read()? };
    let outcome = cargo_test().args(unmet.iter().flat_map(|need| ["--skip", need.word])).run();
    for need in &unmet {
        for name in tests_with(need.word, &listing) {
            eprintln!("NOT RUN ({}): {name}", need.lack);
        }
    }
    outcome
}

/// Installs the missing programs that Debian has, and names the missing ones that it has not.
pub(crate) fn install_servers() -> Result<Vec<String>> {
    let missing = cargo("run --quiet --package test-servers --bin missing-programs").read()?;
    let (unpackaged, packaged): (Vec<_>, Vec<_>) = missing
        .lines()
        .filter_map(|line| line.split_once(' '))
        .partition(|(_, package)| package.is_empty());
    apt::install(&packaged.into_iter().map(|(_, package)| package).collect())?;
    Ok(unpackaged.into_iter().map(|(program, _)| program.to_owned()).collect())
}

/// The tests in a harness's `--list` that `--skip WORD` leaves out.
fn tests_with<'a>(word: &'a str, listing: &'a str) -> impl Iterator<Item = &'a str> {
    let names = listing.lines().filter_map(|line| line.strip_suffix(": test"));
    names.filter(move |name| name.contains(word))
}

#[cfg(test)]
mod tests {
    use super::tests_with;

    #[test]
    fn skipped_tests_are_named_from_the_listing() {
        let listing = "remote::reconnects: test\nlocal::opens: test\n\n2 tests, 0 benchmarks\n";
        assert_eq!(Vec::from_iter(tests_with("remote", listing)), ["remote::reconnects"]);
    }
}
