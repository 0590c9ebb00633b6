//! A store full of live sessions, two for each user.

use std::ops::Range;

use anyhow::Result;
use tokenwheel::TokenService;
use tokio::task::JoinSet;

use super::{CROWD_DAYS, SESSIONS_PER_USER, server_side};
use crate::backend::{Backend, Kind, Store};
use crate::workload;

const PROBE_DAYS: i64 = 30;
/// Probes and crowd go in by turns, so that the probes lie all over the table.
const LAYERS: usize = 30;

/// A user whose refresh tokens we hold.
pub struct Probe {
    pub user: String,
    pub tokens: Vec<String>,
}

pub struct Population {
    pub backend: Backend,
    pub store: Store,
    pub service: TokenService,
    /// How many there are, the probes' included.
    pub sessions: usize,
    /// For refreshing, listing and revoking. Each has its own, so that none warms another's cache.
    pub probes: [Vec<Probe>; 3],
    /// How many sessions are not the probes'.
    pub crowd: usize,
}

impl Population {
    pub async fn seed(kind: Kind, sessions: usize, probes: usize) -> Result<Self> {
        eprintln!("seeding {sessions} sessions");
        let backend = kind.start()?;
        let store = backend.store().await?;
        let service = workload::service(PROBE_DAYS)?.store(store.clone()).build()?;
        let crowd_service = workload::service(CROWD_DAYS)?.store(store.clone()).build()?;
        // Once refreshed, a record holds a salt, and has its full size.
        let mut template = workload::login(&crowd_service, "template").await?;
        workload::refresh(&crowd_service, &mut template).await?;

        let users = sessions / SESSIONS_PER_USER;
        let mut groups = [const { Vec::new() }; 3];
        for layer in 0..LAYERS {
            let (mut next, end) = (users * layer / LAYERS, users * (layer + 1) / LAYERS);
            for group in &mut groups {
                let first = next;
                next += probes / LAYERS;
                group.extend(log_in(&service, first..next).await?);
            }
            if !server_side::clone_template(&backend, next..end).await? {
                log_in(&crowd_service, next..end).await?;
            }
        }
        server_side::settle(&backend).await?;
        let crowd = sessions - groups.iter().flatten().count() * SESSIONS_PER_USER;
        Ok(Self { backend, store, service, sessions, probes: groups, crowd })
    }
}

/// Logs these users in for real, and refreshes each session once.
async fn log_in(service: &TokenService, users: Range<usize>) -> Result<Vec<Probe>> {
    const TASKS: usize = 32;
    let mut tasks = JoinSet::new();
    for task in 0..TASKS {
        let (service, users) = (service.clone(), users.clone().skip(task).step_by(TASKS));
        tasks.spawn(async move {
            let mut probes = Vec::new();
            for user in users {
                let mut probe = Probe { user: user.to_string(), tokens: Vec::new() };
                for _ in 0..SESSIONS_PER_USER {
                    let mut token = workload::login(&service, &probe.user).await?;
                    workload::refresh(&service, &mut token).await?;
                    probe.tokens.push(token);
                }
                probes.push(probe);
            }
            anyhow::Ok(probes)
        });
    }
    let batches = tasks.join_all().await.into_iter().collect::<Result<Vec<_>>>()?;
    Ok(batches.into_iter().flatten().collect())
}
