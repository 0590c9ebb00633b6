//! The port for events.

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
    /// The session's public id, where the event concerns one session.
    pub session_id: Option<&'a str>,
    /// How many live sessions this ended.
    pub ended: u64,
}

/// The kinds of [`Event`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum EventKind {
    /// A session began.
    LoggedIn,
    /// A refresh token was exchanged for its successor.
    Rotated,
    /// A refresh token was used and kept, as `rotate_on_refresh = false` asks.
    Renewed,
    /// The token just spent came again within the grace time, and got the same successor.
    RetryTolerated,
    /// A spent refresh token came back. `ended` is 0 if `detect_reuse` is off, if another call
    /// ended the session first, or if the store was away.
    ReuseDetected,
    /// A refresh token was ahead of the store's record.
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

impl Event<'_> {
    pub(crate) fn trace(&self) {
        let Self { kind, subject, session_id, ended } = *self;
        // The subject is users' text: `?` escapes it, so it cannot forge a log line.
        macro_rules! at {
            ($level:ident) => {
                tracing::$level!(target: "tokenwheel", ?kind, ?subject, session_id, ended)
            };
        }
        match kind {
            EventKind::ReuseDetected | EventKind::LostWriteDetected => at!(warn),
            EventKind::Rotated | EventKind::Renewed => at!(debug),
            _ => at!(info),
        }
    }
}
