//! The `scope` parameter. It is read apart from the others, since a malformed one must not fail the
//! request here: the service ignores it in a session that was granted no scope.

use serde::Deserialize;
use token_core::Caller;

#[derive(Default, Deserialize)]
pub(super) struct ScopeParam {
    scope: Option<String>,
    /// Whether it is there twice, or is not text.
    #[serde(skip)]
    is_malformed: bool,
}

impl ScopeParam {
    const MALFORMED: Self = Self { scope: None, is_malformed: true };

    pub(super) fn in_form(body: &[u8]) -> Self {
        serde_urlencoded::from_bytes(body).unwrap_or(Self::MALFORMED)
    }

    pub(super) fn in_json(body: &[u8]) -> Self {
        serde_json::from_slice(body).unwrap_or(Self::MALFORMED)
    }

    pub(super) fn request_by(&self, caller: Caller) -> Caller {
        match &self.scope {
            _ if self.is_malformed => caller.request_malformed_scope(),
            Some(scope) if !scope.trim().is_empty() => caller.request_scope(scope),
            _ => caller,
        }
    }
}
