//! Each command, as calls to the library.

use std::time::Duration;

use tokenwheel::{Caller, RefreshTokenMetadata, Session};

use crate::args::{Cli, Command};
use crate::failure::Failure;
use crate::service::{Reach, with_announced_store, with_any_store, with_store, without_store};
use crate::source::Source;
use crate::{api_keys, doctor, key_files, keys, one_time, output, table, upkeep};

pub(crate) async fn run(Cli { config, command }: Cli) -> Result<(), Failure> {
    let source = Source(config);
    match command {
        Command::Init => key_files::init(source.path()),
        Command::Keygen { alg, out } => key_files::keygen(alg, &out),
        Command::Mint { subject, claims, ttl } => {
            let claims = claims.claims_of(subject.name()?)?;
            output::result(without_store(&source)?.mint(&claims, ttl.map(Duration::from_secs))?)
        }
        Command::Verify { live: false, token } => {
            output::json(&without_store(&source)?.verify(&token.read()?)?)
        }
        Command::Verify { live: true, token } => {
            output::json(&with_store(&source, Reach::All).await?.verify_live(&token.read()?).await?)
        }
        Command::Login { subject, claims, grant } => {
            let claims = claims.claims_of(subject.name()?)?;
            let user_agent = Some(format!("tokenwheel/{}", env!("CARGO_PKG_VERSION")));
            let metadata = RefreshTokenMetadata { user_agent, ..RefreshTokenMetadata::default() };
            let caller = Caller::new().metadata(metadata).grant(grant.into_grant());
            output::json(&with_any_store(&source).await?.login_with(&claims, &caller).await?)
        }
        Command::Refresh { token, claims, scope } => {
            let load = |session: Session| async { claims.claims_of(session.subject).map(Some) };
            let (caller, tokens) = (
                scope.iter().fold(Caller::new(), Caller::request_scope),
                with_store(&source, Reach::OwnSessions).await?,
            );
            output::json(&tokens.refresh_with(&token.read()?, &caller, load).await?)
        }
        Command::Logout { token } => output::result(u8::from(
            with_announced_store(&source, Reach::All).await?.logout(&token.read()?).await?,
        )),
        Command::Revoke { subject, session, keep_api_keys } => {
            let reach = if session.is_some() { Reach::OwnSessions } else { Reach::All };
            let (subject, tokens) = (subject.name()?, with_announced_store(&source, reach).await?);
            output::result(match session {
                Some(id) => tokens.revoke_session(&subject, id.trim()).await?.into(),
                None if keep_api_keys => tokens.logout_devices(&subject, None).await?,
                None => tokens.logout_everywhere(&subject, None).await?,
            })
        }
        Command::Erase { subject } => {
            let (subject, tokens) =
                (subject.name()?, with_announced_store(&source, Reach::OwnSessions).await?);
            output::result(tokens.erase(&subject).await?)
        }
        Command::ExpireClaims { subject } => {
            let (subject, tokens) =
                (subject.name()?, with_announced_store(&source, Reach::All).await?);
            output::result(tokens.expire_claims(&subject).await?)
        }
        Command::Sessions { subject, json } => {
            let (subject, tokens) =
                (subject.name()?, with_store(&source, Reach::OwnSessions).await?);
            let sessions = tokens.sessions(&subject).await?;
            if json { output::json(&sessions) } else { output::result(table::of(&sessions)) }
        }
        Command::ApiKey(command) => api_keys::run(&source, command).await,
        Command::OneTime(command) => one_time::run(&source, command).await,
        Command::Migrate { adopt: false } => upkeep::migrate(&source.config()?).await,
        Command::Migrate { adopt: true } => upkeep::adopt(&source.config()?).await,
        Command::Cleanup => upkeep::cleanup(&with_store(&source, Reach::All).await?).await,
        Command::Jwks => output::result(without_store(&source)?.jwks()?),
        Command::Doctor { json } => doctor::run(source.config()?, json).await,
        Command::Keys(command) => keys::run(&source.config()?, command),
    }
}
