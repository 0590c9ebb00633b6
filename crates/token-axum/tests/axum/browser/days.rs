//! Seeded days of a browser on a bad network, in simulated time: whether it stays signed in, and
//! how soon a thief with a copy of its cookie is caught. `docs/rotation.md` has the figures.
//!
//! What happens when depends only on the seed, so two builds can be compared day by day.

use std::collections::BTreeMap;

use axum::Router;
use axum::extract::Path;
use axum::routing::get;
use chrono::TimeDelta;
use fastrand::Rng;
use token_axum::{Auth, BrowserLayer};
use token_core::{Clock, Error, EventKind, Session};

use super::support::*;

/// Times are milliseconds.
const SECOND: i64 = 1000;
const MINUTE: i64 = 60 * SECOND;
const HOUR: i64 = 60 * MINUTE;

/// More with `cargo xtask test --long`.
const DAYS: u64 = if option_env!("TOKENWHEEL_TEST_LONG").is_some() { 1000 } else { 8 };

#[derive(Debug, Clone, Copy)]
struct Network {
    lost_percent: u8,
    /// One request in ten is held back for up to this long, as a proxy holds an upload.
    slowest_upload: i64,
}

#[derive(Clone, Copy, PartialEq)]
enum Party {
    Owner,
    Thief,
}

struct Exchange {
    party: Party,
    instance: usize,
    upload: i64,
    handler: i64,
    /// `None` if the reply is lost.
    reply: Option<i64>,
}

enum Happening {
    Send(Exchange),
    Arrive(Exchange, String),
    Answer(Exchange, Running<'static>),
    Land(Party, String),
    ChangeClaims,
    CopyCookie,
}

struct Day {
    random: Rng,
    world: World,
    /// By time, and then in the order of planning.
    agenda: BTreeMap<(i64, usize), Happening>,
    planned: usize,
}

impl Day {
    /// Eight hours of pages that load up to six things at once, with breaks, and with a change of
    /// claims about once an hour.
    fn new(seed: u64, network: Network) -> Self {
        let (random, agenda) = (Rng::with_seed(seed), BTreeMap::new());
        let (mut day, mut time) = (Self { random, world: World::new(), agenda, planned: 0 }, 0);
        while time < 8 * HOUR {
            for _ in 0..day.random.u8(1..=6) {
                let (at, exchange) =
                    (time + day.random.i64(0..100), day.exchange(Party::Owner, network));
                day.plan(at, Happening::Send(exchange));
            }
            time += day.mostly(5 * MINUTE, 30, HOUR);
        }
        for _ in 0..8 {
            let at = day.random.i64(0..8 * HOUR);
            day.plan(at, Happening::ChangeClaims);
        }
        day
    }

    /// From `start` on he uses his copy like a browser, on a good network.
    fn add_thief(&mut self, start: i64, longest_pause: i64) {
        self.plan(start, Happening::CopyCookie);
        let mut time = start;
        while time < 8 * HOUR {
            time += self.random.i64(1..longest_pause);
            let exchange = Exchange {
                party: Party::Thief,
                instance: 0,
                upload: 0,
                handler: 0,
                reply: Some(0),
            };
            self.plan(time, Happening::Send(exchange));
        }
    }

    /// A time of up to `usual`, or once in `odds` of up to `rare`.
    fn mostly(&mut self, usual: i64, odds: u8, rare: i64) -> i64 {
        let longest = if self.random.u8(..odds) == 0 { rare } else { usual };
        self.random.i64(0..=longest)
    }

    fn exchange(&mut self, party: Party, network: Network) -> Exchange {
        let is_lost = self.random.u8(..100) < network.lost_percent;
        Exchange {
            party,
            instance: self.random.usize(..2),
            upload: self.mostly(300, 10, network.slowest_upload),
            handler: self.mostly(300, 20, 90 * SECOND),
            reply: Some(self.mostly(300, 10, 30 * SECOND)).filter(|_| !is_lost),
        }
    }

    fn plan(&mut self, time: i64, happening: Happening) {
        self.planned += 1;
        self.agenda.insert((time, self.planned), happening);
    }

