//! Signed-in requests, each of which gets a live check.

use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::time::sleep;

use super::logouts::Leavers;
use super::{Row, clients};
use crate::backend::{Backend, Kind};
use crate::load::{self, Clients};
use crate::site;
use crate::statistics::verdict;

/// A proof in use is renewed after 6 to 7.5 seconds, so each round pays for renewing all of them.
const ROUND: Duration = Duration::from_millis(7500);
const TURN: Duration = Duration::from_millis(250);
const DISTANCE: Duration = Duration::from_millis(2);

pub async fn compare(kind: Kind, quick: bool) -> Result<Vec<Row>> {
    let (rounds, mut rows) = (if quick { 1 } else { 5 }, Vec::new());
    for (count, label) in clients::COUNTS {
        let backend = kind.start()?;
        let mut add = |work, beside, target, ours, theirs| {
            let work = format!("{work}, {}, {label}", kind.name());
            rows.push(Row { work, beside, target, ours, theirs });
        };
        let browsers = async |service| site::browsers(site::with_cookies(service), count).await;

        #[cfg(feature = "peers")]
        {
            let [sessions, login] = super::tower::routers(&backend).await?;
            let sides = [
                site::browsers(sessions, count).await?,
                site::browsers(login, count).await?,
                browsers(backend.service().await?).await?,
            ];
            let [sessions, login, ours] = rates(sides, rounds, None).await?;
            let target = match (kind, count) {
                (Kind::Redis, 1) => 7.0,
                (Kind::Redis, _) => 3.0,
                _ => 12.0,
            };
            add("Cookie", "tower-sessions", target, ours.clone(), sessions);
            add("Cookie", "axum-login", 1.0, ours, login);
        }

        let sides = site::api_clients(backend.service().await?, count).await?;
        let [ours, stateless] = rates(sides, rounds, None).await?;
        add("Bearer token", "`StatelessAuth`", 0.7, ours, stateless);

        let mut leavers = Leavers::new(&backend, (ROUND / 3 + 2 * TURN) * rounds).await?;
        let (service, proxy) = backend.proxied_service().await?;
        let sides = [
            browsers(backend.service().await?).await?,
            browsers(backend.service().await?).await?,
            browsers(service).await?,
        ];
        proxy.delay(DISTANCE);
        let [beside_logouts, plain, far] = rates(sides, rounds, Some(&mut leavers)).await?;
        leavers.check_pace().await?;
        add("Cookie, store 2 ms away", "on loopback", 0.8, far, plain.clone());
        add("Cookie, 1,000 logouts a second", "no logouts", 0.8, beside_logouts, plain);
    }
    report_quiet(kind, &kind.start()?, if quick { 3 } else { 11 }).await?;
    Ok(rows)
}

/// Each side's rate in each round, over all its turns in that round. Proofs age during the other
/// sides' turns too, and only requests renew them, so a side pays for more renewals than it would
/// alone. `leavers` log out during the first side's turns.
pub async fn rates<const N: usize>(
    mut sides: [Clients; N],
    rounds: u32,
    mut leavers: Option<&mut Leavers>,
) -> Result<[Vec<f64>; N]> {
    let mut rates = [const { Vec::new() }; N];
    for _ in 0..rounds {
        let (start, mut sums, mut passes) = (Instant::now(), [0.0; N], 0);
        while start.elapsed() < ROUND {
            for side in (0..N).map(|turn| (passes + turn) % N) {
                if let (0, Some(leavers)) = (side, &mut leavers) {
                    leavers.leave_for(TURN);
                }
                sums[side] += load::rate(&mut sides[side], TURN).await?;
            }
            passes += 1;
        }
        rates.iter_mut().zip(sums).for_each(|(rates, sum)| rates.push(sum / passes as f64));
    }
    Ok(rates)
}

/// Counts all round trips from one request to the next, so also any in the background.
async fn report_quiet(kind: Kind, backend: &Backend, requests: usize) -> Result<()> {
    let (service, proxy) = backend.proxied_service().await?;
    let mut visitor = site::browsers(site::with_cookies(service), 1).await?.remove(0);
    sleep(Duration::from_secs(1)).await;
    let mut trips = Vec::new();
    for session in 0..requests {
        let before = proxy.round_trips();
        visitor.work(session).await?;
        sleep(Duration::from_secs(1)).await;
        trips.push(proxy.round_trips() - before);
    }
    let result = verdict(trips.iter().all(|count| *count <= 1));
    println!("{}, one request a second: round trips {trips:?} (target 1: {result})", kind.name());
    Ok(())
}
