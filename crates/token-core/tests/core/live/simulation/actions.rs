//! What can happen in a run.

use std::time::Duration;

use chrono::TimeDelta;
use token_core::*;

use super::promise::Token;
use super::run::{Outcome, Run};
use super::server::{Role, start};
use crate::live::is_log;
use crate::support::{claims_of, ready, same_claims};

/// The actions work with the newest tokens.
const TOKENS_IN_USE: usize = 6;

/// Its sessions last five minutes and five seconds, so they expire by one clock and not by another.
const BRIEF: &str = "user:brief";

const SECOND: Duration = Duration::from_secs(1);

impl Run {
    pub(super) fn act(&mut self) {
        let (instance, is_prompt) = (self.below(4), self.below(3) > 0);
        match self.below(100) {
            0..30 if !self.tasks.is_empty() => {
                self.poll(self.below(self.tasks.len()), 1 + self.below(4));
            }
            0..50 => self.check(instance, self.token(), is_prompt),
            50..53 => self.change([0, 1, 2, 4][instance], self.token(), is_prompt),
            53..56 => self.issue(),
            56..62 => self.cache_and_change(),
            62..75 => self.advance(Duration::from_millis([1, 100, 250, 499, 500][self.below(5)])),
            75..77 => self.advance(SECOND * [2, 5, 10, 30][self.below(4)]),
            77..78 if self.streams.len() < 6 => self.open_stream(instance, self.token()),
            77..79 => self.streams.truncate(self.below(6)),
            79..80 if is_prompt => self.end_streams_within_a_second(),
            79..82 => self.replica = (self.now(), self.server.get().snapshot()),
            82..86 => self.disturb(),
            86..88 => self.race(instance),
            _ => self.heal(),
        }
    }

    fn disturb(&mut self) {
        match self.below(40) {
            0..6 => self.go_to_the_logs_expiry(),
            6..12 => self.drop_a_call(),
            12..19 => self.evict_the_log(),
            19..26 => self.fail_over(),
            26..31 => self.set_away(true),
            31..35 => self.server.get().is_full = true,
            _ => self.advance(61 * SECOND),
        }
    }

    /// Chance alone would seldom put these in order: the instances check a token, it is changed, and
    /// they check it again once that is promised to show. Something may go wrong between any two.
    fn cache_and_change(&mut self) {
        let perhaps_disturb = |run: &mut Self| (run.below(5) == 0).then(|| run.disturb());
        if self.below(12) == 0 {
            self.go_to_the_logs_expiry();
        }
        self.issue();
        let token = self.tokens.len() - 1;
        if self.tokens[token].claims.sub == BRIEF && self.below(3) == 0 {
            // To just before its expiry, by the fastest clock or the middle one.
            self.advance(SECOND * 150 * self.below(2) as u32);
        }
        perhaps_disturb(self);
        for instance in [3, 3, 1, 0, 0].into_iter().take(2 + self.below(4)) {
            self.check(instance, token, self.below(4) > 0);
        }
        perhaps_disturb(self);
        let changer = [0, 1, 2, 2, 4][self.below(5)];
        for _ in 0..self.below(3) {
            self.change(changer, token, self.below(4) > 0);
            self.check(self.below(4), token, true);
        }
        perhaps_disturb(self);
        if self.below(30) == 0 {
            self.flood();
        }
        for delay in [0, 500, 10_000].into_iter().take(1 + self.below(3)) {
            self.advance(Duration::from_millis(delay));
            self.poll_all();
            (0..4).for_each(|instance| self.check(instance, token, true));
        }
    }

    /// Two changes go step by step, so that their appends race, and checks fall between their writes.
    fn race(&mut self, watcher: usize) {
        self.heal();
        let tokens = [(); 2].map(|()| (self.issue(), self.tokens.len() - 1).1);
        let check_after = |run: &mut Self, delay| {
            run.advance(Duration::from_millis(delay));
            tokens.into_iter().for_each(|token| run.check(watcher, token, true));
        };
        (0..2).for_each(|_| check_after(self, 1000));
        let first = self.below(3);
        self.change(first, tokens[0], false);
        self.change((first + 1) % 3, tokens[1], false);
        for _ in 0..16 {
            (0..self.tasks.len()).rev().for_each(|task| self.poll(task, 1));
            if self.below(3) == 0 {
                check_after(self, 500);
            }
        }
        check_after(self, 10_000);
    }

