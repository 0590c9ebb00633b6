//! A live check on a server that is some way off.

use std::time::Duration;

use anyhow::Result;
use async_trait::async_trait;
use test_servers::Proxy;
use tokenwheel::TokenService;
use tokenwheel::store::RecordStore;

use super::{Rounds, Row, clients};
use crate::backend::{self, Backend, Kind};
use crate::load::Client;
use crate::watched::Watched;
use crate::workload;

const DISTANCE: Duration = Duration::from_millis(4);

pub async fn compare(kind: Kind, rounds: Rounds) -> Result<Option<Row>> {
    let backend = kind.start()?;
    let port = match &backend {
        Backend::Redis(server) => server.port(),
        Backend::Postgres(server) => server.port(),
        _ => return Ok(None),
    };
    let proxy = Proxy::start(port);
    let url = backend.url().replace(&format!(":{port}"), &format!(":{}", proxy.port()));
    let store = backend::connect(&url).await?;
    let sides =
        [checking(store.clone()).await?, checking(Watched::new(store).loading_in_turn()).await?];
    proxy.delay(DISTANCE);
    let [ours, theirs] = clients::rates(sides.map(|client| vec![client]), rounds).await?;
    let work = format!("Live check, {} 4 ms away", kind.name());
    Ok(Some(Row { work, beside: "two reads in turn", target: 1.8, ours, theirs }))
}

struct Checking(TokenService, String);

async fn checking(store: impl RecordStore + 'static) -> Result<Box<dyn Client>> {
    let service = workload::service(7)?.store(store).build()?;
    let pair = service.login(&workload::claims("1")?, &workload::metadata()).await?;
    Ok(Box::new(Checking(service, pair.access_token.clone())))
}

#[async_trait]
impl Client for Checking {
    async fn work(&mut self, _: usize) -> Result<()> {
        Ok(self.0.verify_live(&self.1).await.map(drop)?)
    }
}
