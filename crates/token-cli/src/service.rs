//! The service that a command works with.

use token_setup::checks;
use tokenwheel::{Config, TokenService};

use crate::failure::Failure;
use crate::output;
use crate::source::Source;

/// Which sessions of a store without realms a command works with.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Reach {
    OwnSessions,
    /// Those of every application, so the config needs no issuer or audience.
    All,
}

pub(crate) fn without_store(source: &Source) -> Result<TokenService, Failure> {
    let mut config = source.config()?;
    config.refresh_tokens.enabled = false;
    Ok(config.builder()?.build()?)
}

/// For a login. If the config names no store, it makes the default file, as a service does.
pub(crate) async fn with_any_store(source: &Source) -> Result<TokenService, Failure> {
    connect(source.config()?, Reach::OwnSessions).await
}

/// For a command that needs the store which a service has already.
pub(crate) async fn with_store(source: &Source, reach: Reach) -> Result<TokenService, Failure> {
    connect_to_known(source.config()?, reach).await
}

/// For a command that ends or changes sessions. It says where, since the wrong store answers 0 and
/// no error.
pub(crate) async fn with_announced_store(
    source: &Source,
    reach: Reach,
) -> Result<TokenService, Failure> {
    let config = source.config()?;
    let tokens = connect_to_known(config.clone(), reach).await?;
    if let Some(server) = tokens.server_info() {
        let (store, mut parts) = (&config.refresh_tokens.storage, Vec::new());
        let port = server.port.map(|port| format!(":{port}")).unwrap_or_default();
        parts.push(match server.address {
            Some(address) => format!("the {store} store at {address}{port}"),
            None => format!("the {store} store"),
        });
        parts.extend(server.namespace.map(|name| format!("database {name}")));
        let prefix = config.storage.prefix.filter(|_| store == "redis");
        parts.extend(prefix.map(|prefix| format!("prefix {prefix}")));
        parts.push(match config.sessions.realm {
            Some(realm) => format!("realm {realm}"),
            None if reach == Reach::All => "no realm".to_owned(),
            None => format!("no realm, {}", tokens.application()),
        });
        output::message(&format!("Using {}.", parts.join(", ")));
    }
    Ok(tokens)
}

async fn connect_to_known(config: Config, reach: Reach) -> Result<TokenService, Failure> {
    checks::store_is_known(&config)?;
    connect(config, reach).await
}

async fn connect(config: Config, reach: Reach) -> Result<TokenService, Failure> {
    if config.refresh_tokens.enabled && config.refresh_tokens.storage == "memory" {
        output::message("warning: the memory store starts empty, and ends with this command");
    }
    let connected = config.connect_with(|builder| match reach {
        Reach::OwnSessions => builder,
        // It starts and rotates no session, so nothing records this name.
        Reach::All => builder.application("tokenwheel"),
    });
    Ok(connected.await?)
}
