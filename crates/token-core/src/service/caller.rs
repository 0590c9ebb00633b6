//! Who is on the other end of a request, and what they ask for.

use crate::claims::scope;
use crate::limits::check_id;
use crate::store::{Record, RecordId};
use crate::{Error, Event, EventKind, Grant, RefreshTokenMetadata, VerifiedClaims};

/// The options of a login, a refresh or a logout. Any of them go together.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Caller {
    client_id: Option<String>,
    pub(super) metadata: Option<RefreshTokenMetadata>,
    pub(super) grant: Option<Grant>,
    pub(super) replaces: Option<RecordId>,
    pub(super) is_browser: bool,
    scope: Option<String>,
}

impl Caller {
    /// A caller of whom nothing is known.
    pub fn new() -> Self {
        Self::default()
    }

    /// Names the OAuth client. A login binds the session to it; a bound session is then refused to
    /// a caller that names another client, or none.
    pub fn client_id(mut self, client_id: impl Into<String>) -> Self {
        self.client_id = Some(client_id.into());
        self
    }

    /// Describes the device, for the session and for events. At a refresh, the texts that are given
    /// replace the session's.
    pub fn metadata(mut self, metadata: RefreshTokenMetadata) -> Self {
        self.metadata = Some(metadata.storable());
        self
    }

    /// For a login: what the session keeps for life. At a refresh it is an error.
    pub fn grant(mut self, grant: Grant) -> Self {
        self.grant = Some(grant).filter(|grant| *grant != Grant::new());
        self
    }

    /// For a login: ends the session of this token, whoever's it is, once the new one is stored and
    /// before `max_per_user` counts. If the store does not confirm that, the login holds all the
    /// same and logs a warning, since the old session may be gone already.
    pub fn replaces(mut self, token: &VerifiedClaims) -> Self {
        self.replaces = token.sid.as_deref().and_then(RecordId::of_session);
        self
    }

    /// Asks for less than the granted scope, for this one access token: one name, or several with a
    /// space between them. To ask for more is [`Error::InvalidScope`]. A refresh ignores it in a
    /// session that was granted no scope.
    pub fn request_scope(mut self, scope: impl AsRef<str>) -> Self {
        self.scope = Some(scope::extended(self.scope, scope.as_ref()));
        self
    }

    pub(super) fn checked_client_id(&self) -> Result<Option<&str>, Error> {
        self.client_id.as_deref().map(|id| check_id("client id", id).map(|()| id)).transpose()
    }

    pub(super) fn requested_scope(&self) -> Option<&str> {
        self.scope.as_deref()
    }

    /// The grant of a login.
    pub(super) fn checked_grant(&self) -> Result<Option<&Grant>, Error> {
        let grant = self.grant.as_ref();
        grant.map(Grant::check).transpose()?;
        match grant.filter(|grant| grant.scope.is_some()) {
            Some(grant) if !grant.covers(self.requested_scope()) => Err(Error::InvalidScope),
            // To ignore it would start a session with no limit.
            None if self.scope.is_some() => Err(Error::InvalidInput(
                "the login asks for a scope and is granted none; use `Grant::scope`".to_owned(),
            )),
            _ => Ok(grant),
        }
    }

    /// What this caller did to a session.
    pub(super) fn event<'a>(&'a self, kind: EventKind, session: &'a Record) -> Event<'a> {
        let (session_id, metadata) = (Some(session.id.as_str()), self.metadata.as_ref());
        Event { session_id, metadata, ..Event::new(kind, &session.subject) }
    }
}
