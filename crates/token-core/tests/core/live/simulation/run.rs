//! One run: its instances, tokens and unfinished calls. Each call is judged as it returns.

use std::collections::HashMap;
use std::pin::Pin;
use std::time::Duration;

use token_core::store::Record;
use token_core::*;

use super::link::{Link, MAX_SKEW, Role};
use super::promise::{Asker, Token, When};
use super::server::{Shared, start};
use crate::polling::step;
use crate::support::ready;

pub(super) struct Instance {
    pub(super) link: Link,
    pub(super) service: TokenService,
    max_staleness: Duration,
}

pub(super) enum Outcome {
    Checked(Asker, Result<(), Error>),
    /// The tokens that a change has refused, if it returned `Ok`; and the failovers before it began.
    Changed {
        tokens: Vec<usize>,
        instance: usize,
        failovers: u32,
    },
    Nothing,
}

pub(super) struct Job {
    future: Pin<Box<dyn Future<Output = Outcome>>>,
    /// Whether an instance has spawned it, so that no caller can drop it.
    pub(super) is_spawned: bool,
}

pub(super) struct Run {
    seed: u64,
    pub(super) server: Shared,
    pub(super) instances: Vec<Instance>,
    /// Logs in, refreshes, and tells what the store would answer. Its clock is the slowest.
    pub(super) direct: TokenService,
    pub(super) tokens: Vec<Token>,
    pub(super) tasks: Vec<Job>,
    pub(super) streams: Vec<(Asker, SessionEnd)>,
    step: u64,
    pub(super) away_since: Option<When>,
    pub(super) replica: (When, Vec<Record>),
    pub(super) failovers: u32,
    pub(super) seen: HashMap<&'static str, u64>,
}

impl Run {
    pub(super) fn new(seed: u64) -> Self {
        let (server, mut rng) = (Shared::new(seed), fastrand::Rng::with_seed(!seed));
        let mut instance = |role, settings: &[u64]| {
            let skew = MAX_SKEW * rng.i32(-1..=1);
            let link = Link::new(&server, role, skew, rng.choice([95, 100, 105]).unwrap());
            let max_staleness = Duration::from_millis(*rng.choice(settings).unwrap());
            // In the small cache, tokens evict each other and shards share places.
            let builder =
                link.builder().live_cache_bytes(rng.choice([1500, 1 << 16, 1 << 16]).unwrap());
            Instance {
                service: builder.max_staleness(max_staleness).build().unwrap(),
                link,
                max_staleness,
            }
        };
        let instances = vec![
            instance(Role::Writer, &[0]),
            instance(Role::Writer, &[0, 500, 10_000]),
            instance(Role::Bare, &[0]),
            instance(Role::Reader, &[0, 0, 500]),
        ];
        let direct = Link::new(&server, Role::Direct, -MAX_SKEW, 100).builder().live_cache_bytes(0);
        Self {
            seed,
            direct: direct.build().unwrap(),
            server,
            instances,
            tokens: Vec::new(),
            tasks: Vec::new(),
            streams: Vec::new(),
            step: 0,
            away_since: None,
            replica: Default::default(),
            failovers: 0,
            seen: HashMap::new(),
        }
    }

    pub(super) fn below(&self, limit: usize) -> usize {
        self.server.get().rng.usize(..limit)
    }

    pub(super) fn note(&mut self, what: &'static str) {
        *self.seen.entry(what).or_default() += 1;
    }

    /// Begins a new step, and brings the truth about the tokens up to date.
    pub(super) fn now(&mut self) -> When {
        self.step += 1;
        let now = When { step: self.step, time: self.server.get().time };
        let is_dirty = std::mem::take(&mut self.server.get().is_dirty);
        let may_revive = std::mem::take(&mut self.server.get().has_lost_writes);
        let is_hidden = std::mem::take(&mut self.server.get().has_hidden_writes);
        for token in &mut self.tokens {
            // It counts as both during the step in which it changes.
            let was_live = token.is_live;
            if may_revive || is_dirty && was_live {
                token.is_live = ready(self.direct.check_live(&token.claims)).is_ok();
            }
            if was_live || token.is_live {
                (token.last_live, token.was_bypassed) = (now, is_hidden);
            }
            if !(was_live && token.is_live) {
                token.last_dead = Some(now);
            }
        }
        now
    }

