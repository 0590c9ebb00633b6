//! A busy instance that only verifies, in a process of its own, which is this program run again.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, ChildStderr, Command, Stdio};
use std::time::{Duration, Instant};

use tokenwheel::*;
use tokio::time::timeout;

use super::open;
use crate::support::finding;

/// The test that [serves](serve_if_asked), and the variable that asks it to.
const HOST_TEST: &str = "promise::turso::in_a_file";
const STORE: &str = "TOKENWHEEL_TEST_READER_OF";

pub(super) const FROM_MEMORY: &str = "passed from memory";
pub(super) const FROM_STORE: &str = "passed by the store";

/// It is sent a token a line, and answers each with the outcome of one live check. Until the next
/// line comes, it checks that token again every millisecond.
pub(super) struct Reader {
    process: Child,
    answers: BufReader<ChildStderr>,
}

impl Reader {
    pub(super) fn start(store: &str) -> Self {
        let mut command = Command::new(std::env::current_exe().unwrap());
        command.args(["--exact", HOST_TEST, "--nocapture"]).env(STORE, store);
        command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::piped());
        let mut process = command.spawn().unwrap();
        Self { answers: BufReader::new(process.stderr.take().unwrap()), process }
    }

    /// How the token passed, or the name of its refusal, or the remedy of another error.
    pub(super) fn check(&mut self, token: &str) -> String {
        _ = writeln!(self.process.stdin.as_ref().unwrap(), "{token}");
        let mut line = String::new();
        self.answers.read_line(&mut line).unwrap();
        line.trim_end().strip_prefix("= ").map(str::to_owned).unwrap_or_else(|| {
            drop(self.process.stdin.take());
            self.answers.read_to_string(&mut line).unwrap();
            panic!("the reader failed: {line}")
        })
    }

    /// Checks the token until it passes from memory.
    pub(super) fn warm(&mut self, token: &str) {
        let deadline = Instant::now() + Duration::from_secs(60);
        while let answer = self.check(token)
            && answer != FROM_MEMORY
        {
            assert!(Instant::now() < deadline, "the cache stays cold: {answer}");
            std::thread::sleep(Duration::from_millis(2));
        }
    }

    /// What `tokenwheel doctor` would say of its cache.
    pub(super) fn diagnosis(&mut self) -> String {
        self.check("")
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

/// In a reader's process, this never returns.
pub(super) async fn serve_if_asked() {
    let Ok(store) = std::env::var(STORE) else { return };
    let key = PasetoGenerator::with_symmetric_key([7; 32], Default::default());
    let service = TokenService::builder().validator(key.validator().unwrap());
    let (service, mut token) = (service.store(open(&store).await).build().unwrap(), String::new());
    let (sender, mut lines) = tokio::sync::mpsc::unbounded_channel();
    std::thread::spawn(move || {
        std::io::stdin().lines().try_for_each(|it| sender.send(it.unwrap()))
    });
    loop {
        match timeout(Duration::from_millis(1), lines.recv()).await {
            Ok(Some(line)) if line.is_empty() => {
                eprintln!("= {:?}", finding(&service, "cache").await)
            }
            Ok(Some(line)) => {
                token = line;
                eprintln!("= {}", check(&service, &token).await);
            }
            Ok(None) => std::process::exit(0),
            Err(_) => _ = check(&service, &token).await,
        }
    }
}

async fn check(service: &TokenService, token: &str) -> String {
    let hits = service.cache_stats().hits;
    match service.verify_live(token).await {
        Ok(_) if service.cache_stats().hits > hits => FROM_MEMORY.to_owned(),
        Ok(_) => FROM_STORE.to_owned(),
        Err(Error::Refused(refusal)) => format!("{refusal:?}"),
        Err(error) => format!("{:?}", error.remedy()),
    }
}
