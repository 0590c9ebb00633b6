//! Measures tokenwheel beside its peers, and at scale. `docs/performance.md` explains the method.

mod backend;
mod crowd;
mod load;
mod options;
mod scale;
mod site;
mod speed;
mod statistics;
mod watched;
mod workload;

use anyhow::Result;

use crate::options::{Mode, Options};

#[tokio::main]
async fn main() -> Result<()> {
    let Some(options) = Options::parse(std::env::args().skip(1))? else {
        println!("{}", options::USAGE);
        return Ok(());
    };
    match options.mode {
        Mode::Speed | Mode::Requests => speed::run(&options).await,
        Mode::Scale => scale::run(&options).await,
        Mode::Crowd => crowd::run(&options).await,
    }
}
