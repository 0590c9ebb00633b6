//! `one-time issue` and `redeem`.

use std::time::Duration;

use serde_json::json;
use tokenwheel::NewOneTimeToken;

use crate::args::OneTime;
use crate::failure::Failure;
use crate::output;
use crate::service::{Reach, with_store};
use crate::source::Source;

pub(crate) async fn run(source: &Source, command: OneTime) -> Result<(), Failure> {
    let tokens = with_store(source, Reach::OwnSessions).await?;
    match command {
        OneTime::Issue { subject, purpose, data, lifetime } => {
            let mut token = NewOneTimeToken::new(purpose).data(data);
            if let Some(seconds) = lifetime {
                token = token.lifetime(Duration::from_secs(seconds));
            }
            output::result(tokens.issue_one_time_token_for(&subject.name()?, &token).await?)
        }
        OneTime::Redeem { purpose, token } => {
            let redeemed = tokens.redeem_one_time_token(&purpose, &token.read()?).await?;
            output::json(&json!({ "subject": redeemed.subject, "data": redeemed.data }))
        }
    }
}
