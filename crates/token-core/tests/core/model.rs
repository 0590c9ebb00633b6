//! Random histories, under each combination of settings, against a model that knows no tokens,
//! hashes or records: only which generation each session is at, and when.

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use token_core::{RefreshTokenConfig, RefreshTokenMetadata, Refusal, TokenPair, TokenService};

use crate::support::{World, claims_of, grace, ready, refresh};

const LIFETIME: i64 = 1000;
const SUBJECTS: [&str; 2] = ["user:a", "user:b"];

#[derive(Debug, Clone, Copy)]
struct Settings {
    rotate: bool,
    detect_reuse: bool,
    grace: i64,
    max_lifetime: Option<i64>,
    max_per_user: Option<u32>,
}

#[derive(Debug, Clone)]
enum Step {
    Login(usize),
    /// Presents a session's token from this many rotations ago: 0 refreshes, 1 retries or replays.
    Present(Index, usize),
    Logout(Index, usize),
    LogoutEverywhere(usize),
    Wait(i64),
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        3 => (0..2usize).prop_map(Step::Login),
        10 => any::<Index>().prop_map(|session| Step::Present(session, 0)),
        4 => any::<Index>().prop_map(|session| Step::Present(session, 1)),
        1 => (any::<Index>(), 2..5usize).prop_map(|(session, age)| Step::Present(session, age)),
        1 => (any::<Index>(), 0..3usize).prop_map(|(session, age)| Step::Logout(session, age)),
        1 => (0..2usize).prop_map(Step::LogoutEverywhere),
        4 => (-12..12i64).prop_map(Step::Wait),
        2 => (300..800i64).prop_map(Step::Wait),
    ]
}

/// Times are milliseconds.
struct Session {
    subject: &'static str,
    /// One for each generation.
    pairs: Vec<TokenPair>,
    started: i64,
    used: i64,
    expires: i64,
    ended: bool,
}

impl Session {
    fn is_live(&self, now: i64) -> bool {
        !self.ended && now < self.expires
    }

    /// The pair from `age` rotations ago or the oldest, and its true age.
    fn pair(&self, age: usize) -> (&TokenPair, usize) {
        let age = age.min(self.pairs.len() - 1);
        (&self.pairs[self.pairs.len() - 1 - age], age)
    }
}

struct Run {
    settings: Settings,
    world: World,
    service: TokenService,
    sessions: Vec<Session>,
    now: i64,
}

impl Run {
    fn new(settings: Settings) -> Self {
        let mut sessions = grace(settings.grace);
        sessions.max_lifetime_secs = settings.max_lifetime;
        sessions.max_per_user = settings.max_per_user;
        let tokens = RefreshTokenConfig {
            lifetime_secs: LIFETIME,
            rotate_on_refresh: settings.rotate,
            detect_reuse: settings.detect_reuse,
            ..RefreshTokenConfig::default()
        };
        let world = World::new();
        let service = world.builder().sessions(sessions).refresh_tokens(tokens).build().unwrap();
        Self { settings, world, service, sessions: Vec::new(), now: 0 }
    }

    fn expiry(&self, started: i64) -> i64 {
        let longest = self.settings.max_lifetime.map_or(i64::MAX, |max| started + max * 1000);
        longest.min(self.now + LIFETIME * 1000)
    }

    fn pass(&mut self, milliseconds: i64) {
        self.now += milliseconds;
        self.world.clock.advance(chrono::TimeDelta::milliseconds(milliseconds));
    }

    fn take(&mut self, step: Step) {
        // No two steps share a time, so "least recently used" has one meaning.
        self.pass(1);
        let count = self.sessions.len();
        match step {
            Step::Wait(seconds) => self.pass(seconds * 1000),
            Step::Login(subject) => self.login(SUBJECTS[subject]),
            Step::LogoutEverywhere(subject) => {
                let mut live = 0;
                for session in self.sessions.iter_mut().filter(|s| s.subject == SUBJECTS[subject]) {
                    live += u64::from(session.is_live(self.now));
                    session.ended = true;
                }
                let ended = ready(self.service.logout_everywhere(SUBJECTS[subject], None));
                assert_eq!(ended.unwrap(), live);
            }
            _ if count == 0 => self.login(SUBJECTS[0]),
            Step::Present(session, age) => self.present(session.index(count), age),
            Step::Logout(session, age) => {
                let session = &mut self.sessions[session.index(count)];
                let ended = ready(self.service.logout(&session.pair(age).0.refresh_token));
                assert_eq!(ended.unwrap(), session.is_live(self.now));
                session.ended = true;
            }
        }
    }

