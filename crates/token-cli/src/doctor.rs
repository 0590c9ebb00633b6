//! `doctor`: a line for each check, and for each finding its fix.

use token_setup::checks;
use tokenwheel::Config;
use tokenwheel::store::{Finding, Severity};
use tracing::instrument::WithSubscriber;
use tracing::subscriber::NoSubscriber;

use crate::failure::Failure;
use crate::output;

pub(crate) async fn run(mut config: Config, json: bool) -> Result<(), Failure> {
    // Its own tokens have none of the application's claims.
    config.verify.required_claims.clear();
    let connected = async {
        checks::store_is_known(&config)?;
        config.connect().await
    };
    let mut findings = match connected.await {
        // Its own replay is no cause for a warning.
        Ok(tokens) => tokens.diagnose().with_subscriber(NoSubscriber::new()).await,
        Err(error) => vec![Finding::failed("connect", &error)],
    };
    findings.extend(checks::diagnose(&config));

    match json {
        true => output::json(&findings)?,
        false => output::result(findings.iter().map(lines).collect::<Vec<_>>().join("\n"))?,
    }
    match findings.iter().any(|finding| finding.severity == Severity::Failure) {
        true => Err(Failure::Other("a step failed, or a logout can be lost".to_owned())),
        false => Ok(()),
    }
}

fn lines(finding: &Finding) -> String {
    let severity = match finding.severity {
        Severity::Ok => "ok",
        Severity::Warning => "WARNING",
        Severity::Failure => "FAILURE",
        _ => "unknown",
    };
    let cure =
        finding.cure.iter().map(|cure| format!("\n{:22}cure: {}", "", output::escaped(cure)));
    format!(
        "{severity:9}{:13}{}{}",
        finding.check,
        output::escaped(&finding.detail),
        String::from_iter(cure)
    )
}
