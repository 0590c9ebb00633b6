//! What a cache and open streams take, among a million sessions. It runs in a new process, whose
//! resident memory grows only by what is measured.

mod seen_once;
mod streams;

use anyhow::{Result, ensure};
use tokenwheel::TokenService;
use tokio::task::JoinSet;

use crate::backend::{Backend, Kind};
use crate::options::Options;
use crate::workload;

pub fn run_in_new_process(kind: Kind, quick: bool) -> Result<()> {
    let mut command = std::process::Command::new(std::env::current_exe()?);
    command.args(["crowd", if matches!(kind, Kind::Redis) { "redis" } else { "postgres" }]);
    ensure!(command.args(quick.then_some("--quick")).status()?.success(), "`crowd` failed");
    Ok(())
}

pub async fn run(options: &Options) -> Result<()> {
    let sessions = if options.quick { 20_000 } else { 1_000_000 };
    for &kind in &options.backends {
        eprintln!("seeding {sessions} sessions");
        let backend = kind.start()?;
        if let Backend::Postgres(server) = &backend {
            // Only reads are timed, and the logins take half as long.
            server.set("synchronous_commit", "off");
        }
        let tokens = log_in(&backend.service(None).await?, sessions).await?;
        crate::scale::settle(&backend).await?;
        let _held = seen_once::report(kind, &backend, &tokens).await?;
        streams::report(kind, &backend, &tokens[..sessions / 10]).await?;
    }
    Ok(())
}

/// The access tokens of `count` new users.
pub async fn log_in(service: &TokenService, count: usize) -> Result<Vec<String>> {
    const TASKS: usize = 32;
    let mut tasks = JoinSet::new();
    for task in 0..TASKS {
        let (service, share) = (service.clone(), (task..count).step_by(TASKS).len());
        tasks.spawn(async move {
            let mut tokens = Vec::with_capacity(share);
            for _ in 0..share {
                let claims = workload::claims(&uuid::Uuid::new_v4().to_string())?;
                tokens.push(
                    service.login(&claims, &workload::metadata()).await?.access_token.clone(),
                );
            }
            anyhow::Ok(tokens)
        });
    }
    Ok(tasks
        .join_all()
        .await
        .into_iter()
        .collect::<Result<Vec<_>>>()?
        .into_iter()
        .flatten()
        .collect())
}