    fn login(&mut self, subject: &'static str) {
        let now = self.now;
        let pair = ready(self.service.login(&claims_of(subject), &RefreshTokenMetadata::default()));
        let (pairs, expires) = (vec![pair.unwrap()], self.expiry(now));
        self.sessions.push(Session {
            subject,
            pairs,
            started: now,
            used: now,
            expires,
            ended: false,
        });

        let mut live: Vec<_> =
            self.sessions.iter_mut().filter(|s| s.subject == subject && s.is_live(now)).collect();
        // With a clock that went back, "newer than this login" is possible, and ranks first.
        live.sort_by_key(|s| std::cmp::Reverse((s.started > now, s.started == now, s.used)));
        for session in
            live.into_iter().skip(self.settings.max_per_user.unwrap_or(u32::MAX) as usize)
        {
            session.ended = true;
        }
    }

    fn present(&mut self, index: usize, age: usize) {
        let (Settings { rotate, detect_reuse, grace, .. }, now) = (self.settings, self.now);
        let expiry = self.expiry(self.sessions[index].started);
        let session = &mut self.sessions[index];
        let (pair, age) = session.pair(age);
        let is_retry = age == 1 && grace > 0 && (now - session.used).abs() <= grace * 1000;
        let is_replay = age > 0 && !is_retry;

        let expected = match () {
            () if now >= session.expires => Some(Refusal::SessionExpired),
            () if is_replay && detect_reuse => Some(Refusal::Reused),
            () if session.ended => Some(Refusal::SessionEnded),
            () if is_replay => Some(Refusal::NotLive),
            () => None,
        };
        let outcome = refresh(&self.service, pair);
        assert_eq!(outcome.as_ref().err().map(|error| error.refusal().unwrap()), expected);
        session.ended |= expected == Some(Refusal::Reused);

        let Ok(new) = outcome else { return };
        if !is_retry {
            session.used = now;
        }
        if rotate && !is_retry {
            assert!(session.pairs.iter().all(|old| old.refresh_token != new.refresh_token));
            session.pairs.push(new.clone());
            session.expires = expiry;
        }
        assert_eq!(new.refresh_token, session.pair(0).0.refresh_token);
        assert_eq!(new.refresh_expires_in, (session.expires - now) / 1000);
    }

    fn check(&self) {
        for session in &self.sessions {
            let verified = ready(self.service.verify_live(&session.pair(0).0.access_token));
            assert_eq!(verified.is_ok(), session.is_live(self.now));
        }
        for subject in SUBJECTS {
            let live = self.sessions.iter().filter(|s| s.subject == subject && s.is_live(self.now));
            assert_eq!(ready(self.service.sessions(subject)).unwrap().len(), live.count());
        }
    }
}

#[test]
fn the_service_does_what_the_model_says_under_every_combination_of_settings() {
    for bits in 0..32u64 {
        let on = |bit: u64| bits >> bit & 1 == 1;
        let settings = Settings {
            rotate: on(0),
            detect_reuse: on(1),
            grace: if on(2) { 10 } else { 0 },
            max_lifetime: on(3).then_some(1500),
            max_per_user: on(4).then_some(2),
        };
        let rng_seed = RngSeed::Fixed(bits);
        let config = Config { cases: 16, rng_seed, failure_persistence: None, ..Config::default() };
        let outcome = TestRunner::new(config).run(&prop::collection::vec(step(), 1..60), |steps| {
            let mut run = Run::new(settings);
            for step in steps {
                run.take(step);
                run.check();
            }
            Ok(())
        });
        assert!(outcome.is_ok(), "under {settings:?}: {}", outcome.unwrap_err());
    }
}
