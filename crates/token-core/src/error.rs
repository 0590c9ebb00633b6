//! The one error type, sorted by what the caller does next.

use std::sync::Arc;

use crate::{Flaw, Refusal};

type Source = Box<dyn std::error::Error + Send + Sync>;

/// Everything that can go wrong. [`Error::remedy`] says what to do about it.
///
/// No message holds a token, a key or a password. A message includes its source's, so printing it
/// with `{}` tells the whole story.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An application's own authentication failure, or claims that do not fit
    /// [its struct](crate::Claims::claims_as).
    #[error("authentication failed: {0}")]
    Auth(String),

    /// The token is no good.
    #[error("token refused: {0}")]
    Refused(Refusal),

    /// An argument breaks a rule or a limit.
    #[error("invalid input: {0}")]
    InvalidInput(String),

    /// The id given for a new refresh token belongs to another.
    #[error("the refresh token id is already in use")]
    IdInUse,

    /// The store, or the system's random source, is unavailable. The token was neither accepted nor
    /// refused.
    #[error("temporarily unavailable: {source}")]
    #[non_exhaustive]
    #[doc(alias = "transient")]
    Unavailable {
        /// What failed.
        source: Source,
    },

    /// A setting, a key or the store's set-up is wrong, and stays wrong until someone fixes it.
    #[error("{message}{}", source.as_ref().map(|cause| format!(": {cause}")).unwrap_or_default())]
    #[non_exhaustive]
    #[doc(alias = "permanent")]
    Config {
        /// What is wrong, and the fix where one is known.
        message: String,
        /// The error behind it.
        source: Option<Source>,
        /// Set if a store has refused its credentials.
        denial: Option<Denial>,
    },

    /// The scope that was asked for is malformed, or not within the session's
    /// [`Grant`](crate::Grant). Nothing was spent.
    #[error("invalid scope: it is malformed, or more than was granted")]
    InvalidScope,
}

/// How a store's server has refused its credentials.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Denial {
    /// It refuses the user, the password or the token.
    Login,
    /// It accepts the login, and denies what was asked.
    Permission,
}

/// What to do about an [`Error`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Remedy {
    /// Get another token: refresh a refused access token, sign in after a refused refresh token.
    SignIn,
    /// Try again with the same token. Do not sign the user out, and do not let them in. A refresh
    /// may have taken effect all the same, so its retry needs the grace period.
    Retry,
    /// Change the arguments.
    FixInput,
    /// Change the settings, the keys or the store's set-up.
    FixConfiguration,
}

impl Error {
    /// Makes [`Error::Unavailable`]: what a store returns when it cannot tell how a call went.
    pub fn unavailable(source: impl Into<Source>) -> Self {
        Self::Unavailable { source: source.into() }
    }

    /// Makes [`Error::Config`].
    pub fn config(message: impl Into<String>) -> Self {
        Self::Config { message: message.into(), source: None, denial: None }
    }

    /// Makes [`Error::Config`] with the error behind it, which must hold no secret.
    pub fn config_from(message: impl Into<String>, source: impl Into<Source>) -> Self {
        Self::Config { message: message.into(), source: Some(source.into()), denial: None }
    }

    /// [`config_from`](Self::config_from), for a store whose server refuses its credentials. Code
    /// that can get new credentials then knows that the fault may pass.
    pub fn denied(denial: Denial, message: impl Into<String>, source: impl Into<Source>) -> Self {
        Self::Config { message: message.into(), source: Some(source.into()), denial: Some(denial) }
    }

    /// An error of one's own, from one that several callers share. It has the same remedy.
    pub(crate) fn from_shared(error: Arc<Self>) -> Self {
        match Arc::try_unwrap(error) {
            Ok(error) => error,
            Err(error) => match &*error {
                Self::Refused(refusal) => Self::Refused(*refusal),
                Self::Unavailable { source } => Self::unavailable(source.to_string()),
                other => Self::config(other.to_string()),
            },
        }
    }

    /// What to do next.
    pub fn remedy(&self) -> Remedy {
        match self {
            Self::Auth(_) | Self::Refused(_) => Remedy::SignIn,
            Self::Unavailable { .. } => Remedy::Retry,
            Self::InvalidInput(_) | Self::IdInUse | Self::InvalidScope => Remedy::FixInput,
            Self::Config { .. } => Remedy::FixConfiguration,
        }
    }

    /// Why the token was refused, if it was.
    pub fn refusal(&self) -> Option<Refusal> {
        match self {
            Self::Refused(refusal) => Some(*refusal),
            _ => None,
        }
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

impl From<Flaw> for Error {
    fn from(flaw: Flaw) -> Self {
        Self::Refused(Refusal::Malformed(flaw))
    }
}
