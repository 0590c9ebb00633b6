//! Reading `Cookie`, and writing `Set-Cookie`.

use std::borrow::Cow;

use axum::http::header::{CACHE_CONTROL, COOKIE, Entry, SET_COOKIE};
use axum::http::{HeaderMap, HeaderName, HeaderValue};
use cookie::time::Duration;
use cookie::{Cookie, SameSite};
use token_core::Error;
use token_core::browser::SetCookie;

/// The size that RFC 6265 §6.1 requires browsers to keep: the name, the value and the attributes.
const MAX_BYTES: usize = 4096;

/// Browsers keep no cookie longer.
const MAX_AGE: Duration = Duration::days(400);

#[derive(Debug, Clone)]
pub(super) struct CookieConfig {
    /// Without the prefix.
    base_name: String,
    is_secure: bool,
    name: String,
    pub(super) max_value_bytes: usize,
}

impl CookieConfig {
    pub(super) fn new(base_name: &str, is_secure: bool) -> Self {
        // The prefix keeps a sibling subdomain, and plain HTTP, from setting the cookie.
        let name = format!("{}{base_name}", if is_secure { "__Host-" } else { "" });
        let config = Self { base_name: base_name.to_owned(), is_secure, name, max_value_bytes: 0 };
        let longest =
            config.header(&SetCookie { value: String::new(), max_age_secs: Some(i64::MAX) });
        Self { max_value_bytes: MAX_BYTES - longest.len(), ..config }
    }

    pub(super) fn named(&self, base_name: &str) -> Result<Self, Error> {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
        if !(1..=64).contains(&base_name.len())
            || !base_name.bytes().all(is_plain)
            || base_name.starts_with("__")
        {
            return Err(Error::config(format!(
                "the cookie name {base_name:?} must be 1 to 64 letters, digits, `-` or `_`, \
                 without a prefix such as `__Host-`"
            )));
        }
        Ok(Self::new(base_name, self.is_secure))
    }

    pub(super) fn insecure(&self) -> Self {
        Self::new(&self.base_name, false)
    }

    /// The values of the cookies of our name.
    pub(super) fn read(&self, headers: &HeaderMap) -> Vec<String> {
        let lines = headers.get_all(COOKIE).iter().map(ascii);
        let cookies = lines.flat_map(Cookie::split_parse).flatten();
        cookies.filter(|it| it.name() == self.name).map(|it| it.value().to_owned()).collect()
    }

    /// Sets the cookie, and lets no cache keep the response: it would hand the session to others.
    pub(super) fn write(&self, headers: &mut HeaderMap, cookie: &SetCookie) {
        let Ok(mut value) = HeaderValue::try_from(self.header(cookie)) else { return };
        value.set_sensitive(true);
        headers.append(SET_COOKIE, value);
        let overriding: Vec<_> = headers.keys().filter(|it| overrides(it)).cloned().collect();
        overriding.into_iter().for_each(|name| _ = headers.remove(name));
        headers.insert(CACHE_CONTROL, HeaderValue::from_static("private, no-store"));
    }

    fn header(&self, new: &SetCookie) -> String {
        let cookie = Cookie::build((&self.name, &new.value)).path("/").http_only(true);
        let mut cookie = cookie.secure(self.is_secure).same_site(SameSite::Lax).build();
        cookie.set_max_age(new.max_age_secs.map(|secs| Duration::seconds(secs).min(MAX_AGE)));
        cookie.to_string()
    }
}

/// Keeps shared caches from storing a signed-in response, unless the handler allows it. RFC 9111
/// §3.5 does the same for requests with `Authorization`.
pub(super) fn keep_private(headers: &mut HeaderMap) {
    if let Entry::Vacant(entry) = headers.entry(CACHE_CONTROL) {
        entry.insert(HeaderValue::from_static("private"));
        return;
    }
    let lines: Vec<_> = headers.get_all(CACHE_CONTROL).iter().map(ascii).collect();
    let given = lines.join(", ").to_ascii_lowercase();
    if !["public", "s-maxage", "private", "no-store"].iter().any(|word| given.contains(word))
        && let Ok(value) = format!("{given}, private").trim_start_matches(", ").parse()
    {
        headers.insert(CACHE_CONTROL, value);
    }
}

/// Replaces non-ASCII bytes. Another application's cookie may hold any bytes, and must not hide
/// ours. Nor may it pass for ours with a name that starts with a Unicode space, which the parser
/// would trim.
fn ascii(line: &HeaderValue) -> Cow<'_, str> {
    let plain = |&byte: &u8| if byte.is_ascii() { char::from(byte) } else { '?' };
    let text = str::from_utf8(line.as_bytes()).ok().filter(|text| text.is_ascii());
    text.map_or_else(|| line.as_bytes().iter().map(plain).collect(), Cow::from)
}

/// Whether a CDN or a proxy heeds this header before `Cache-Control`.
fn overrides(name: &HeaderName) -> bool {
    let name = name.as_str();
    name.ends_with("-cache-control")
        || matches!(name, "surrogate-control" | "edge-control" | "x-accel-expires")
}
