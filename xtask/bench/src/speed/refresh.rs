//! Refreshing on one back end, with every side on the same server.

use anyhow::Result;

use super::{Rounds, Row, bare, clients};
use crate::backend::Kind;
use crate::load::Clients;
use crate::workload;

pub async fn compare(kind: Kind, rounds: Rounds) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    for (count, label) in clients::COUNTS {
        let backend = kind.start()?;
        let store = backend.store().await?;
        let service = workload::service(7)?.store(store.clone()).build()?;

        #[cfg(feature = "peers")]
        let peer = super::acton::clients(&backend, count).await?;
        #[cfg(not(feature = "peers"))]
        let peer = Clients::new();
        let (mut by_service, mut by_storage) = (Clients::new(), Clients::new());
        for _ in 0..count {
            by_service.push(clients::by_service(&service).await?);
        }
        for _ in &peer {
            by_storage.push(clients::by_storage(&store).await?);
        }
        let bare = bare::clients(&backend, &service, count).await?;

        let sides = [by_service, by_storage, peer, bare];
        let [by_service, by_storage, peer, bare] = clients::rates(sides, rounds).await?;
        let [service_target, storage_target] = match kind {
            Kind::Redis => [4.0, 3.0],
            _ => [2.0, 2.0],
        };
        // Sixteen clients of Redis wait for the processor, and for nothing else.
        let near_bare = if matches!(kind, Kind::Redis) && count > 1 { 0.5 } else { 0.75 };
        for (way, ours, beside, theirs, target) in [
            ("Refresh", &by_service, "acton-service", &peer, service_target),
            ("Get and rotate", &by_storage, "acton-service", &peer, storage_target),
            ("Refresh", &by_service, "bare read and write", &bare, near_bare),
        ] {
            if !theirs.is_empty() {
                let work = format!("{way}, {}, {label}", kind.name());
                rows.push(Row { work, beside, target, ours: ours.clone(), theirs: theirs.clone() });
            }
        }
    }
    Ok(rows)
}
