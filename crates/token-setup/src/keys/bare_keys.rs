//! Keys in `key_paths` whose bytes do not say what they are.

use std::path::Path;

use token_core::Error;
use token_keys::{Algorithm, VerifyingKey};

/// Bare bytes in `key_paths` take their role from the settings, and `purpose` is `local` by
/// default. A public key that is mistaken for a shared one would be a secret that everyone knows.
pub(super) fn check(key: &VerifyingKey, path: &Path, has_signing_key: bool) -> Result<(), Error> {
    let extension = path.extension().unwrap_or_default();
    let is_called_public = ["pub", "public"].iter().any(|it| extension.eq_ignore_ascii_case(it));
    let refuse =
        |why: &str| Err(Error::config(format!("the key file {path:?} in `key_paths` {why}")));
    let warn = |why: &str| {
        tracing::warn!(target: "tokenwheel", ?path, "{why}");
        Ok(())
    };
    match key.algorithm() {
        _ if !key.is_assumed() => Ok(()),
        Algorithm::V4Public | Algorithm::EdDsa => warn(
            "a bare key could be a secret, and is left out of the JWKS; write it as PEM or \
             `k4.public.` to publish it",
        ),
        Algorithm::V4Local if !has_signing_key => refuse(
            "could be a public key or a v4.local secret; set `purpose = \"public\"` for a public \
             key, or write a secret as `k4.local.`",
        ),
        _ if is_called_public => refuse(
            "is named as a public key, and would serve as a shared secret; write a public key as \
             PEM or `k4.public.`, or rename a secret",
        ),
        Algorithm::V4Local => warn(
            "a bare key is taken for a v4.local secret; write it as `k4.local.` if it is one, and \
             as `k4.public.` at once if it is a public key",
        ),
        _ => Ok(()),
    }
}
