//! What a cache and open streams take, among a million sessions. It runs in a new process, whose
//! resident memory grows only by what is measured.

mod seen_once;
mod streams;

use anyhow::{Result, ensure};
use tokenwheel::TokenService;
use tokio::sync::mpsc;

use crate::backend::{Backend, Kind};
use crate::options::{Options, Part};
use crate::workload;

pub async fn run(options: &Options) -> Result<()> {
    if let ([Part::Crowd], [kind @ (Kind::Redis | Kind::Postgres)]) =
        (&*options.parts, &*options.backends)
    {
        return measure(*kind, if options.quick { 20_000 } else { 1_000_000 }).await;
    }
    for kind in options.backends_for(Part::Crowd) {
        let mut command = std::process::Command::new(std::env::current_exe()?);
        command.args(["crowd", if matches!(kind, Kind::Redis) { "redis" } else { "postgres" }]);
        let status = command.args(options.quick.then_some("--quick")).status()?;
        ensure!(status.success(), "`crowd` failed");
    }
    Ok(())
}

async fn measure(kind: Kind, sessions: usize) -> Result<()> {
    eprintln!("seeding {sessions} sessions");
    let backend = kind.start()?;
    let sync_commits = |setting| {
        if let Backend::Postgres(server) = &backend {
            server.set("synchronous_commit", setting);
        }
    };
    // The logins are not timed, and take half as long this way.
    sync_commits("off");
    let tokens = log_in(&backend.service().await?, sessions).await?;
    sync_commits("on");
    crate::scale::settle(&backend).await?;
    let _held = seen_once::report(kind, &backend, &tokens).await?;
    streams::report(kind, &backend, &tokens[..=sessions / 10]).await
}

/// The access tokens of `count` new users.
pub async fn log_in(service: &TokenService, count: usize) -> Result<Vec<String>> {
    const TASKS: usize = 32;
    // One list for all tasks. Memory that was freed here would hide what a cache takes later.
    let (sender, mut receiver) = mpsc::channel(TASKS);
    for task in 0..TASKS {
        let (service, sender) = (service.clone(), sender.clone());
        tokio::spawn(async move {
            for _ in (task..count).step_by(TASKS) {
                let claims = workload::claims(&uuid::Uuid::new_v4().to_string())?;
                sender.send(service.login(&claims, &workload::metadata()).await).await?;
            }
            anyhow::Ok(())
        });
    }
    drop(sender);
    let mut tokens = Vec::with_capacity(count);
    while let Some(pair) = receiver.recv().await {
        tokens.push(pair?.access_token.clone());
    }
    ensure!(tokens.len() == count, "some users could not log in");
    Ok(tokens)
}
