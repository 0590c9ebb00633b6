//! Reading `Cookie`, and writing `Set-Cookie`.

use std::borrow::Cow;

use axum::http::header::{COOKIE, SET_COOKIE};
use axum::http::{HeaderMap, HeaderValue};
use cookie::time::Duration;
use cookie::{Cookie, SameSite};
use token_core::browser::{CookieOptions, SetCookie};

use super::header::ascii;

/// Browsers keep no cookie longer.
const MAX_AGE: Duration = Duration::days(400);

/// The cookie that the layer sets, and then the older ones that it still reads.
#[derive(Debug, Clone)]
pub(super) struct Cookies {
    all: Vec<Cookie<'static>>,
    pub(super) max_value_bytes: usize,
}

impl Cookies {
    pub(super) fn new(options: &CookieOptions) -> Self {
        let all = options.with_predecessors().iter().map(empty_cookie).collect();
        Self { all, max_value_bytes: options.max_value_bytes() }
    }

    /// For each of our names, the values that the request has under it.
    pub(super) fn read<'a>(&self, headers: &'a HeaderMap) -> Vec<Vec<Cow<'a, str>>> {
        let mut values = vec![Vec::new(); self.all.len()];
        let lines = headers.get_all(COOKIE).iter().map(ascii);
        for cookie in lines.flat_map(Cookie::split_parse).flatten() {
            if let Some(index) = self.index_of(&cookie) {
                let copy = || cookie.value().to_owned().into();
                values[index].push(cookie.value_raw().map_or_else(copy, Cow::from));
            }
        }
        values
    }

    /// Sets the cookie, and clears the older ones. The request may have come without them, as a
    /// cross-site login does.
    pub(super) fn write(&self, headers: &mut HeaderMap, new: &SetCookie) {
        let mut all = self.all.clone();
        all.iter_mut().for_each(|cookie| cookie.set_max_age(Duration::ZERO));
        all[0].set_value(new.value.clone());
        all[0].set_max_age(new.max_age_secs.map(|secs| Duration::seconds(secs).min(MAX_AGE)));
        for cookie in all {
            let Ok(mut value) = HeaderValue::try_from(cookie.to_string()) else { return };
            value.set_sensitive(true);
            headers.append(SET_COOKIE, value);
        }
    }

    /// Removes any `Set-Cookie` of our names that a handler wrote itself.
    pub(super) fn strip(&self, headers: &mut HeaderMap) {
        let is_ours =
            |line| Cookie::parse(ascii(line)).is_ok_and(|it| self.index_of(&it).is_some());
        let others = headers.get_all(SET_COOKIE).iter().filter(|line| !is_ours(*line));
        let others: Vec<_> = others.cloned().collect();
        headers.remove(SET_COOKIE);
        headers.extend(others.into_iter().map(|line| (SET_COOKIE, line)));
    }

    fn index_of(&self, cookie: &Cookie<'_>) -> Option<usize> {
        self.all.iter().position(|ours| ours.name() == cookie.name())
    }
}

fn empty_cookie(options: &CookieOptions) -> Cookie<'static> {
    let same_site = if options.is_partitioned() { SameSite::None } else { SameSite::Lax };
    let cookie = Cookie::build(options.name()).path("/").http_only(true).same_site(same_site);
    let mut cookie = cookie.secure(options.is_secure).partitioned(options.is_partitioned()).build();
    if let Some(domain) = options.domain() {
        cookie.set_domain(domain.to_owned());
    }
    cookie
}
