//! `api-key create`, `list` and `revoke`.

use std::time::Duration;

use tokenwheel::{ApiKey, Grant, NewApiKey};

use crate::args::ApiKeys;
use crate::failure::Failure;
use crate::service::{Reach, with_announced_store, with_store};
use crate::source::Source;
use crate::{output, table};

const HEADINGS: [&str; 7] = ["ID", "NAME", "PREFIX", "CREATED", "LAST USED", "EXPIRES", "GRANT"];

pub(crate) async fn run(source: &Source, command: ApiKeys) -> Result<(), Failure> {
    match command {
        ApiKeys::Create { subject, name, granted, lifetime, never_expires } => {
            let key = NewApiKey::new(name).grant(granted.into_grant());
            let key = match lifetime {
                Some(seconds) => key.lifetime(Duration::from_secs(seconds)),
                None if never_expires => key.never_expires(),
                None => key,
            };
            let (subject, tokens) =
                (subject.name()?, with_store(source, Reach::OwnSessions).await?);
            output::result(tokens.create_api_key_for(&subject, &key).await?.secret)
        }
        ApiKeys::List { subject, json } => {
            let (subject, tokens) =
                (subject.name()?, with_store(source, Reach::OwnSessions).await?);
            let keys = tokens.api_keys(&subject).await?;
            match json {
                true => output::json(&keys),
                false => output::result(table::aligned(&HEADINGS, keys.into_iter().map(row))),
            }
        }
        ApiKeys::Revoke { subject, id } => {
            let (subject, tokens) =
                (subject.name()?, with_announced_store(source, Reach::OwnSessions).await?);
            output::result(u8::from(tokens.revoke_api_key(&subject, id.trim()).await?))
        }
    }
}

fn row(key: ApiKey) -> [String; HEADINGS.len()] {
    let [created, last_used] = [Some(key.created_at), key.last_used_at].map(table::time);
    let expires = key.expires_at.map_or("never".to_owned(), |time| table::time(Some(time)));
    let grant = Some(key.grant).filter(|grant| *grant != Grant::new());
    let grant = grant.map_or("-".to_owned(), |grant| serde_json::json!(grant).to_string());
    [key.id, key.name, key.prefix, created, last_used, expires, grant]
}
