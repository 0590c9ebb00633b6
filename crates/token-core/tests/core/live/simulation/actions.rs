//! What can happen in a run.

use std::time::Duration;

use token_core::*;

use super::promise::Token;
use super::run::{Outcome, Run};
use crate::support::{claims_of, ready, same_claims};

/// The actions work with the newest tokens.
const TOKENS_IN_USE: usize = 6;

/// Its sessions last five minutes and five seconds, so they expire by one clock and not by another.
const BRIEF: &str = "user:brief";

const SECOND: Duration = Duration::from_secs(1);
const MILLI: Duration = Duration::from_millis(1);

impl Run {
    pub(super) fn act(&mut self) {
        let (instance, is_prompt) = (self.below(4), self.below(3) > 0);
        match self.below(100) {
            0..20 if !self.tasks.is_empty() => {
                self.poll(self.below(self.tasks.len()), 1 + self.below(4));
            }
            0..45 => self.check(instance, self.token(), is_prompt),
            45..48 => self.change(self.below(3), self.token(), is_prompt),
            48..50 => self.issue(),
            50..62 => self.cache_and_change(instance),
            62..70 => self.advance(MILLI * [1, 5, 20, 25, 500][self.below(5)]),
            70..75 => self.poll_all(),
            75..77 => self.advance(SECOND * [2, 5, 10, 30][self.below(4)]),
            77..78 if self.streams.len() < 6 => self.open_stream(instance, self.token()),
            77..79 => self.streams.truncate(self.below(6)),
            79..80 if is_prompt => self.end_streams_within_a_second(),
            79..82 => self.replica = (self.now(), self.server.get().snapshot()),
            82..86 => self.disturb(),
            86..87 => self.finish_a_dropped_call(),
            87..88 => self.come_back_as_another_server(),
            _ => self.heal(),
        }
    }

    /// Chance alone would seldom put these in order: an instance caches a token, others change it, and
    /// the instance checks it as soon as they return. Something may go wrong between any two.
    fn cache_and_change(&mut self, watcher: usize) {
        let perhaps_disturb = |run: &mut Self| (run.below(5) == 0).then(|| run.disturb());
        let [other, token] = [(); 2].map(|()| (self.issue(), self.tokens.len() - 1).1);
        if self.tokens[token].claims.sub == BRIEF && self.below(3) == 0 {
            // To just before its expiry, by the fastest clock or the middle one.
            self.advance(SECOND * 150 * self.below(2) as u32);
        }
        self.keep_busy(watcher, other);
        match self.below(4) {
            // The store has answered, and the reply is on its way.
            0 => self.check(watcher, token, false),
            _ => self.keep_busy(watcher, token),
        }
        if self.below(4) == 0 {
            self.bypass(token);
        }
        perhaps_disturb(self);
        let promised = self.tokens[token].changes.len();
        for _ in 0..self.below(3) {
            self.change(self.below(3), token, self.below(4) > 0);
            (self.below(4) == 0).then(|| self.drop_a_call());
        }
        perhaps_disturb(self);
        if self.below(4) == 0 {
            self.upset_a_clock(watcher, 30);
        }
        let is_busy = self.below(2) == 0;
        for _ in 0..40 {
            self.poll_all();
            if self.tokens[token].changes.len() > promised {
                break;
            }
            (is_busy && self.below(3) == 0).then(|| self.check(watcher, other, true));
            self.advance(MILLI);
        }
        for delay in [0, 30, 550, 5000, 5000].into_iter().take(1 + self.below(5)) {
            self.advance(MILLI * delay);
            (self.below(2) == 0).then(|| self.keep_busy(watcher, other));
            self.check(watcher, token, true);
        }
    }

    fn keep_busy(&mut self, instance: usize, token: usize) {
        for _ in 0..3 {
            self.check(instance, token, true);
            self.poll_all();
        }
    }

    fn finish_a_dropped_call(&mut self) {
        self.calm_down();
        self.issue();
        let (token, before) = (self.tokens.len() - 1, self.tasks.len());
        let (service, it) = (self.instances[self.below(2)].service.clone(), &self.tokens[token]);
        let text = it.text.clone();
        self.start(false, async move { (service.logout(&text).await, Outcome::Nothing).1 });
        self.tasks.truncate(before);
        self.poll_all();
        self.hold(!self.tokens[token].is_live, "a dropped logout was not finished");
        self.server.get().is_calm = false;
    }

    /// While its changes cannot be read, the store loses one, and cannot tell.
    fn come_back_as_another_server(&mut self) {
        self.calm_down();
        let [other, token] = [(); 2].map(|()| (self.issue(), self.tokens.len() - 1).1);
        if self.tokens[other].claims.sub == BRIEF {
            // It may be too near its end for a proof, and then its checks read no changes.
            return self.server.get().is_calm = false;
        }
        [other, token].into_iter().for_each(|token| self.keep_busy(0, token));
        self.server.get().are_changes_away = true;
        let (text, known) = (self.tokens[token].text.clone(), self.server.get().changes.len());
        ready(self.direct.logout(&text)).unwrap();
        self.server.get().changes.truncate(known);
        self.run_for(30 * MILLI, 30 * MILLI);
        self.keep_busy(0, other);
        self.heal();
        self.advance(SECOND);
        self.keep_busy(0, other);
        self.check(0, token, true);
        self.server.get().is_calm = false;
    }

    pub(super) fn token(&self) -> usize {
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
            was_bypassed: false,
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
                false => service.authenticate(&text).await.map(drop),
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
        let (way, text) =
            (if spent.is_some() { self.below(11) } else { 0 }, self.tokens[index].text.clone());
        let (sid, spent) = (claims.sid.clone().unwrap_or_default(), spent.unwrap_or_default());
        let is_reached = |(other, it): &(usize, &Token)| match way {
            0 => *other == index,
            1..=4 | 8.. => it.claims.sid == claims.sid,
            _ => it.claims.sid.is_some() && it.claims.sub == claims.sub,
        };
        let mut tokens =
            Vec::from_iter(self.tokens.iter().enumerate().filter(is_reached).map(|it| it.0));
        // A refresh token or an id whose session the store has lost looks like a made-up one. And
        // `expire_claims` skips a session that has expired by its clock.
        let records = self.server.get().snapshot();
        let is_lost = |it: &Token| {
            !records.iter().any(|record| Some(record.id.as_str()) == it.claims.sid.as_deref())
        };
        if way == 7 && claims.sub == BRIEF || matches!(way, 1 | 2) && is_lost(&self.tokens[index]) {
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
                7 => service.expire_claims(subject).await.is_ok(),
                _ => service.logout(&text).await.is_ok(),
            };
            if is_done {
                Outcome::Changed { tokens, instance, failovers }
            } else {
                Outcome::Nothing
            }
        });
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

    /// A change that bypasses tokenwheel ends its streams within a minute, and no other stream ends.
    pub(super) fn end_streams_within_a_minute(&mut self) {
        self.calm_down();
        self.streams.clear();
        self.issue();
        (0..4).for_each(|instance| self.open_stream(instance, self.token()));
        self.run_for(SECOND, SECOND / 2);
        let given_up = self.seen.get("stream gave up").copied();
        self.bypass(self.token());
        self.run_for(60 * SECOND, SECOND);
        let is_live = |token: usize| self.tokens[token].is_live;
        self.hold(self.streams.iter().all(|it| is_live(it.0.token)), "a stream outlived a minute");
        self.hold(self.seen.get("stream gave up").copied() == given_up, "a stream gave up in calm");
    }
}
