//! One cookie jar, two instances, a bad network, changes of claims and a thief, in seeded orders and settings.
//!
//! It keeps to the limits that `docs/browser.md` states: no exchange is under way for more than a
//! quarter of an access token's life, and no cookie of an old session lands after a login's.

use axum::Router;
use fastrand::Rng;
use token_core::{Clock, EventKind, Remedy, Session};

use super::support::*;
use super::thief::Thief;

/// Less than the quarter, by what the instances' clocks differ.
const LONGEST: i64 = LIFE / 4 - 10;
const SKEWS: [i64; 2] = [-2, 2];

enum Stage {
    Sent { cookie: String },
    Running(Running<'static>),
    Answered(Reply),
}

struct Exchange {
    stage: Stage,
    sent_at: i64,
    /// How many logins the browser had made.
    login: u32,
    is_after_logout: bool,
}

struct Run {
    random: Rng,
    world: World,
    apps: [Router; 2],
    keys: [u8; 2],
    jar: String,
    under_way: Vec<Exchange>,
    login: u32,
    has_logged_out: bool,
    signed_in: usize,
    /// When the latest request left that got in.
    served_at: i64,
    thief: Thief,
}

impl Run {
    fn new(seed: u64) -> Self {
        let (mut random, mut world) = (Rng::with_seed(seed), World::new());
        world.sessions.max_per_user = Some(random.u32(..4)).filter(|most| *most > 0);
        world.refresh_tokens.detect_reuse = random.u8(..4) > 0;
        world.refresh_tokens.rotate_on_refresh = random.u8(..4) > 0;
        world.tokens.include_jti = random.bool();
        let apps = SKEWS.map(|skew| world.app_with(world.service(1, skew), |it| it));
        let jar = send(&apps[0], "POST /login/long", "").cookie().unwrap();
        Self {
            served_at: world.clock.now().timestamp(),
            thief: Thief::default(),
            random,
            world,
            apps,
            keys: [1; 2],
            jar,
            under_way: Vec::new(),
            login: 1,
            has_logged_out: false,
            signed_in: 0,
        }
    }

    fn act(&mut self) {
        match self.random.u32(..200) {
            0..24 => self.send(),
            24..28 => self.change_key(),
            28..34 => {
                let seconds = self.random.i64(1..LONGEST);
                self.wait(seconds);
            }
            34..37 => {
                let seconds = [LIFE / 2, LIFE, 3 * DAY][self.random.usize(..3)];
                self.wait(seconds);
            }
            37 => self.world.clock.advance(chrono::TimeDelta::seconds(-1)),
            38..40 => self.world.set_faults(self.random.u64(..256)),
            40 if self.random.bool() => self.log_in_again(),
            41 => self.use_another_device(),
            42 if self.random.bool() => {
                self.thief.copy(&self.jar, &self.apps[self.random.usize(..2)])
            }
            43..45 => self.expire_claims(),
            _ if self.under_way.is_empty() => self.send(),
            luck => {
                // The older an exchange, the less often it moves: some are very slow.
                let count = self.under_way.len();
                let index = self.random.usize(..count).max(self.random.usize(..count));
                self.advance(index, luck < 52);
            }
        }
    }

    fn now(&self) -> i64 {
        self.world.clock.now().timestamp()
    }

    fn send(&mut self) {
        let (stage, sent_at) = (Stage::Sent { cookie: self.jar.clone() }, self.now());
        let is_after_logout = self.has_logged_out;
        self.under_way.push(Exchange { stage, sent_at, login: self.login, is_after_logout });
    }

    /// As `keys rotate --now` does: one instance gets a new key, or the other follows.
    fn change_key(&mut self) {
        let (index, newest) = (self.random.usize(..2), self.keys[0].max(self.keys[1]));
        self.keys[index] = newest + u8::from(self.keys[0] == self.keys[1]);
        let tokens = self.world.service(self.keys[index], SKEWS[index]);
        self.apps[index] = self.world.app_with(tokens, |it| it);
    }

    fn expire_claims(&mut self) {
        let tokens = self.world.service(1, SKEWS[self.random.usize(..2)]);
        let outcome = self.run_beside_the_rest(Box::pin(tokens.expire_claims("1")));
        assert!(outcome.err().is_none_or(|error| error.remedy() == Remedy::Retry));
    }

    fn run_beside_the_rest<T>(&mut self, mut running: Running<'_, T>) -> T {
        loop {
            match step(&mut running) {
                Some(outcome) => return outcome,
                None if self.under_way.is_empty() => {}
                None => {
                    let index = self.random.usize(..self.under_way.len());
                    self.advance(index, false);
                }
            }
        }
    }

    /// What would be under way for too long ends first, or is lost.
    fn wait(&mut self, seconds: i64) {
        let oldest = self.now() + seconds - LONGEST;
        while let Some(index) = self.under_way.iter().position(|it| it.sent_at < oldest) {
            let is_lost = self.random.u8(..8) == 0;
            self.advance(index, is_lost);
        }
        self.world.wait(seconds);
    }

