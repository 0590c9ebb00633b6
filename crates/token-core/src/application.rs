//! Which application a session belongs to, where no [realm](crate::realm) decides that.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::store::{RecordStore, short_hash};
use crate::{Error, SessionConfig};

/// The names that keep an application's sessions apart from others on the same store: the issuer and
/// the audience with which its service was set up. With a realm, they do not count.
///
/// A session records them at its login, or if it has neither at its next rotation. A service that
/// differs in a recorded name does not know the session, unless it lists that name in
/// [`other_names`](SessionConfig::other_names). A name that was not recorded matches any.
///
/// A text converts into an application with that issuer.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Application {
    /// The `iss` of its tokens.
    pub issuer: Option<String>,
    /// The `aud` of its tokens.
    pub audience: Option<String>,
}

impl<T: Into<String>> From<T> for Application {
    fn from(issuer: T) -> Self {
        Self { issuer: Some(issuer.into()), audience: None }
    }
}

impl fmt::Display for Application {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = |key, name: &Option<String>| match name {
            Some(name) => format!("{key} {name:?}"),
            None => format!("no {key}"),
        };
        write!(f, "{}, {}", shown("issuer", &self.issuer), shown("audience", &self.audience))
    }
}

/// The digests of an issuer and an audience, as a session records them.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Names(pub(crate) [Option<u64>; 2]);

impl Names {
    pub(crate) fn is_empty(&self) -> bool {
        self.0 == [None; 2]
    }
}

/// What a service is called.
pub(crate) struct Identity {
    pub(crate) application: Application,
    /// What its sessions record. In a realm that is nothing, so the realm alone decides.
    pub(crate) names: Names,
    others: Vec<u64>,
    has_realm: bool,
}

impl Identity {
    pub(crate) fn new(application: Application, sessions: &SessionConfig) -> Self {
        let digest = |name: &String| short_hash("name", name);
        let counts = |name: &&String| sessions.realm.is_none() && !name.trim().is_empty();
        let names = [&application.issuer, &application.audience];
        Self {
            names: Names(names.map(|name| name.as_ref().filter(counts).map(digest))),
            others: sessions.other_names.iter().map(digest).collect(),
            has_realm: sessions.realm.is_some(),
            application,
        }
    }

    /// What a service without a name stores on a shared server would belong to every application.
    pub(crate) fn check_named(&self, store: Option<&dyn RecordStore>) -> Result<(), Error> {
        if self.names.is_empty()
            && !self.has_realm
            && store.is_some_and(|it| it.server_info().is_shared)
        {
            return Err(Error::config(
                "this service has no name, so other applications on its database server could take \
                 its sessions and keys; set `issuer` in [auth.tokens], which signs nobody out (without \
                 a config, call the generator's `with_issuer` or the builder's `application`)",
            ));
        }
        Ok(())
    }

    pub(crate) fn knows(&self, recorded: Names) -> bool {
        recorded.0.into_iter().zip(self.names.0).all(|(recorded, own)| {
            recorded.is_none_or(|name| own == Some(name) || self.others.contains(&name))
        })
    }
}