    fn token(&self) -> usize {
        self.tokens.len() - 1 - self.below(self.tokens.len().min(TOKENS_IN_USE))
    }

    /// A new session with two access tokens, a token of no session, or a token with current claims.
    pub(super) fn issue(&mut self) {
        let subject = ["user:1", "user:1", "user:2", BRIEF][self.below(4)];
        if self.below(8) == 0 && self.server.get().has_jti {
            return self.add_token(self.direct.mint(&claims_of(subject), None).unwrap(), None);
        }
        let grant = Grant::new().max_lifetime_secs(if subject == BRIEF { 305 } else { 1 << 22 });
        let caller = Caller::new().grant(grant);
        let first = ready(self.direct.login_with(&claims_of(subject), &caller)).unwrap();
        if self.below(4) == 0 {
            let claims = self.direct.verify(&first.access_token).unwrap();
            _ = ready(self.direct.set_granted_claims(&claims, [("tenant", 0)]));
        }
        let second = ready(self.direct.refresh(&first.refresh_token, same_claims)).unwrap();
        for pair in [&first, &second] {
            self.add_token(pair.access_token.clone(), Some(first.refresh_token.clone()));
        }
    }

    fn add_token(&mut self, text: String, spent: Option<String>) {
        let claims = self.direct.verify(&text).unwrap();
        let sessions = ready(self.direct.sessions(&claims.sub)).unwrap();
        let session = sessions.iter().find(|it| Some(&it.id) == claims.sid.as_ref());
        self.tokens.push(Token {
            is_live: ready(self.direct.check_live(&claims)).is_ok(),
            session_expires_at: session.map(|it| it.expires_at),
            text,
            claims,
            spent,
            last_live: Default::default(),
            last_dead: None,
            changes: Vec::new(),
        });
        self.now();
    }

    fn check(&mut self, instance: usize, token: usize, is_prompt: bool) {
        let (asker, by_claims) = (self.asker(instance, token), self.below(2) == 0);
        let (service, token) = (self.instances[instance].service.clone(), &self.tokens[token]);
        let (text, claims) = (token.text.clone(), token.claims.clone());
        self.start(is_prompt, async move {
            let outcome = match by_claims {
                true => service.check_live(&claims).await,
                false => service.verify_live(&text).await.map(drop),
            };
            Outcome::Checked(asker, outcome)
        });
    }

    /// One of the ways to have tokens refused.
    fn change(&mut self, instance: usize, index: usize, is_prompt: bool) {
        let failovers = self.failovers;
        let (service, link) = {
            let it = &self.instances[instance];
            (it.service.clone(), it.link.clone())
        };
        let (claims, spent) = (self.tokens[index].claims.clone(), self.tokens[index].spent.clone());
        let way = if spent.is_some() { self.below(8) } else { 0 };
        let (sid, spent) = (claims.sid.clone().unwrap_or_default(), spent.unwrap_or_default());
        let is_reached = |(other, it): &(usize, &Token)| match way {
            0 => *other == index,
            1..=4 => it.claims.sid == claims.sid,
            _ => it.claims.sid.is_some() && it.claims.sub == claims.sub,
        };
        let mut tokens =
            Vec::from_iter(self.tokens.iter().enumerate().filter(is_reached).map(|it| it.0));
        // An instance that has ended a session or token does not do so again, even if a failover has lost the
        // log's entry. And `expire_claims` skips a session that has expired by its clock.
        let ended = if way == 0 { claims.jti.clone().unwrap_or_default() } else { sid.clone() };
        let first_end = self.first_ends.entry((instance, ended)).or_insert(failovers);
        // A refresh token whose session a failover has lost looks like a made-up one.
        let refusal = ready(self.direct.check_live(&claims)).err().and_then(|it| it.refusal());
        if link.role == Role::Bypass
            || way == 1 && refusal == Some(Refusal::UnknownSession)
            || way <= 3 && *first_end != failovers
            || way == 7 && claims.sub == BRIEF
        {
            tokens.clear();
        }
        self.start(is_prompt, async move {
            let (mut instance, subject) = (instance, &claims.sub);
            let is_done = match way {
                0 => service.revoke_access_token(&claims).await.is_ok(),
                1 => service.logout(&spent).await.is_ok(),
                2 => service.revoke_session(subject, &sid).await.is_ok(),
                3 => {
                    let replay = service.refresh(&spent, same_claims).await;
                    replay.is_err_and(|error| error.refusal() == Some(Refusal::Reused))
                }
                4 => service.set_granted_claims(&claims, [("tenant", 1)]).await.is_ok(),
                5 => service.logout_everywhere(subject, None).await.is_ok(),
                6 => {
                    instance = usize::MAX;
                    link.revoke_all_for_user(&subject["user:".len()..]).await.is_ok()
                }
                _ => service.expire_claims(subject).await.is_ok(),
            };
            if is_done {
                Outcome::Changed { tokens, instance, failovers }
            } else {
                Outcome::Nothing
            }
        });
    }

