//! From the URL's TLS parameters to the driver's TLS mode and certificate files.

use sqlx::postgres::{PgConnectOptions, PgSslMode};
use token_core::Error;

use super::parameters::Parameters;

pub(super) fn apply(
    mut options: PgConnectOptions,
    parameters: Parameters,
) -> Result<PgConnectOptions, Error> {
    let Parameters { mut roots, mut certificate, key, demands_identity, demands_tls, .. } =
        parameters;
    if matches!(options.get_ssl_mode(), PgSslMode::Disable) {
        let conflict = "the PostgreSQL `url` demands TLS, and also has `sslmode=disable`";
        return if demands_identity { Err(Error::config(conflict)) } else { Ok(options) };
    }
    if demands_tls && matches!(options.get_ssl_mode(), PgSslMode::Allow | PgSslMode::Prefer) {
        options = options.ssl_mode(PgSslMode::Require);
    }
    // In Prisma's URLs, `sslcert` names the CA's certificate.
    if roots.is_none() && key.is_none() && std::env::var_os("PGSSLKEY").is_none() {
        roots = certificate.take();
    }
    let roots = roots.or(std::env::var("PGSSLROOTCERT").ok().filter(|it| it == "system"));

    // Below `verify-ca`, sqlx would read the CA's file and still accept any certificate. It also
    // always trusts the system's roots, which vouch for anyone unless the host name is checked.
    let keeps_mode =
        matches!(options.get_ssl_mode(), PgSslMode::VerifyCa) && roots.as_deref() != Some("system");
    if demands_identity || (roots.is_some() && !keeps_mode) {
        options = options.ssl_mode(PgSslMode::VerifyFull);
    }
    match roots.as_deref() {
        Some("system") => options = options.ssl_root_cert_from_pem(Vec::new()),
        Some(path) => options = options.ssl_root_cert(pem_file(path)?),
        None => {}
    }
    if let Some(path) = certificate {
        options = options.ssl_client_cert(pem_file(&path)?);
    }
    if let Some(path) = key {
        options = options.ssl_client_key(pem_file(&path)?);
    }
    Ok(options)
}

/// Checks the file now: the driver reads it only when it connects, and its error names no file.
fn pem_file(path: &str) -> Result<&str, Error> {
    if path.contains("-----BEGIN") {
        return Err(Error::config("the PostgreSQL `url` holds PEM where a file's path belongs"));
    }
    let unread = |cause| {
        Error::config_from(format!("cannot read {path:?}, which the `url` names for TLS"), cause)
    };
    match std::fs::read(path).map_err(unread)?.windows(10).any(|it| it == b"-----BEGIN") {
        true => Ok(path),
        false => Err(Error::config(format!("{path:?}, which the `url` names for TLS, is not PEM"))),
    }
}
