//! Why a command did not finish, and the exit status for it.

use std::io;
use std::process::ExitCode;

use tokenwheel::Error;

use crate::output;

/// The shortest of our secrets: 32 bytes in base64.
const SECRET_LENGTH: usize = 43;

pub(crate) enum Failure {
    Usage(clap::Error),
    Library(Error),
    Other(String),
}

impl Failure {
    /// For `map_err`. `what` follows "cannot".
    pub(crate) fn while_doing(what: impl std::fmt::Display) -> impl FnOnce(io::Error) -> Self {
        move |error| Self::Other(format!("cannot {what}: {error}"))
    }

    pub(crate) fn report(self) -> ExitCode {
        let refused = matches!(self, Self::Library(Error::Refused(_)));
        match self {
            Self::Usage(error) => {
                without_secrets(error.to_string()).lines().for_each(output::message)
            }
            Self::Library(error) => output::message(&format!("error: {error}")),
            Self::Other(problem) => output::message(&format!("error: {problem}")),
        }
        ExitCode::from(if refused { 1 } else { 2 })
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Library(error)
    }
}

/// clap quotes the argument that it did not expect, which may be a token in the wrong place.
fn without_secrets(usage: String) -> String {
    let arguments = std::env::args_os().skip(1).filter_map(|argument| argument.into_string().ok());
    arguments
        .filter(|argument| argument.len() >= SECRET_LENGTH)
        .fold(usage, |usage, argument| usage.replace(&argument, "<hidden>"))
}
