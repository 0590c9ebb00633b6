//! Which proxy the environment names for an HTTPS URL. ureq's own choice puts `ALL_PROXY` first,
//! even if it cannot use it. No message quotes a variable's value, which may hold a password.

use std::fmt;

use ureq::http::Uri;
use ureq::{Proxy, ProxyProtocol};

const FOR_HTTPS: [&str; 4] = ["HTTPS_PROXY", "https_proxy", "ALL_PROXY", "all_proxy"];
const FOR_HTTP: [&str; 2] = ["HTTP_PROXY", "http_proxy"];

/// Displays as the words that follow "`jwks_url` is fetched", if there is anything to say.
pub(super) enum Route {
    Direct,
    Proxy {
        variable: &'static str,
        proxy: Proxy,
    },
    /// Direct, though this variable asks for a proxy.
    Unusable {
        variable: &'static str,
        is_socks: bool,
    },
}

impl Route {
    /// `read` gives a variable of the environment.
    pub(super) fn choose(url: &Uri, read: impl Fn(&str) -> Option<String>) -> Self {
        let read = |name| read(name).filter(|value| !value.trim().is_empty());
        let exempt = read("NO_PROXY").or_else(|| read("no_proxy")).unwrap_or_default();
        if covers(&exempt, url) {
            return Self::Direct;
        }
        let mut route = Self::Direct;
        for variable in FOR_HTTPS.into_iter().chain(FOR_HTTP) {
            // With SOCKS for HTTPS, the proxy for plain HTTP is not meant for this URL.
            if FOR_HTTP.contains(&variable)
                && matches!(route, Self::Unusable { is_socks: true, .. })
            {
                break;
            }
            let Some(value) = read(variable) else { continue };
            match Proxy::new(value.trim()) {
                Ok(proxy)
                    if matches!(proxy.protocol(), ProxyProtocol::Http | ProxyProtocol::Https) =>
                {
                    return Self::Proxy { variable, proxy };
                }
                other => route = Self::Unusable { variable, is_socks: other.is_ok() },
            }
        }
        route
    }

    pub(super) fn proxy(&self) -> Option<Proxy> {
        match self {
            Self::Proxy { proxy, .. } => Some(proxy.clone()),
            _ => None,
        }
    }
}

impl fmt::Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Direct => Ok(()),
            Self::Proxy { variable, .. } => write!(f, " through the proxy in {variable}"),
            Self::Unusable { variable, is_socks } => write!(
                f,
                " without a proxy ({variable} {}; set HTTPS_PROXY to an HTTP proxy, or list the \
                 host in NO_PROXY)",
                if *is_socks { "is SOCKS, which is not supported" } else { "is no proxy's URL" }
            ),
        }
    }
}

/// Whether `NO_PROXY` covers this URL. As with curl, a host stands for its subdomains too.
fn covers(list: &str, url: &Uri) -> bool {
    let hosts = list.split([',', ' ']).filter(|host| !host.is_empty());
    let matcher = hosts.fold(Proxy::builder(ProxyProtocol::Http), |matcher, host| {
        matcher.no_proxy(host).no_proxy(&format!(".{host}")).no_proxy(&format!("[{host}]"))
    });
    matcher.build().is_ok_and(|matcher| matcher.is_no_proxy(url))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_proxy_takes_the_usual_forms() {
        for (host, exempting, others) in [
            (
                "Auth.example.com",
                "*|auth.example.com|EXAMPLE.com|.example.com|*.example.com|auth.*|auth.|\
                 a.org, example.com|a.org example.com",
                "|,|ample.com|.auth.example.com|example.org",
            ),
            ("10.1.2.3", "10.1.2.3|10.*", "10.1.2.4"),
            ("[fd00::443]", "fd00::443|[fd00::443]", "fd00::444"),
        ] {
            let is_exempt = |list: &str| {
                let variables = [("HTTPS_PROXY", "proxy:3128"), ("NO_PROXY", list)];
                let read = |name: &str| Some(variables.iter().find(|it| it.0 == name)?.1.into());
                Route::choose(&format!("https://{host}/").parse().unwrap(), read).proxy().is_none()
            };
            exempting.split('|').for_each(|list| assert!(is_exempt(list), "{host} in {list}"));
            others.split('|').for_each(|list| assert!(!is_exempt(list), "{host} in {list}"));
        }
    }
}