    fn drop_a_call(&mut self) {
        let index = self.below(self.tasks.len().max(1));
        if self.tasks.get(index).is_some_and(|task| !task.is_poller) {
            self.tasks.remove(index);
        }
    }

    /// To where clocks disagree about whether it has expired, or whether it is to be trusted.
    fn go_to_the_logs_expiry(&mut self) {
        let (time, Some(log)) = (self.now().time, self.server.get().log()) else { return };
        let goal = log.expires_at - TimeDelta::seconds([0, 100, 140, 220][self.below(4)]);
        self.advance((goal - (start() + time)).to_std().unwrap_or_default());
    }

    fn evict_the_log(&mut self) {
        let server = &mut *self.server.get();
        let mut records = server.snapshot();
        records.retain(|it| !is_log(&it.id));
        server.restore(&records);
    }

    /// To a replica that lags. On a cluster it may be only the log's node that fails over.
    fn fail_over(&mut self) {
        let (copied, mut records) = self.replica.clone();
        self.now();
        if self.below(2) == 0 {
            records.retain(|it| is_log(&it.id));
            records.extend(self.server.get().snapshot().into_iter().filter(|it| !is_log(&it.id)));
        }
        self.server.get().restore(&records);
        self.server.get().has_lost_writes = true;
        self.tokens.iter_mut().for_each(|it| it.changes.retain(|(at, _)| at.step < copied.step));
        self.failovers += 1;
        self.replica = (self.now(), records);
    }

    fn set_away(&mut self, is_away: bool) {
        self.away_since = is_away.then(|| self.away_since.unwrap_or_else(|| self.now()));
        self.server.get().is_away = is_away;
    }

    fn heal(&mut self) {
        self.set_away(false);
        self.server.get().is_full = false;
        // A revoked log would keep the caches off for most of a run.
        let is_off = self.server.get().log().is_some_and(|log| log.revoked);
        if is_off && self.below(4) == 0 {
            self.evict_the_log();
        }
    }

    /// More changes of other users than the log holds.
    fn flood(&mut self) {
        for _ in 0..110 {
            let subject = self.below(usize::MAX).to_string();
            ready(self.direct.logout_everywhere(&subject, None)).unwrap();
        }
    }

    fn calm_down(&mut self) {
        self.heal();
        self.server.get().is_calm = true;
        self.run_for(3 * SECOND, SECOND / 2);
    }

    fn end_streams_within_a_second(&mut self) {
        self.calm_down();
        (0..4).for_each(|instance| self.open_stream(instance, self.token()));
        self.run_for(SECOND, SECOND / 4);
        self.change(self.below(3), self.token(), true);
        self.run_for(SECOND, SECOND / 4);
        let is_overdue = |token: usize| !self.tokens[token].changes.is_empty();
        self.hold(
            !self.streams.iter().any(|it| is_overdue(it.0.token)),
            "a stream outlived a change",
        );
        self.server.get().is_calm = false;
    }

    /// A change that bypasses the log ends its streams within a minute, and no other stream ends.
    pub(super) fn end_streams_within_a_minute(&mut self) {
        self.calm_down();
        self.streams.clear();
        self.issue();
        (0..4).for_each(|instance| self.open_stream(instance, self.token()));
        self.run_for(SECOND, SECOND / 2);
        let given_up = self.seen.get("stream gave up").copied();
        self.change(4, self.token(), true);
        self.run_for(60 * SECOND, SECOND);
        let is_live = |token: usize| self.tokens[token].is_live;
        self.hold(self.streams.iter().all(|it| is_live(it.0.token)), "a stream outlived a minute");
        self.hold(self.seen.get("stream gave up").copied() == given_up, "a stream gave up in calm");
    }
}
