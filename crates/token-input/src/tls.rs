//! Explaining the TLS errors that a wrong URL or certificate causes.

/// The cause and the fix, if this is the text of a permanent TLS error.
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