    /// An instance whose handler answers at the time in its path.
    fn instance(&self, skew: i64) -> Router {
        let (tokens, clock) = (self.world.service(1, skew), self.world.clock.clone());
        let handler = async move |_: Auth, Path(end): Path<i64>| {
            while clock.now().timestamp_millis() < end {
                pause().await;
            }
        };
        let load = async |_: Session| Ok::<_, Error>(Some(user(0)));
        let layer = BrowserLayer::new(tokens.clone(), load);
        Router::new().route("/{end}", get(handler)).layer(layer).with_state(tokens)
    }

    /// When a request was first refused, if one was.
    fn run(mut self) -> Option<i64> {
        let (world, instances) = (self.world.clone(), [-2, 2].map(|skew| self.instance(skew)));
        let mut jars = [log_in(&world.app()), String::new()];
        let start = world.clock.now();
        while let Some(((time, _), happening)) = self.agenda.pop_first() {
            world.clock.advance(start + TimeDelta::milliseconds(time) - world.clock.now());
            match happening {
                Happening::Send(it) => {
                    let cookie = jars[it.party as usize].clone();
                    self.plan(time + it.upload, Happening::Arrive(it, cookie));
                }
                Happening::Arrive(it, cookie) => {
                    let end = time + it.handler + 1;
                    let line = format!("GET /{}", start.timestamp_millis() + end);
                    let mut running = begin(&instances[it.instance], request(&line, &cookie));
                    if let Some(reply) = (0..20).find_map(|_| step(&mut running)) {
                        assert_eq!((reply.status, world.count(EventKind::ReuseDetected)), (401, 1));
                        return Some(time);
                    }
                    self.plan(end, Happening::Answer(it, running));
                }
                Happening::Answer(it, running) => {
                    let reply = finish(running);
                    assert_eq!(reply.status, 200);
                    if let Some((cookie, delay)) = reply.cookie().zip(it.reply) {
                        self.plan(time + delay, Happening::Land(it.party, cookie));
                    }
                }
                Happening::Land(party, cookie) => jars[party as usize] = cookie,
                Happening::ChangeClaims => {
                    finish(Box::pin(world.service(1, 0).expire_claims("1"))).unwrap();
                }
                Happening::CopyCookie => jars[Party::Thief as usize] = jars[0].clone(),
            }
        }
        None
    }
}

fn days_signed_out(network: Network) -> Vec<u64> {
    let days = Vec::from_iter((0..DAYS).filter(|seed| Day::new(*seed, network).run().is_some()));
    println!("{network:?}: signed out on {} of {DAYS} days: {days:?}", days.len());
    days
}

#[test]
fn a_browser_stays_signed_in_through_lost_replies_and_slow_uploads() {
    for lost_percent in [2, 30] {
        assert_eq!(days_signed_out(Network { lost_percent, slowest_upload: 7 * MINUTE }), [0; 0]);
    }
}

/// The first two limits in `docs/browser.md`. This also shows that a day can end badly.
#[test]
fn an_upload_that_outlasts_the_interval_can_be_taken_for_a_thief() {
    for lost_percent in [2, 30] {
        let days = [10, 14]
            .map(|it| days_signed_out(Network { lost_percent, slowest_upload: it * MINUTE }));
        assert_ne!(days.concat(), [0; 0]);
    }
}

#[test]
fn most_thieves_are_caught_within_an_hour() {
    for longest_pause in [10 * SECOND, 10 * MINUTE] {
        let caught_after = |seed| {
            let mut day = Day::new(seed, Network { lost_percent: 2, slowest_upload: 30 * SECOND });
            let start = day.random.i64(0..2 * HOUR);
            day.add_thief(start, longest_pause);
            day.run().map_or(i64::MAX, |end| end - start)
        };
        let mut times = Vec::from_iter((0..DAYS).map(caught_after));
        times.sort();
        let within = |time| times.iter().filter(|it| (0..=time).contains(*it)).count();
        println!(
            "pauses of up to {longest_pause} ms: median {} min; within 1, 2 and 6 hours: {:?} of {DAYS}",
            times[times.len() / 2] / MINUTE,
            [HOUR, 2 * HOUR, 6 * HOUR].map(within),
        );
        assert!(within(HOUR) > times.len() / 2);
    }
}
