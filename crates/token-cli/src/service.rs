//! The service that a command works with.

use token_config::Settings;
use tokenwheel::{Config, TokenService};

use crate::failure::Failure;
use crate::output;
use crate::source::Source;

pub(crate) fn without_store(source: &Source) -> Result<TokenService, Failure> {
    let mut config = source.config()?;
    config.refresh_tokens.enabled = false;
    Ok(config.builder()?.build()?)
}

/// For a login. If the config names no store, it makes the default file, as a service does.
pub(crate) async fn with_any_store(source: &Source) -> Result<TokenService, Failure> {
    connect(source.settings()?).await
}

/// For a command about sessions that exist already.
pub(crate) async fn with_store(source: &Source) -> Result<TokenService, Failure> {
    connect_to_known(source.settings()?).await
}

/// For a command that ends or changes sessions. It says where, since the wrong store answers 0 and
/// no error.
pub(crate) async fn with_announced_store(source: &Source) -> Result<TokenService, Failure> {
    let settings = source.settings()?;
    let tokens = connect_to_known(settings.clone()).await?;
    if let Some(server) = tokens.server_info() {
        let (store, mut parts) = (&settings.refresh_tokens.storage, Vec::new());
        let port = server.port.map(|port| format!(":{port}")).unwrap_or_default();
        parts.push(match server.address {
            Some(address) => format!("the {store} store at {address}{port}"),
            None => format!("the {store} store"),
        });
        parts.extend(server.namespace.map(|name| format!("database {name}")));
        let prefix = settings.storage.prefix.filter(|_| store == "redis");
        parts.extend(prefix.map(|prefix| format!("prefix {prefix}")));
        parts.push(settings.sessions.realm.map_or("no realm".into(), |it| format!("realm {it}")));
        output::message(&format!("Using {}.", parts.join(", ")));
    }
    Ok(tokens)
}

async fn connect_to_known(settings: Settings) -> Result<TokenService, Failure> {
    settings.check_store_is_known()?;
    connect(settings).await
}

async fn connect(settings: Settings) -> Result<TokenService, Failure> {
    if settings.refresh_tokens.enabled && settings.refresh_tokens.storage == "memory" {
        output::message("warning: the memory store starts empty, and ends with this command");
    }
    Ok(Config::of(settings).connect().await?)
}
