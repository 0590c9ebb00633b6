//! Instances that use one token at the same moment, each in a process that is this program run again.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, ChildStderr, Command, Stdio};

use tokenwheel::*;

use super::{PURPOSE, service_at};

/// The test that [serves](serve_if_asked), and the variable that asks it to.
const HOST_TEST: &str = "one_time::races_in_a_file";
const STORE: &str = "TOKENWHEEL_TEST_RACER_ON";

const RACERS: usize = 3;
pub(super) const PASSED: &str = "passed";

pub(super) struct Racers(Vec<Racer>);

struct Racer {
    process: Child,
    answers: BufReader<ChildStderr>,
}

impl Racers {
    pub(super) fn start(url: &str) -> Self {
        let start = |_| {
            let mut command = Command::new(std::env::current_exe().unwrap());
            command.args(["--exact", HOST_TEST, "--nocapture"]).env(STORE, url);
            command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::piped());
            let mut process = command.spawn().unwrap();
            let mut racer =
                Racer { answers: BufReader::new(process.stderr.take().unwrap()), process };
            assert_eq!(racer.answer(), "ready");
            racer
        };
        Self((0..RACERS).map(start).collect())
    }

    /// Makes each do `call`, which is `redeem` or `try`, this many `times`. Each outcome is
    /// [`PASSED`], the name of a refusal, or the remedy of another error.
    pub(super) fn race(&mut self, call: &str, token: &str, times: usize) -> Vec<String> {
        // They take turns at going first.
        self.0.rotate_left(1);
        let lines = format!("{call} {token}\n").repeat(times);
        for racer in &self.0 {
            _ = racer.process.stdin.as_ref().unwrap().write_all(lines.as_bytes());
        }
        (0..RACERS * times).map(|index| self.0[index % RACERS].answer()).collect()
    }
}

impl Racer {
    fn answer(&mut self) -> String {
        let mut line = String::new();
        self.answers.read_line(&mut line).unwrap();
        line.trim_end().strip_prefix("= ").map(str::to_owned).unwrap_or_else(|| {
            drop(self.process.stdin.take());
            self.answers.read_to_string(&mut line).unwrap();
            panic!("a racer failed: {line}")
        })
    }
}

impl Drop for Racer {
    fn drop(&mut self) {
        _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

/// In a racer's process, this never returns.
pub(super) async fn serve_if_asked() {
    let Ok(url) = std::env::var(STORE) else { return };
    let service = service_at(&url).await;
    eprintln!("= ready");
    for line in std::io::stdin().lines() {
        let outcome = match line.unwrap().split_once(' ').unwrap() {
            ("redeem", token) => service.redeem_one_time_token(PURPOSE, token).await,
            (_, token) => service.try_one_time_token(PURPOSE, token).await,
        };
        match outcome {
            Ok(_) => eprintln!("= {PASSED}"),
            Err(Error::Refused(refusal)) => eprintln!("= {refusal:?}"),
            Err(error) => eprintln!("= {:?}", error.remedy()),
        }
    }
    std::process::exit(0);
}
