//! Redirecting to the login page, and back to the return URL.

use std::convert::Infallible;

use axum::extract::{FromRequestParts, OriginalUri};
use axum::http::header::{ACCEPT, CACHE_CONTROL};
use axum::http::request::Parts;
use axum::http::{Method, Uri};
use axum::response::{IntoResponse, Redirect, Response};

const PARAMETER: &str = "next";
const MAX_BYTES: usize = 2048;

/// The return URL: the page that sent the browser to the [login
/// page](crate::BrowserLayer::login_page), or `/`. It accepts only a path on this site, so it
/// cannot be an open redirect.
///
/// As an extractor it reads the query's `next`, which a form without an `action` keeps. As a
/// response it redirects there.
#[derive(Debug, Clone, PartialEq, Eq)]
#[doc(alias("ReturnUrl", "return URL", "open redirect"))]
pub struct WayBack(String);

impl WayBack {
    /// `target` if it is a path on this site, and otherwise `/`.
    pub fn new(target: &str) -> Self {
        Self(if is_local(target) { target } else { "/" }.to_owned())
    }

    /// The path, with its query. Escape it to put it into HTML.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl<S: Sync> FromRequestParts<S> for WayBack {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Infallible> {
        let query = parts.uri.query().unwrap_or_default();
        let pairs: Vec<(String, String)> = serde_urlencoded::from_str(query).unwrap_or_default();
        Ok(Self::new(pairs.iter().find(|(name, _)| name == PARAMETER).map_or("", |(_, it)| it)))
    }
}

impl IntoResponse for WayBack {
    fn into_response(self) -> Response {
        Redirect::to(&self.0).into_response()
    }
}

/// Whether `target` is a path on this site. Browsers treat `\` as `/`, and skip tabs and line
/// breaks. `/.//host` is on this site, but becomes `//host` if something redirects to its
/// normalized path.
pub(super) fn is_local(target: &str) -> bool {
    let path = target.split(['?', '#']).next().unwrap_or_default();
    path.starts_with('/')
        && !path.contains("//")
        && !path.contains('\\')
        && target.len() <= MAX_BYTES
        && target.bytes().all(|byte| byte.is_ascii_graphic())
}

/// A browser's request for a page, which can be redirected. A script's request cannot.
pub(super) struct Navigation {
    uri: Uri,
    can_return: bool,
}

impl Navigation {
    pub(super) fn of(parts: &Parts) -> Option<Self> {
        let is_navigation = match parts.headers.get("sec-fetch-mode") {
            Some(mode) => mode == "navigate",
            // Browsers send that header to secure origins only.
            None => parts.headers.get(ACCEPT)?.to_str().ok()?.contains("text/html"),
        };
        let uri = parts.extensions.get().map_or(&parts.uri, |OriginalUri(uri)| uri);
        is_navigation.then(|| Self { uri: uri.clone(), can_return: parts.method == Method::GET })
    }

    /// `None` for the login page itself.
    pub(super) fn send_to(self, login_page: &str) -> Option<Response> {
        if login_page.split('?').next() == Some(self.uri.path()) {
            return None;
        }
        let mut location = login_page.to_owned();
        let here = WayBack::new(self.uri.path_and_query().map_or("", |it| it.as_str()));
        if self.can_return && here.0 != "/" {
            location.push(if login_page.contains('?') { '&' } else { '?' });
            location += &serde_urlencoded::to_string([(PARAMETER, here.0)]).ok()?;
        }
        Some(([(CACHE_CONTROL, "no-store")], Redirect::to(&location)).into_response())
    }
}
