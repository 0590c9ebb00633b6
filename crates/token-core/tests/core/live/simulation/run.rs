//! One run: its instances, tokens and unfinished calls. Each call is judged as it returns.

use std::collections::HashMap;
use std::pin::Pin;
use std::time::Duration;

use chrono::TimeDelta;
use token_core::store::Record;
use token_core::*;

use super::promise::{Asker, Token, When};
use super::server::{Link, Role, Shared};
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

pub(super) struct Task {
    future: Pin<Box<dyn Future<Output = Outcome>>>,
    pub(super) is_poller: bool,
}

pub(super) struct Run {
    seed: u64,
    pub(super) server: Shared,
    pub(super) instances: Vec<Instance>,
    /// Logs in, refreshes, and tells what the store would answer. Its clock is the slowest.
    pub(super) direct: TokenService,
    pub(super) tokens: Vec<Token>,
    pub(super) tasks: Vec<Task>,
    pub(super) streams: Vec<(Asker, SessionEnd)>,
    step: u64,
    pub(super) away_since: Option<When>,
    pub(super) replica: (When, Vec<Record>),
    pub(super) failovers: u32,
    /// The failovers before an instance first tried to end a session or a token.
    pub(super) first_ends: HashMap<(usize, String), u32>,
    pub(super) seen: HashMap<&'static str, u64>,
}

impl Run {
    pub(super) fn new(seed: u64) -> Self {
        let (server, mut rng) = (Shared::new(seed), fastrand::Rng::with_seed(!seed));
        let link =
            |role, skew| Link { server: server.clone(), role, skew: TimeDelta::seconds(skew) };
        let mut instance = |role, settings: &[Option<u64>]| {
            let link = link(role, rng.choice([-150, 0, 150]).unwrap());
            let setting = rng.choice(settings).unwrap().map(Duration::from_millis);
            // In the small cache, tokens evict each other and shards share places.
            let builder = link.builder().live_cache_bytes(rng.choice([1500, 1 << 16]).unwrap());
            let service = setting.into_iter().fold(builder, TokenServiceBuilder::max_staleness);
            let service = service.build().unwrap();
            Instance { link, service, max_staleness: setting.unwrap_or_default() }
        };
        let cached = [Some(0), Some(500), Some(500), Some(10_000)];
        let instances = vec![
            instance(Role::Writer, &cached),
            instance(Role::Writer, &[None, Some(0), Some(500)]),
            instance(Role::Writer, &[None]),
            instance(Role::Reader, &cached),
            instance(Role::Bypass, &[None]),
        ];
        Self {
            seed,
            direct: link(Role::Direct, -150).builder().build().unwrap(),
            server,
            instances,
            tokens: Vec::new(),
            tasks: Vec::new(),
            streams: Vec::new(),
            step: 0,
            away_since: None,
            replica: Default::default(),
            failovers: 0,
            first_ends: HashMap::new(),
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
        for token in &mut self.tokens {
            // It counts as both during the step in which it changes.
            let was_live = token.is_live;
            if may_revive || is_dirty && was_live {
                token.is_live = ready(self.direct.check_live(&token.claims)).is_ok();
            }
            if was_live || token.is_live {
                token.last_live = now;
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
        self.tasks.push(Task { future: Box::pin(call), is_poller: false });
        self.poll(self.tasks.len() - 1, if is_prompt { 60 } else { 1 });
    }

    pub(super) fn open_stream(&mut self, instance: usize, token: usize) {
        let (asker, server) = (self.asker(instance, token), self.server.clone());
        let spawn = |poller: Pin<Box<dyn Future<Output = ()> + Send>>| {
            let future = Box::pin(async { (poller.await, Outcome::Nothing).1 });
            self.tasks.push(Task { future, is_poller: true });
        };
        let (service, claims) = (&self.instances[instance].service, &self.tokens[token].claims);
        let end = service.wait_for_end_on(claims, spawn, move |span| server.sleep(span));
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
                let is_early = now.time < asker.began.time + Duration::from_secs(60);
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
                let (token, clock) =
                    (&self.tokens[asker.token], &self.instances[asker.instance].link);
                let (broken, what) = match &outcome {
                    Ok(()) if token.is_live => {
                        (asker.broken_by_pass(token, self.away_since), "pass")
                    }
                    Ok(()) => (asker.broken_by_pass(token, self.away_since), "late pass"),
                    Err(error) => (asker.broken_by(error, token, clock.now()), "no pass"),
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
        (0..self.tasks.len()).rev().for_each(|task| self.poll(task, 30));
    }
}
