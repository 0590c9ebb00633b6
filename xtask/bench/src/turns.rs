//! A side that works in a process of its own, whenever it is told to.

use std::time::Duration;

use anyhow::Result;

use crate::load::{Clients, rate};

/// Answers each line of milliseconds with the rate that the clients reached over that time.
pub async fn serve(mut clients: Clients) -> Result<()> {
    for line in std::io::stdin().lines() {
        println!("{}", rate(&mut clients, Duration::from_millis(line?.parse()?)).await?);
    }
    Ok(())
}
