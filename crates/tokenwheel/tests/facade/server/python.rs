//! A script of `tests/interop` that answers each line that it reads with one line.

use std::io::{BufRead, BufReader, Lines, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

pub(crate) struct Script {
    child: Child,
    answers: Lines<BufReader<ChildStdout>>,
}

impl Script {
    pub(crate) fn start(name: &str, arguments: &[&str]) -> Self {
        let python =
            std::env::var_os("TOKENWHEEL_TEST_PYTHON").expect("TOKENWHEEL_TEST_PYTHON is set");
        let mut child = Command::new(python)
            .arg(format!("{}/../../tests/interop/{name}", env!("CARGO_MANIFEST_DIR")))
            .args(arguments)
            .env("no_proxy", "*")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let answers = BufReader::new(child.stdout.take().unwrap()).lines();
        Self { child, answers }
    }

    /// `None` if the script has ended.
    pub(crate) fn ask(&mut self, line: &str) -> Option<String> {
        writeln!(self.child.stdin.as_mut().unwrap(), "{line}").unwrap();
        self.answers.next().transpose().unwrap()
    }

    /// Closes its input, and returns whether it then ended with success.
    pub(crate) fn finish(mut self) -> bool {
        self.child.wait().unwrap().success()
    }
}
