//! Random histories, under each combination of settings, against a model that knows no tokens,
//! hashes or records: only what each session was granted, which generation it is at, and when.
//!
//! Any call may be dropped at any of its awaits. The model then learns how many writes the store
//! got, and demands that they are the first ones of the whole call.

use proptest::option::weighted;
use proptest::prelude::*;
use proptest::sample::Index;
use test_store::{ScriptedStore, pause};
use token_core::{
    Caller, Claims, ClaimsBuilder, Error, EventKind, Grant, RefreshTokenConfig,
    RefreshTokenMetadata, Refusal, SessionConfig, TokenPair, TokenService,
};

use crate::polling::within;
use crate::support::{World, grace, ready};

const LIFETIME: i64 = 1000;
const START: i64 = 1_800_000_000;
const SUBJECTS: [&str; 2] = ["user:a", "user:b"];

#[derive(Debug, Clone, Copy)]
struct Settings {
    rotate: bool,
    detect_reuse: bool,
    grace: i64,
    max_lifetime: Option<i64>,
    max_per_user: Option<u32>,
}

/// A scope, as a bit for each of four names.
type Names = u8;

fn written(names: Names) -> String {
    let held =
        ["a", "b", "c", "d"].into_iter().enumerate().filter(|(bit, _)| names >> bit & 1 == 1);
    held.map(|(_, name)| name).collect::<Vec<_>>().join(" ")
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
struct Terms {
    tenant: Option<u8>,
    scope: Option<Names>,
    lifetime: Option<i64>,
    max_lifetime: Option<i64>,
    grace: Option<i64>,
}

impl Terms {
    fn grant(self) -> Grant {
        let mut grant = Grant::new();
        grant.claims.extend(self.tenant.map(|tenant| ("tenant".to_owned(), tenant.into())));
        grant.scope = self.scope.map(written);
        grant.lifetime_secs = self.lifetime;
        grant.max_lifetime_secs = self.max_lifetime;
        grant.reuse_grace_secs = self.grace;
        grant
    }
}

fn terms() -> impl Strategy<Value = Terms> {
    let grace = prop::sample::select(vec![0, 5, 400, Grant::UNTIL_SUCCESSOR_USED]);
    let times = (weighted(0.5, 1..3000i64), weighted(0.5, 1..2500i64), weighted(0.5, grace));
    let drawn = (weighted(0.5, 0..9u8), weighted(0.7, 1..16u8), times).prop_map(
        |(tenant, scope, (lifetime, max_lifetime, grace))| Terms {
            tenant,
            scope,
            lifetime,
            max_lifetime,
            grace,
        },
    );
    prop_oneof![Just(Terms::default()), drawn]
}

/// The scope that a refresh asks for, and the one that its callback gives.
#[derive(Debug, Clone, Copy, Default)]
struct Scopes(Option<Names>, Option<Names>);

/// The application's claims, which try to override the grant.
fn own_claims(subject: &str, scope: Option<Names>) -> Claims {
    let claims = ClaimsBuilder::new().subject(subject).custom_claim("tenant", "own");
    scope
        .iter()
        .fold(claims, |it, scope| it.custom_claim("scope", written(*scope)))
        .build()
        .unwrap()
}

#[derive(Debug, Clone)]
enum Step {
    /// With the session that it replaces.
    Login(usize, Terms, Option<Index>),
    /// Presents a session's token from this many rotations ago: 0 refreshes, 1 retries or replays.
    /// The last field is the device, if the caller names one.
    Present(Index, usize, Scopes, Option<bool>),
    Logout(Index, usize),
    LogoutEverywhere(usize),
    ExpireClaims(usize),
    /// With the access token from this many rotations ago.
    SwitchTenant(Index, usize, u8),
    Wait(i64),
}

fn step() -> impl Strategy<Value = Step> {
    let age = prop_oneof![10 => Just(0), 4 => Just(1), 1 => 2..5usize];
    let scopes = (weighted(0.3, 1..16u8), weighted(0.3, 0..16u8)).prop_map(|(a, b)| Scopes(a, b));
    prop_oneof![
        3 => (0..2usize, terms(), weighted(0.2, any::<Index>()))
            .prop_map(|(subject, terms, old)| Step::Login(subject, terms, old)),
        15 => (any::<Index>(), age, scopes, weighted(0.8, prop::bool::weighted(0.2)))
            .prop_map(|(session, age, scopes, device)| Step::Present(session, age, scopes, device)),
        1 => (any::<Index>(), 0..3usize).prop_map(|(session, age)| Step::Logout(session, age)),
        1 => (0..2usize).prop_map(Step::LogoutEverywhere),
        2 => (0..2usize).prop_map(Step::ExpireClaims),
        2 => (any::<Index>(), 0..2usize, 0..9u8)
            .prop_map(|(session, age, tenant)| Step::SwitchTenant(session, age, tenant)),
        4 => (-12..12i64).prop_map(Step::Wait),
        2 => (300..800i64).prop_map(Step::Wait),
    ]
}

/// After how many polls a step's future is dropped.
fn patience() -> impl Strategy<Value = usize> {
    prop_oneof![3 => Just(usize::MAX), 1 => 0..7usize, 1 => 0..14usize]
}

/// Times are milliseconds.
struct Session {
    subject: &'static str,
    terms: Terms,
    /// The end of its longest life.
    end: i64,
    /// The latest of each generation, unless the call that made it was dropped.
    pairs: Vec<Option<TokenPair>>,
    rotated: i64,
    rotated_by: Option<bool>,
    /// In microseconds.
    used: i64,
    expires: i64,
    ended: bool,
    /// Its access tokens from before a change of claims.
    stale: Vec<String>,
}

impl Session {
    fn is_live(&self, now: i64) -> bool {
        !self.ended && now < self.expires
    }

    fn passes(&self, pair: &TokenPair, now: i64) -> bool {
        self.is_live(now) && !self.stale.contains(&pair.access_token)
    }

    fn make_stale(&mut self) {
        self.stale = self.pairs.iter().flatten().map(|it| it.access_token.clone()).collect();
    }

    fn lifetime(&self) -> i64 {
        self.terms.lifetime.unwrap_or(LIFETIME)
    }

    fn expiry(&self, now: i64) -> i64 {
        self.end.min(now + self.lifetime() * 1000)
    }

    /// In seconds.
    fn access_lifetime(&self, now: i64) -> i64 {
        if self.terms == Terms::default() {
            return 900;
        }
        (self.lifetime() / 2).clamp(1, 900).min(self.end.div_euclid(1000) - now.div_euclid(1000))
    }

    fn check_token(&self, service: &TokenService, pair: &TokenPair, scopes: Scopes, now: i64) {
        let (claims, Scopes(asked, own)) = (service.verify(&pair.access_token).unwrap(), scopes);
        let narrowed = self.terms.scope.map(|all| all & asked.unwrap_or(all) & own.unwrap_or(all));
        assert_eq!(claims.custom_claim_as("scope"), narrowed.or(own).map(written));
        assert_eq!(claims.custom_claim_as("tenant"), self.terms.tenant);
        assert_eq!(pair.expires_in, self.access_lifetime(now));
        assert_eq!(claims.exp - START, now.div_euclid(1000) + pair.expires_in);
        assert!(self.terms == Terms::default() || (claims.exp - START) * 1000 <= self.end);
    }

    /// The newest pair that is at least `age` rotations old, or else the oldest, and its true age.
    fn pair(&self, age: usize) -> Option<(&TokenPair, usize)> {
        let known = self.pairs.iter().rev().zip(0..);
        let known = Vec::from_iter(known.filter_map(|(pair, age)| Some((pair.as_ref()?, age))));
        known.iter().find(|(_, it)| *it >= age).or(known.last()).copied()
    }
}

struct Run {
    settings: Settings,
    world: World,
    store: ScriptedStore,
    /// On `store`.
    service: TokenService,
    /// On the same records, without the pauses.
    observer: TokenService,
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
        let store = ScriptedStore::over(&world.store);
        let builder = || world.builder().sessions(sessions.clone()).refresh_tokens(tokens.clone());
        let [service, observer] =
            [builder().store(store.clone()), builder()].map(|it| it.build().unwrap());
        Self { settings, world, store, service, observer, sessions: Vec::new(), now: 0 }
    }

    fn pass(&mut self, milliseconds: i64) {
        self.now += milliseconds;
        self.world.clock.advance(chrono::TimeDelta::milliseconds(milliseconds));
    }

    fn take(&mut self, step: Step, polls: usize) {
        // No two steps share a time, so "least recently used" has one meaning.
        self.pass(1);
        self.world.events();
        let held = (0..self.sessions.len()).filter(|it| self.sessions[*it].pair(0).is_some());
        let held = Vec::from_iter(held);
        match step {
            Step::Wait(seconds) => self.pass(seconds * 1000),
            Step::Login(subject, terms, old) => {
                let old = old.filter(|_| !held.is_empty()).map(|old| *old.get(&held));
                self.login(SUBJECTS[subject], terms, old, polls);
            }
            Step::LogoutEverywhere(subject) => {
                let outcome =
                    within(polls, self.service.logout_everywhere(SUBJECTS[subject], None));
                if self.store.writes().revocations == 0 {
                    return assert!(outcome.is_none());
                }
                let mut live = 0;
                for session in self.sessions.iter_mut().filter(|s| s.subject == SUBJECTS[subject]) {
                    live += u64::from(session.is_live(self.now));
                    session.ended = true;
                }
                assert!(outcome.is_none_or(|ended| ended.unwrap() == live));
            }
            Step::ExpireClaims(subject) => self.expire_claims(SUBJECTS[subject], polls),
            _ if held.is_empty() => self.login(SUBJECTS[0], Terms::default(), None, polls),
            Step::Present(session, age, scopes, device) => {
                self.present(*session.get(&held), age, scopes, device, polls);
            }
            Step::SwitchTenant(session, age, tenant) => {
                self.switch_tenant(*session.get(&held), age, tenant, polls);
            }
            Step::Logout(session, age) => {
                let session = &mut self.sessions[*session.get(&held)];
                let token = &session.pair(age).unwrap().0.refresh_token;
                let outcome = within(polls, self.service.logout(token)).map(Result::unwrap);
                assert!(outcome.is_none_or(|ended| ended == session.is_live(self.now)));
                session.ended |= self.store.writes().revocations > 0 || outcome.is_some();
            }
        }
    }

    fn expire_claims(&mut self, subject: &str, polls: usize) {
        let (outcome, now) = (within(polls, self.service.expire_claims(subject)), self.now);
        let has_written = self.store.writes().swapped > 0;
        let mut live = 0;
        for session in self.sessions.iter_mut().filter(|it| it.subject == subject) {
            live += u64::from(session.is_live(now));
            // A clock that is up to a minute behind takes it for live.
            if (has_written || outcome.is_some()) && session.is_live(now - 60_000) {
                session.make_stale();
            }
        }
        assert!(outcome.is_none_or(|count| count.unwrap() == live));
    }

    fn switch_tenant(&mut self, index: usize, age: usize, tenant: u8, polls: usize) {
        let (session, now) = (&mut self.sessions[index], self.now);
        let pair = session.pair(age).unwrap().0;
        let token = self.service.verify(&pair.access_token).unwrap();
        let may = session.passes(pair, now) && now < (token.exp - START) * 1000;
        let outcome = within(polls, self.service.set_granted_claims(&token, [("tenant", tenant)]));
        let has_written = self.store.writes().swapped > 0;
        assert!(outcome.is_none_or(|it| it.is_ok() == may && has_written == may));
        if has_written {
            assert!(may);
            session.terms.tenant = Some(tenant);
            session.make_stale();
        }
    }

    fn login(&mut self, subject: &'static str, terms: Terms, old: Option<usize>, polls: usize) {
        let (now, mut caller) = (self.now, Caller::new().grant(terms.grant()));
        if let Some((pair, _)) = old.and_then(|index| self.sessions[index].pair(0)) {
            caller = caller.replaces(&self.service.verify(&pair.access_token).unwrap());
        }
        let pair = within(polls, self.service.login_with(&own_claims(subject, None), &caller));
        let (pair, writes) = (pair.map(Result::unwrap), self.store.writes());
        if writes.inserted == 0 {
            return assert!(pair.is_none() && writes.revocations == 0);
        }

        let is_rival = |it: &Session| it.subject == subject && it.is_live(now);
        let mut rivals =
            Vec::from_iter((0..self.sessions.len()).filter(|it| is_rival(&self.sessions[*it])));
        rivals.sort_by_key(|it| self.sessions[*it].used);
        // The clock may have gone back, and this login is the latest use all the same.
        let after = rivals.last().filter(|_| self.settings.max_per_user.is_some());
        let used = after.map_or(i64::MIN, |it| self.sessions[*it].used + 1);
        rivals.retain(|it| Some(*it) != old);
        let room = self.settings.max_per_user.unwrap_or(u32::MAX) as usize - 1;
        rivals.truncate(rivals.len().saturating_sub(room));

        // The replaced session ends first, and then the least recently used.
        let mut left = writes.ended;
        for (index, is_replaced) in
            old.map(|it| (it, true)).into_iter().chain(rivals.into_iter().map(|it| (it, false)))
        {
            let session = &mut self.sessions[index];
            if is_replaced && !session.is_live(now) {
                session.ended |= writes.revocations > 0;
            } else if pair.is_some() || left > 0 {
                (session.ended, left) = (true, left.checked_sub(1).expect("it ended too few"));
            }
        }
        assert_eq!(left, 0, "it ended too many");

        let longest = terms.max_lifetime.into_iter().chain(self.settings.max_lifetime).min();
        let mut session = Session {
            subject,
            terms,
            end: longest.map_or(i64::MAX, |max| now + max * 1000),
            pairs: vec![pair],
            rotated: now,
            rotated_by: None,
            used: used.clamp(now * 1000, (now + 60_000) * 1000),
            expires: 0,
            ended: false,
            stale: Vec::new(),
        };
        session.expires = session.expiry(now);
        if let Some((pair, _)) = session.pair(0) {
            session.check_token(&self.service, pair, Scopes::default(), now);
        }
        self.sessions.push(session);
    }

    fn present(
        &mut self,
        index: usize,
        age: usize,
        scopes: Scopes,
        device: Option<bool>,
        polls: usize,
    ) {
        let (Settings { rotate, detect_reuse, grace, .. }, now) = (self.settings, self.now);
        let session = &mut self.sessions[index];
        let (grace, expiry) = (session.terms.grace.unwrap_or(grace), session.expiry(now));
        let (pair, age) = session.pair(age).unwrap();
        let grace = match grace {
            SessionConfig::SAME_DEVICE_GRACE
                if device.is_some() && device == session.rotated_by =>
            {
                10
            }
            SessionConfig::SAME_DEVICE_GRACE => 0,
            seconds => seconds,
        };
        let since = now - session.rotated;
        let is_within = |secs| session.pairs.len() > 1 && secs > 0 && since.abs() <= secs * 1000;
        let (is_retry, is_held) =
            (age == 1 && is_within(grace), age == 0 && is_within(grace.min(10)));
        let is_late = is_retry && grace == Grant::UNTIL_SUCCESSOR_USED && since > 60_000;
        let gets_old_token = is_held || is_retry && !is_late;
        let is_replay = age > 0 && !is_retry;

        let Scopes(asked, own) = scopes;
        let asks_for_more = session.terms.scope.zip(asked).is_some_and(|(all, it)| it & !all != 0);

        let expected = match () {
            () if now >= session.expires => Some(Refusal::SessionExpired.into()),
            () if is_replay && detect_reuse => Some(Refusal::Reused.into()),
            () if session.ended => Some(Refusal::SessionEnded.into()),
            () if is_replay => Some(Refusal::NotLive.into()),
            () if asks_for_more => Some(Error::InvalidScope),
            () if session.access_lifetime(now) == 0 => Some(Refusal::SessionExpired.into()),
            () => None,
        };
        let caller = asked.map(written).into_iter().fold(Caller::new(), Caller::request_scope);
        let device_id = device.map(|it| it.to_string());
        let metadata = device.map(|_| RefreshTokenMetadata { device_id, ..Default::default() });
        let caller = metadata.into_iter().fold(caller, Caller::metadata);
        let load = |_| async {
            pause().await;
            Ok::<_, Error>(Some(own_claims(session.subject, own)))
        };
        let outcome = within(polls, self.service.refresh_with(&pair.refresh_token, &caller, load));
        let writes = self.store.writes();
        if let Some(outcome) = &outcome {
            // A login may have purged a session that has expired.
            let error = outcome.as_ref().err().map(|error| match error.refusal() {
                Some(Refusal::UnknownSession) => Error::from(Refusal::SessionExpired).to_string(),
                _ => error.to_string(),
            });
            assert_eq!(error, expected.as_ref().map(Error::to_string));
        }
        let is_caught = expected.as_ref().and_then(Error::refusal) == Some(Refusal::Reused);
        assert!(
            writes.revocations <= is_caught.into() && writes.swapped <= expected.is_none().into()
        );
        if writes.ended > 0 {
            assert_eq!(self.world.events(), [(EventKind::ReuseDetected, 1)]);
        }
        session.ended |= is_caught && (outcome.is_some() || writes.revocations > 0);

        let new = outcome.and_then(Result::ok);
        if writes.swapped > 0 {
            session.used = if is_held { session.used } else { now * 1000 };
            session.expires = if rotate { expiry } else { session.expires };
            if rotate && !gets_old_token {
                let known =
                    Vec::from_iter(session.pairs.iter().flatten().map(|it| &it.refresh_token));
                assert!(new.iter().all(|new| !known.contains(&&new.refresh_token)));
                session.pairs.truncate(session.pairs.len() - usize::from(is_late));
                session.pairs.push(None);
                (session.rotated, session.rotated_by) = (now, device);
            }
        } else if new.is_some() {
            // A use may go unwritten only while that changes little.
            assert!(gets_old_token && expiry - session.expires <= session.lifetime() * 1000 / 8);
        }

        let Some(new) = new else { return };
        session.check_token(&self.service, &new, scopes, now);
        let current = session.pairs.last_mut().unwrap().get_or_insert_with(|| new.clone());
        assert_eq!(new.refresh_token, current.refresh_token);
        assert_eq!(new.refresh_expires_in, (session.expires - now) / 1000);
    }

    fn check(&self) {
        for session in &self.sessions {
            for pair in session.pairs.iter().flatten() {
                let verified = ready(self.observer.verify_live(&pair.access_token));
                assert_eq!(verified.is_ok(), session.passes(pair, self.now));
            }
        }
        for subject in SUBJECTS {
            let live = self.sessions.iter().filter(|s| s.subject == subject && s.is_live(self.now));
            assert_eq!(ready(self.observer.sessions(subject)).unwrap().len(), live.count());
        }
    }
}

#[test]
fn the_service_does_what_the_model_says_under_every_combination_of_settings() {
    for bits in 0..48u64 {
        let on = |bit: u64| bits >> bit & 1 == 1;
        let settings = Settings {
            rotate: on(0),
            detect_reuse: on(1),
            grace: [0, 10, SessionConfig::SAME_DEVICE_GRACE][bits as usize >> 4],
            max_lifetime: on(3).then_some(1500),
            max_per_user: on(2).then_some(2),
        };
        let steps = prop::collection::vec((step(), patience()), 1..70);
        let outcome = super::check(bits, 8, steps, |steps| {
            let mut run = Run::new(settings);
            for (step, polls) in steps {
                run.take(step, polls);
                run.check();
            }
        });
        assert!(outcome.is_ok(), "under {settings:?}: {}", outcome.unwrap_err());
    }
}
