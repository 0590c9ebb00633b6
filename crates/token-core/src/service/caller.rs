//! Who is on the other end of a request, and what they ask for.

use crate::claims::scope::RequestedScope;
use crate::limits::check_id;
use crate::rotation::Device;
use crate::store::{Record, RecordId};
use crate::{Error, Event, EventKind, Grant, RefreshTokenMetadata, VerifiedClaims};

/// The options of a login, a refresh or a logout. Any of them go together.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Caller {
    client_id: Option<String>,
    pub(super) metadata: Option<RefreshTokenMetadata>,
    /// The user agent and the device id, whole.
    device: Option<[Option<String>; 2]>,
    pub(crate) grant: Option<Grant>,
    pub(crate) replaces: Vec<RecordId>,
    pub(crate) is_browser: bool,
    pub(super) scope: RequestedScope,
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
    ///
    /// With no grace period set, a refresh may be retried for 10 seconds by a caller that passes the
    /// same user agent and device id. Without metadata it may not be.
    pub fn metadata(mut self, metadata: RefreshTokenMetadata) -> Self {
        self.metadata = Some(metadata.storable());
        self.device = Some([metadata.user_agent, metadata.device_id]);
        self
    }

    /// For a login: what the session is granted. At a refresh it is an error.
    pub fn grant(mut self, grant: Grant) -> Self {
        self.grant = Some(grant).filter(|grant| *grant != Grant::new());
        self
    }

    /// For a login: ends this token's session, whichever user it belongs to. That happens after the
    /// new session is stored and before `max_per_user` is applied. If the store does not confirm
    /// it, the login still succeeds and logs a warning, since the old session may be gone already.
    #[doc(alias = "session fixation")]
    pub fn replaces(mut self, token: &VerifiedClaims) -> Self {
        self.replaces = Vec::from_iter(token.sid.as_deref().and_then(RecordId::of_session));
        self
    }

    /// Asks for less than the granted scope, for this one access token: one name, or several with a
    /// space between them. To ask for more is [`Error::InvalidScope`]. A refresh ignores it in a
    /// session that was granted no scope.
    pub fn request_scope(mut self, scope: impl AsRef<str>) -> Self {
        self.scope = self.scope.extended(scope.as_ref());
        self
    }

    /// For an OAuth route: the request had a `scope` that could not be read.
    #[doc(hidden)]
    pub fn request_malformed_scope(self) -> Self {
        Self { scope: RequestedScope::Malformed, ..self }
    }

    pub(super) fn device(&self) -> Option<Device> {
        self.device.as_ref().map(Device::of)
    }

    pub(super) fn checked_client_id(&self) -> Result<Option<&str>, Error> {
        self.client_id.as_deref().map(|id| check_id("client id", id).map(|()| id)).transpose()
    }

    /// The validated grant of a login.
    pub(super) fn checked_grant(&self) -> Result<Option<&Grant>, Error> {
        let grant = self.grant.as_ref();
        grant.map(Grant::check).transpose()?;
        match grant.filter(|grant| grant.scope.is_some()) {
            Some(grant) if !grant.covers(&self.scope) => Err(Error::InvalidScope),
            // Ignoring the requested scope would start a session with no limit on its scope.
            None if !matches!(self.scope, RequestedScope::Unspecified) => Err(Error::InvalidInput(
                "the login asks for a scope and is granted none; use `Grant::scope`".to_owned(),
            )),
            _ => Ok(grant),
        }
    }

    /// The event for something that this caller did to `session`.
    pub(super) fn event<'a>(&'a self, kind: EventKind, session: &'a Record) -> Event<'a> {
        let (session_id, metadata) = (Some(session.id.as_str()), self.metadata.as_ref());
        Event { session_id, metadata, ..Event::new(kind, &session.subject) }
    }
}
