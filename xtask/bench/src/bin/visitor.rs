//! `visitor URL CLIENTS`: signed-in requests with the default settings, on Redis or PostgreSQL. It is
//! built twice, on this release and on the second, so it keeps to what both offer.

#[path = "../load.rs"]
mod load;
#[path = "../site.rs"]
mod site;
#[path = "../turns.rs"]
mod turns;
#[path = "../workload.rs"]
#[allow(unused, reason = "the benchmark uses the rest")]
mod workload;

use anyhow::{Context, Result};
use tokenwheel::{PgRefreshStorage, RedisRefreshStorage};

#[tokio::main]
async fn main() -> Result<()> {
    let argument = |number| std::env::args().nth(number).context("usage: visitor URL CLIENTS");
    let (url, builder) = (argument(1)?, workload::service(7)?);
    let builder = match url.starts_with("redis") {
        true => builder.store(RedisRefreshStorage::connect(&url).await?),
        false => builder.store(PgRefreshStorage::connect(&url).await?),
    };
    let router = site::router(builder.build()?, true);
    turns::serve(site::visitors(router, argument(2)?.parse()?).await?).await
}
