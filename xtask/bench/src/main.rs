//! Measures tokenwheel beside its peers, and at scale. `docs/performance.md` explains the method.

mod backend;
mod crowd;
mod load;
mod options;
mod scale;
mod site;
mod speed;
mod statistics;
mod workload;

use anyhow::Result;

use crate::options::Options;

#[tokio::main]
async fn main() -> Result<()> {
    let Some(options) = Options::parse(std::env::args().skip(1))? else {
        println!("{}", options::USAGE);
        return Ok(());
    };
    if options.is_scale {
        return scale::run(&options).await;
    }
    speed::run(&options).await?;
    crowd::run(&options).await
}