    fn advance(&mut self, index: usize, is_lost: bool) {
        let mut exchange = self.under_way.remove(index);
        exchange.stage = match exchange.stage {
            _ if is_lost => return,
            Stage::Sent { cookie } => {
                let line = if self.random.u8(..12) == 0 { "POST /switch" } else { "GET /" };
                Stage::Running(begin(&self.apps[self.random.usize(..2)], request(line, &cookie)))
            }
            Stage::Running(mut running) => {
                step(&mut running).map_or(Stage::Running(running), Stage::Answered)
            }
            Stage::Answered(reply) => {
                let is_outdated = self.has_logged_out || exchange.login < self.login;
                match reply.status {
                    200 => assert!(!exchange.is_after_logout, "a request passed after the logout"),
                    401 => assert!(is_outdated, "an honest browser was signed out"),
                    status => assert_eq!(status, 503),
                }
                if reply.status == 200 && !is_outdated {
                    self.signed_in += 1;
                    self.served_at = self.served_at.max(exchange.sent_at);
                }
                self.jar = reply.cookie().unwrap_or(std::mem::take(&mut self.jar));
                return;
            }
        };
        self.under_way.insert(index, exchange);
    }

    /// Tries until the store answers, while the other exchanges go on.
    fn post(&mut self, line: &str) -> Reply {
        loop {
            let running = begin(&self.apps[self.random.usize(..2)], request(line, &self.jar));
            let reply = self.run_beside_the_rest(running);
            if reply.status != 503 {
                return reply;
            }
            self.jar = reply.cookie().unwrap_or(std::mem::take(&mut self.jar));
        }
    }

    /// It logs in unless `max_per_user` might then rightly take the browser's session. A request is
    /// noted as a use to within one and a half lives of an access token.
    fn use_another_device(&mut self) {
        let Some(most) = self.world.sessions.max_per_user else { return };
        let ours = session_id(&self.jar);
        let is_rival = |it: &&Session| {
            it.id != ours && it.last_used_at.timestamp() > self.served_at - 2 * LIFE
        };
        if self.world.sessions().iter().filter(is_rival).count() + 2 <= most as usize {
            self.log_in_elsewhere();
        }
    }

    fn log_in_elsewhere(&mut self) {
        send(&self.apps[self.random.usize(..2)], "POST /login/long", "");
    }

    fn log_in_again(&mut self) {
        self.login += 1;
        if self.random.bool() {
            self.log_in_elsewhere();
        }
        let (old, sent_at) = (session_id(&self.jar), self.now());
        let cookie = self.post("POST /login/long").cookie().unwrap();
        // If the store failed to end the old session, a request under way may still refresh it.
        let old_lives = self.world.sessions().iter().any(|it| it.id == old);
        let may_set = |it: &Exchange| old_lives || matches!(it.stage, Stage::Answered(_));
        while let Some(index) = self.under_way.iter().position(may_set) {
            self.advance(index, false);
        }
        (self.jar, self.served_at) = (cookie, sent_at);
    }

    /// Lets everything land, and takes one more turn with nothing going wrong.
    fn settle(&mut self) -> u16 {
        self.wait(2 * LIFE);
        self.world.store.heal();
        let reply = send(&self.apps[0], "GET /", &self.jar);
        self.jar = reply.cookie().unwrap_or(std::mem::take(&mut self.jar));
        reply.status
    }
}

/// More with `cargo xtask test --long`.
const SEEDS: u64 = if option_env!("TOKENWHEEL_TEST_LONG").is_some() { 150 } else { 40 };

fn for_each_seed(check: impl Fn(&mut Run)) {
    let (mut signed_in, mut retries, mut renewals) = (0, 0, 0);
    for seed in 0..SEEDS {
        println!("seed {seed}");
        let mut run = Run::new(seed);
        (0..1000).for_each(|_| run.act());
        assert_eq!(run.world.count(EventKind::ReuseDetected), 0);
        check(&mut run);
        signed_in += run.signed_in;
        retries += run.world.count(EventKind::RetryTolerated);
        renewals += run.world.count(EventKind::Renewed);
    }
    assert!(
        signed_in.min(retries).min(renewals) > SEEDS as usize,
        "{signed_in} {retries} {renewals}"
    );
}

#[test]
fn an_honest_browser_stays_signed_in_and_a_copy_is_caught_two_rotations_later() {
    for_each_seed(|run| {
        assert_eq!(run.settle(), 200);
        let copy = run.jar.clone();
        assert_eq!([run.settle(), run.settle()], [200; 2]);
        let settings = &run.world.refresh_tokens;
        let (is_spent, is_caught) =
            (settings.rotate_on_refresh, settings.rotate_on_refresh && settings.detect_reuse);
        assert_eq!(send(&run.apps[1], "GET /", &copy).status, if is_spent { 401 } else { 200 });
        assert_eq!(run.settle(), if is_caught { 401 } else { 200 });
        assert_eq!(run.world.count(EventKind::ReuseDetected), usize::from(is_spent));
    });
}

#[test]
fn no_request_passes_after_a_logout_returned_and_nothing_that_a_thief_copied() {
    for_each_seed(|run| {
        run.thief.copy(&run.jar, &run.apps[0]);
        // Requests that race the logout may get either answer.
        run.login += 1;
        assert_eq!(run.post("POST /logout").status, 200);
        // The jar keeps its cookie, as if the logout's response were lost.
        run.has_logged_out = true;
        (0..5).for_each(|_| run.send());

        run.world.store.heal();
        let next = log_in(&run.apps[0]);
        let live = Vec::from_iter(run.world.sessions().into_iter().map(|it| it.id));
        assert!(!live.contains(&session_id(&run.jar)));
        run.thief.try_what_has_ended(&live, &run.apps[run.random.usize(..2)]);
        assert_eq!((run.settle(), send(&run.apps[1], "GET /", &next).status), (401, 200));
    });
}
