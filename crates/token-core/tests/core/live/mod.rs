//! Live checks from memory, and streams that end.

mod cache;
mod changes;
mod simulation;
mod streams;

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use chrono::TimeDelta;
use test_store::{Fate, Method, ScriptedStore, Sent};
use token_core::store::{Record, RecordId, RecordStore, Scope};
use token_core::*;

use crate::support::{World, ready};

fn log_id() -> RecordId {
    format!("s_{:036}", 0).parse().unwrap()
}

fn is_log(id: &RecordId) -> bool {
    id.as_str().bytes().skip(2).all(|digit| digit == b'0')
}

impl World {
    fn at_the_systems_time() -> Self {
        let world = Self::new();
        world.clock.advance(SystemClock.now() - world.clock.now());
        world
    }

    /// A service with `max_staleness_ms` as given, and its link to the store.
    fn instance(&self, max_staleness_ms: Option<u64>) -> (TokenService, Link) {
        let link = Link::to(&self.store);
        let setting = max_staleness_ms.map(Duration::from_millis).into_iter();
        let builder = self.builder().store(link.0.clone());
        (setting.fold(builder, TokenServiceBuilder::max_staleness).build().unwrap(), link)
    }

    fn wait_ms(&self, millis: i64) {
        self.clock.advance(TimeDelta::milliseconds(millis));
    }

    fn log(&self) -> Option<Record> {
        ready(self.store.load(self.call(), &log_id())).unwrap()
    }

    /// Ends a session as SQL by hand does.
    fn bypass(&self, subject: &str) {
        let scope = Scope::Subject { subject, except: None };
        assert_eq!(ready(self.store.revoke_scope(self.call(), scope)).unwrap(), 1);
    }

    fn signed_in(&self, subject: &str) -> VerifiedClaims {
        let (service, claims) = (self.service(), crate::support::claims_of(subject));
        let pair = ready(service.login(&claims, &Default::default())).unwrap();
        service.verify(&pair.access_token).unwrap()
    }
}

/// A link to the store on which calls fail or hang by their names.
#[derive(Clone)]
struct Link(ScriptedStore, Arc<Mutex<Wire>>);

/// Calls whose names hold the one text fail, and those that hold the other hang.
#[derive(Default, Clone, Copy)]
struct Wire {
    fails: Option<&'static str>,
    hangs: Option<&'static str>,
}

/// A call's verb and its object: `read`, `write` or `revoke`, and `log` or `token`.
fn name_of(sent: &Sent) -> String {
    let verb = match sent.method {
        Method::Load | Method::List => "read",
        Method::Insert | Method::Swap => "write",
        Method::Revoke => "revoke",
    };
    format!("{verb} {}", if sent.id.as_ref().is_some_and(is_log) { "log" } else { "token" })
}

impl Link {
    fn to(records: &MemoryRefreshStorage) -> Self {
        let (mut store, wire) = (ScriptedStore::over(records), Arc::<Mutex<Wire>>::default());
        (store.yields_before, store.has_load_many) = (false, true);
        let link = Self(store, wire.clone());
        link.0.script(move |sent| {
            let names = |part: Option<&str>| part.is_some_and(|part| name_of(sent).contains(part));
            match *wire.lock().unwrap() {
                Wire { hangs, .. } if names(hangs) => Fate::Hangs,
                Wire { fails, .. } if names(fails) => Fate::Fails,
                _ => Fate::Works,
            }
        });
        link
    }

    fn wire(&self) -> MutexGuard<'_, Wire> {
        self.1.lock().unwrap()
    }

    /// The calls since the last time of asking.
    fn calls(&self) -> Vec<String> {
        self.0.calls().iter().map(name_of).collect()
    }

    fn count(&self, name: &str) -> usize {
        self.calls().iter().filter(|call| *call == name).count()
    }
}
