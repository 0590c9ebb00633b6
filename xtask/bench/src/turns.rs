//! A side that works in a process of its own, whenever it is told to.

use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::task::JoinSet;

pub trait Worker: Send + 'static {
    fn work(&mut self) -> impl Future<Output = Result<()>> + Send;
}

/// Answers each line of milliseconds with the rate that the workers reached over that time.
pub async fn serve(mut workers: Vec<impl Worker>) -> Result<()> {
    for line in std::io::stdin().lines() {
        let (turn, start) = (Duration::from_millis(line?.parse()?), Instant::now());
        let mut tasks = JoinSet::new();
        for mut worker in workers.drain(..) {
            tasks.spawn(async move {
                let mut done = 0;
                while start.elapsed() < turn {
                    worker.work().await?;
                    done += 1;
                }
                anyhow::Ok((worker, done))
            });
        }
        let mut total = 0;
        for outcome in tasks.join_all().await {
            let (worker, done) = outcome?;
            workers.push(worker);
            total += done;
        }
        println!("{}", f64::from(total) / start.elapsed().as_secs_f64());
    }
    Ok(())
}
