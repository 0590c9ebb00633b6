//! What the command line checks in a config before it opens anything.

use std::path::Path;

use token_core::SessionConfig;
use token_core::store::Finding;

use crate::Config;

/// The findings of `tokenwheel doctor` that need no store.
pub fn diagnose(config: &Config) -> Vec<Finding> {
    let mut findings: Vec<_> = secret_files(config).map(key_file).collect();
    if starts_sessions(config) {
        findings.push(grace(config));
    }
    findings
}

/// Fails if the config names no store and the default file does not exist. The application then has a
/// store of its own, and a command would create and look into an empty one.
#[cfg(feature = "turso")]
pub fn store_is_known(config: &Config) -> Result<(), token_core::Error> {
    let file = config.folder.join(store_turso::DEFAULT_FILE);
    if starts_sessions(config)
        && !config.names_store
        && config.storage.url.is_none()
        && !file.exists()
    {
        return Err(token_core::Error::config(format!(
            "the config names no store, and there is no {file:?}; set `url` in [auth.storage] or \
             TOKENWHEEL_STORAGE__URL to the application's, or make that file with `tokenwheel \
             migrate`"
        )));
    }
    Ok(())
}

fn starts_sessions(config: &Config) -> bool {
    config.refresh_tokens.enabled && (config.key.is_some() || secret_files(config).next().is_some())
}

/// The files of the keys that issue.
fn secret_files(config: &Config) -> impl Iterator<Item = &Path> {
    let paseto = config.paseto.iter().map(|it| &*it.key_path);
    let paths = paseto.chain(config.jwt.iter().map(|it| &*it.private_key_path));
    let is_replaced = usize::from(config.key.is_some());
    paths.skip(is_replaced).filter(|path| !path.as_os_str().is_empty())
}

fn grace(config: &Config) -> Finding {
    let (grace, whom) = match config.sessions.reuse_grace_secs {
        SessionConfig::SAME_DEVICE_GRACE => (10, " for the same device"),
        seconds => (seconds, ""),
    };
    let timeout = config.storage.timeout_ms.div_ceil(1000);
    let finding = Finding::new(
        "grace time",
        format!("{grace} s{whom}, and the store's timeout is {timeout} s"),
    );
    match grace.unsigned_abs() < timeout && config.refresh_tokens.rotate_on_refresh {
        true => finding.warning(format!(
            "set `reuse_grace_secs` to {}, or a retry after a timeout signs the user out",
            2 * timeout
        )),
        false => finding,
    }
}

#[cfg(unix)]
fn key_file(path: &Path) -> Finding {
    use std::os::unix::fs::PermissionsExt;

    match path.metadata().map(|it| it.permissions().mode() & 0o777) {
        Ok(mode) if mode & 0o066 == 0 => {
            Finding::new("key file", format!("only its owner can read {path:?}"))
        }
        Ok(mode) => {
            Finding::new("key file", format!("others can read or change {path:?} (mode {mode:o})"))
                .warning("`chmod 600` it, unless nobody else has an account there")
        }
        Err(error) => Finding::unknown("key file", format!("cannot look at it: {error}")),
    }
}

#[cfg(not(unix))]
fn key_file(path: &Path) -> Finding {
    Finding::unknown("key file", format!("cannot tell who may read {path:?}"))
}
