//! The port for events.

use crate::RefreshTokenMetadata;

/// Something that happened to a session. It holds no secret.
///
/// Each also goes to `tracing` under the target `tokenwheel`: reuse and lost writes at `WARN`,
/// refreshes at `DEBUG`, the rest at `INFO`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Event<'a> {
    /// What happened.
    pub kind: EventKind,
    /// To whom.
    pub subject: &'a str,
    /// The public id of the session or the API key, where the event concerns one.
    pub session_id: Option<&'a str>,
    /// How many live sessions, API keys and one-time tokens this ends.
    pub ended: u64,
    /// The device and address of whoever caused it, where the [`Caller`](crate::Caller) gave them.
    /// At a reuse, that is the second party, who may be the owner or the thief.
    pub metadata: Option<&'a RefreshTokenMetadata>,
    /// Marks a [retry](EventKind::RetryTolerated) that came more than an access token's lifetime
    /// after the rotation, or whose token has several successors already. Either a reply was lost, or
    /// someone is using a copy of the token: check whose device it is.
    pub is_late_retry: bool,
}

/// The kinds of [`Event`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum EventKind {
    /// A session began.
    LoggedIn,
    /// A refresh token was exchanged for its successor.
    Rotated,
    /// A refresh token was used and kept: `rotate_on_refresh` is off, or it was too young to rotate.
    Renewed,
    /// The token just spent came again within the grace period. It got the same successor, or one of
    /// its own if it [came late](crate::Grant::UNTIL_SUCCESSOR_USED).
    RetryTolerated,
    /// A spent refresh token came back. It is sent before the session is ended, so a race or a retry
    /// can repeat it. `ended` is 1, or 0 if `detect_reuse` is off.
    ReuseDetected,
    /// A refresh token was ahead of the store's record. It is sent before the session is ended too.
    LostWriteDetected,
    /// A session was ended by one of its tokens.
    LoggedOut,
    /// A subject's sessions were ended.
    LoggedOutEverywhere,
    /// A session was ended by its id.
    SessionRevoked,
    /// A session was ended to keep within `max_per_user`.
    SessionEvicted,
    /// One access token was revoked.
    AccessTokenRevoked,
    /// A session was ended by the login that replaces it.
    SessionReplaced,
    /// The access tokens of a subject's sessions were made stale.
    ClaimsExpired,
    /// A session's granted claims were changed.
    GrantChanged,
    /// An API key was created.
    ApiKeyCreated,
    /// An API key was ended by its id.
    ApiKeyRevoked,
    /// A one-time token was issued.
    OneTimeTokenIssued,
    /// A one-time token was redeemed.
    OneTimeTokenRedeemed,
    /// A subject's records were deleted.
    Erased,
}

/// Receives [`Event`]s, on the task that caused them. Hand slow work to a channel.
pub trait EventHook: Send + Sync {
    /// Called once for each event.
    fn on_event(&self, event: &Event<'_>);
}

impl<F: Fn(&Event<'_>) + Send + Sync> EventHook for F {
    fn on_event(&self, event: &Event<'_>) {
        self(event);
    }
}

impl<'a> Event<'a> {
    pub(crate) fn new(kind: EventKind, subject: &'a str) -> Self {
        Self { kind, subject, session_id: None, ended: 0, metadata: None, is_late_retry: false }
    }

    pub(crate) fn trace(&self) {
        let Self { kind, subject, session_id, ended, metadata, is_late_retry } = *self;
        // An address is personal data, so it is logged only for an event that may be a theft.
        let is_alarming = matches!(kind, EventKind::ReuseDetected | EventKind::LostWriteDetected);
        let metadata = metadata.filter(|_| is_alarming || is_late_retry);
        // These are users' text: `Debug` escapes it, so it cannot forge a log line.
        let text = |field: fn(&RefreshTokenMetadata) -> &Option<String>| {
            metadata.and_then(|it| field(it).as_ref()).map(tracing::field::debug)
        };
        macro_rules! at {
            ($level:ident) => {
                tracing::$level!(
                    target: "tokenwheel",
                    ?kind,
                    ?subject,
                    session_id,
                    ended,
                    is_late_retry = is_late_retry.then_some(true),
                    ip_address = text(|it| &it.ip_address),
                    device_id = text(|it| &it.device_id),
                    user_agent = text(|it| &it.user_agent),
                )
            };
        }
        match kind {
            _ if is_alarming => at!(warn),
            EventKind::Rotated | EventKind::Renewed => at!(debug),
            _ => at!(info),
        }
    }
}
