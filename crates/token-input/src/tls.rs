//! What is the same about every store's URL. No message quotes one, since it may hold a password.

use super::unfilled;
use crate::{Error, StorageConfig};

/// Whether the value has quotes around it, as an env file leaves them for some readers.
pub fn is_quoted(value: &str) -> bool {
    ['"', '\''].iter().any(|&quote| value.strip_prefix(quote).is_some_and(|it| it.ends_with(quote)))
}

/// The URL for a server of the kind `store`.
pub fn server_url<'a>(config: &'a StorageConfig, store: &str) -> Result<&'a str, Error> {
    let Some(url) = config.url.as_deref().map(str::trim) else {
        return Err(Error::config(format!("{store} needs `url` in `[auth.storage]`")));
    };
    let quoted = is_quoted(url).then_some("in quotes, as an env file may leave it; remove them");
    match unfilled(url).or(quoted) {
        Some(what) => Err(Error::config(format!("the {store} `url` is {what}"))),
        None => Ok(url),
    }
}

/// How a message may call a parameter. What follows a secret in the query may be the rest of that.
pub fn parameter_name(name: &str, earlier: &str) -> String {
    let earlier = earlier.to_ascii_lowercase();
    let follows_secret = ["pass", "token", "jwt"].iter().any(|word| earlier.contains(word));
    let is_word =
        name.len() < 32 && name.chars().all(|it| it.is_ascii_alphabetic() || "_-".contains(it));
    if is_word && !follows_secret {
        format!("the parameter `{name}`")
    } else {
        "a parameter".to_owned()
    }
}

/// The cause and the cure, if this is the text of a TLS error that waiting will not mend.
pub fn tls_advice(error: &str) -> Option<&'static str> {
    let says = |words: &[&str]| words.iter().any(|words| error.contains(words));
    Some(if says(&["CaUsedAsEndEntity", "UnsupportedCertVersion"]) {
        "TLS failed: the server's certificate is marked as an authority's, or is of version 1, and \
         so cannot be a server's. Make it with `openssl req -x509 -addext \
         basicConstraints=critical,CA:FALSE -addext subjectAltName=DNS:HOST`, and name it in \
         `sslrootcert`"
    } else if says(&["not valid for name", "NotValidForName"]) {
        "TLS failed: the server's certificate does not have the `url`'s host in its subjectAltName"
    } else if says(&["invalid peer certificate"]) {
        "TLS failed: the server's certificate is not trusted; name its authority in `sslrootcert`"
    } else if says(&["CertificateRequired"]) {
        "TLS failed: the server demands a client certificate"
    } else if says(&["InvalidContentType"]) {
        "the server does not speak TLS on this port; check the `url`"
    } else {
        return None;
    })
}
