//! Scopes, as RFC 6749 §3.3 writes them: names with a space between them.

use serde_json::Value;

use crate::Claims;

pub(crate) const CLAIM: &str = "scope";

/// The scope that a request asks for.
#[derive(Debug, Clone, Default)]
pub(crate) enum RequestedScope {
    #[default]
    Unspecified,
    Names(String),
    /// The parameter was given twice, or was not text.
    Malformed,
}

impl RequestedScope {
    pub(crate) fn extended(self, more: &str) -> Self {
        match self {
            Self::Unspecified => Self::Names(more.to_owned()),
            Self::Names(scope) => Self::Names(extended(Some(scope), more)),
            Self::Malformed => Self::Malformed,
        }
    }

    pub(crate) fn includes(&self, name: &str) -> bool {
        match self {
            Self::Unspecified => true,
            Self::Names(scope) => names(scope).any(|requested| requested == name),
            Self::Malformed => false,
        }
    }

    pub(crate) fn is_within(&self, granted: &str) -> bool {
        match self {
            Self::Unspecified => true,
            Self::Names(scope) => {
                let granted: Vec<_> = names(granted).collect();
                names(scope).all(|name| granted.contains(&name))
            }
            Self::Malformed => false,
        }
    }
}

pub(crate) fn names(scope: &str) -> impl Iterator<Item = &str> {
    scope.split(' ').filter(|name| !name.is_empty())
}

/// The names in the `scope` claim, if there is one. A value that is neither text nor a list has no
/// names.
pub(crate) fn of(claims: &Claims) -> Option<Vec<&str>> {
    match claims.custom.get(CLAIM)? {
        Value::Null => None,
        Value::String(scope) => Some(names(scope).collect()),
        Value::Array(items) => Some(items.iter().filter_map(Value::as_str).collect()),
        _ => Some(Vec::new()),
    }
}

pub(crate) fn extended(scope: Option<String>, more: &str) -> String {
    scope.map_or_else(|| more.to_owned(), |scope| format!("{scope} {more}"))
}

pub(crate) fn malformed_name(scope: &str) -> Option<&str> {
    let is_allowed = |byte: u8| byte.is_ascii_graphic() && byte != b'"' && byte != b'\\';
    scope.split(' ').find(|name| name.is_empty() || !name.bytes().all(is_allowed))
}