    pub(super) fn asker(&mut self, instance: usize, token: usize) -> Asker {
        let (began, it) = (self.now(), &self.instances[instance]);
        Asker { instance, token, max_staleness: it.max_staleness, began, began_at: it.link.now() }
    }

    /// Starts a call. A prompt one runs until it returns or meets a slow reply.
    pub(super) fn start(&mut self, is_prompt: bool, call: impl Future<Output = Outcome> + 'static) {
        self.tasks.push(Job { future: Box::pin(call), is_spawned: false });
        self.poll(self.tasks.len() - 1, if is_prompt { 60 } else { 1 });
    }

    pub(super) fn open_stream(&mut self, instance: usize, token: usize) {
        let (asker, link) = (self.asker(instance, token), self.instances[instance].link.clone());
        let (service, claims) = (&self.instances[instance].service, &self.tokens[token].claims);
        let spawn = |poller| self.server.get().spawned.push(poller);
        let end = service.wait_for_end_on(claims, spawn, move |span| link.sleep(span));
        self.streams.push((asker, end));
    }

    pub(super) fn poll(&mut self, task: usize, times: usize) {
        let outcome = (0..times).find_map(|_| step(self.tasks[task].future.as_mut()));
        let now = self.now();
        if let Some(outcome) = outcome {
            self.tasks.remove(task);
            self.judge(outcome, now);
        }
        for index in (0..self.streams.len()).rev() {
            if let Some(reason) = step(Pin::new(&mut self.streams[index].1)) {
                let (asker, _) = self.streams.remove(index);
                let is_early = now.time < asker.began.time + Duration::from_secs(57);
                self.hold(reason.refusal().is_some() || !is_early, "a stream gave up early");
                self.note(if reason.refusal().is_some() {
                    "stream ended"
                } else {
                    "stream gave up"
                });
                self.judge(Outcome::Checked(asker, Err(reason)), now);
            }
        }
    }

    fn judge(&mut self, outcome: Outcome, now: When) {
        match outcome {
            Outcome::Checked(asker, outcome) => {
                let (token, latest) = (&self.tokens[asker.token], start() + now.time + MAX_SKEW);
                let (broken, what) = match &outcome {
                    Ok(()) if token.is_live => {
                        (asker.broken_by_pass(token, self.away_since), "pass")
                    }
                    Ok(()) => (asker.broken_by_pass(token, self.away_since), "late pass"),
                    Err(error) => (asker.broken_by(error, token, latest), "no pass"),
                };
                if let Some(promise) = broken {
                    self.hold(false, &format!("{promise}: {asker:?} got {outcome:?}"));
                }
                self.note(what);
            }
            // A failover during a change may have lost any of its writes.
            Outcome::Changed { tokens, instance, failovers } if failovers == self.failovers => {
                for token in tokens {
                    self.tokens[token].changes.push((now, instance));
                    self.note("refusal promised");
                }
            }
            Outcome::Changed { .. } | Outcome::Nothing => {}
        }
    }

    pub(super) fn hold(&self, holds: bool, otherwise: &str) {
        assert!(holds, "seed {}, step {}: {otherwise}", self.seed, self.step);
    }

    pub(super) fn advance(&mut self, span: Duration) {
        self.now();
        self.server.get().time += span;
    }

    /// Lets time pass while every task runs promptly.
    pub(super) fn run_for(&mut self, span: Duration, stride: Duration) {
        for _ in 0..span.div_duration_f32(stride) as u32 {
            self.advance(stride);
            self.poll_all();
        }
    }

    pub(super) fn poll_all(&mut self) {
        let spawned = std::mem::take(&mut self.server.get().spawned);
        self.tasks.extend(spawned.into_iter().map(|task| Job {
            future: Box::pin(async { (task.await, Outcome::Nothing).1 }),
            is_spawned: true,
        }));
        (0..self.tasks.len()).rev().for_each(|task| self.poll(task, 30));
    }
}

/// Tasks hold their services, and those the server.
impl Drop for Run {
    fn drop(&mut self) {
        self.tasks.clear();
        let spawned = std::mem::take(&mut self.server.get().spawned);
        drop(spawned);
    }
}
