//! Reads bytes as a config file. An error must name a line of it and quote no secret, what passes
//! must be in range, and the encoding and the line ends must change nothing.
#![no_main]

use std::sync::LazyLock;

use tempfile::TempDir;
use tokenwheel::{Config, Error, Remedy};

/// Stands for a password. The seeds and the dictionary hold it.
const SECRET: &str = "hunter2hunter2hunter2hunter2hunter2hunter2hunter2";

static FOLDER: LazyLock<TempDir> = LazyLock::new(|| TempDir::new().unwrap());

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let outcome = read(bytes);
    match &outcome {
        Ok(config) => {
            config.tokens.validate().unwrap();
            config.refresh_tokens.validate().unwrap();
            config.storage.validate().unwrap();
            config.sessions.validate().unwrap();
            config.verify.validate().unwrap();
        }
        Err(error) => {
            assert_eq!(error.remedy(), Remedy::FixConfiguration);
            assert!(!format!("{error:?}").contains(SECRET), "{error}");
            assert!(!error.to_string().contains(char::is_control), "{error:?}");
            let lines = 1 + bytes.iter().filter(|byte| **byte == b'\n').count();
            assert!((1..=lines).contains(&line(error)), "{error}");
        }
    }

    // A line end inside a multi-line string is part of its value.
    let is_plain = |text: &&str| {
        !text.contains(['\0', '\r']) && !text.contains("'''") && !text.contains("\"\"\"")
    };
    if let Some(text) = str::from_utf8(bytes).ok().filter(is_plain) {
        let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let windows: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let whole = |config: Config| (format!("{config:?}"), config.storage);
        assert_eq!(read(&windows).map(whole).ok(), outcome.map(whole).ok());
    }
});

fn read(bytes: &[u8]) -> Result<Config, Error> {
    let path = FOLDER.path().join("tokenwheel.toml");
    std::fs::write(&path, bytes).unwrap();
    Config::from_file(path)
}

fn line(error: &Error) -> usize {
    let message = error.to_string();
    let number = message.split_once("toml\", line ").and_then(|(_, rest)| rest.split_once(':'));
    number.unwrap_or_else(|| panic!("no line in: {message}")).0.parse().unwrap()
}
