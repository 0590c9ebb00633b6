//! Live checks from memory, the calls that end access, and streams that end.

mod api_keys;
mod cache;
mod ending;
mod simulation;
mod streams;

use std::sync::{Arc, Mutex, MutexGuard};
use std::task::Poll;
use std::time::Duration;

use chrono::TimeDelta;
use test_store::{Fate, Method, ScriptedStore};
use token_core::store::{RecordStore, Scope};
use token_core::*;

use crate::polling::step;
use crate::support::{World, claims_of, ready};

impl World {
    fn instance(&self) -> Instance {
        self.instance_with(|builder| builder)
    }

    fn instance_with(
        &self,
        adjust: impl FnOnce(TokenServiceBuilder) -> TokenServiceBuilder,
    ) -> Instance {
        let (mut store, wire) = (ScriptedStore::over(&self.store), Arc::<Mutex<Wire>>::default());
        (store.yields_before, store.has_load_many, store.is_remote) = (false, true, true);
        let faults = wire.clone();
        store.script(move |sent| match &*faults.lock().unwrap() {
            Wire { hangs, .. } if hangs.contains(&sent.method) => Fate::Hangs,
            Wire { fails, .. } if fails.contains(&sent.method) => Fate::Fails,
            _ => Fate::Works,
        });
        let tasks = Tasks { clock: self.clock.clone(), spawned: Arc::default() };
        let builder = self.builder().store(store.clone()).runtime(tasks.clone());
        Instance { service: adjust(builder).build().unwrap(), store, wire, tasks }
    }

    fn wait_ms(&self, millis: i64) {
        self.clock.advance(TimeDelta::milliseconds(millis));
    }

    /// Ends a session as SQL by hand does.
    fn bypass(&self, subject: &str) {
        let scope = Scope::Subject { subject, except: None };
        assert_eq!(ready(self.store.revoke_scope(self.call(), scope)).unwrap(), 1);
    }

    fn signed_in(&self, subject: &str) -> VerifiedClaims {
        let service = self.service();
        let pair = ready(service.login(&claims_of(subject), &Default::default())).unwrap();
        service.verify(&pair.access_token).unwrap()
    }
}

/// A service on a store that is a server, with a runtime that the test steps by hand.
struct Instance {
    service: TokenService,
    store: ScriptedStore,
    wire: Arc<Mutex<Wire>>,
    tasks: Tasks,
}

/// The calls that fail, and those that hang.
#[derive(Default)]
struct Wire {
    fails: &'static [Method],
    hangs: &'static [Method],
}

const READS: &[Method] = &[Method::Load, Method::Changes];

impl Instance {
    fn wire(&self) -> MutexGuard<'_, Wire> {
        self.wire.lock().unwrap()
    }

    /// The calls since the last time of asking.
    fn calls(&self) -> Vec<Method> {
        self.store.calls().iter().map(|sent| sent.method).collect()
    }

    fn count(&self, method: Method) -> usize {
        self.calls().iter().filter(|call| **call == method).count()
    }

    /// Runs a call, and lets time pass only while it needs that. Returns the milliseconds too.
    fn timed<T>(&self, call: impl Future<Output = T>) -> (T, u64) {
        let mut call = std::pin::pin!(call);
        for millis in 0..1000 {
            if let Some(outcome) = (0..100).find_map(|_| step(call.as_mut())) {
                return (outcome, millis);
            }
            self.tasks.clock.advance(TimeDelta::milliseconds(1));
        }
        panic!("it never ends");
    }

    fn run<T>(&self, call: impl Future<Output = T>) -> T {
        self.timed(call).0
    }

    /// A check, and then the tasks that it has started.
    fn check(&self, claims: &VerifiedClaims) -> Result<(), Error> {
        let outcome = self.run(self.service.check_live(claims));
        self.tasks.run(10);
        outcome
    }

    /// Checks until that is done from memory, and forgets the calls.
    fn warm(&self, claims: &VerifiedClaims) {
        (0..4).for_each(|_| self.check(claims).unwrap());
        self.calls();
        self.check(claims).unwrap();
        assert_eq!(self.calls(), []);
    }
}

#[derive(Clone)]
struct Tasks {
    clock: ManualClock,
    spawned: Arc<Mutex<Vec<Task>>>,
}

impl Tasks {
    fn take(&self) -> Vec<Task> {
        std::mem::take(&mut self.spawned.lock().unwrap())
    }

    fn count(&self) -> usize {
        self.spawned.lock().unwrap().len()
    }

    fn run(&self, polls: usize) {
        let mut tasks = self.take();
        tasks.retain_mut(|task| (0..polls).all(|_| step(task.as_mut()).is_none()));
        self.spawned.lock().unwrap().extend(tasks);
    }
}

impl Runtime for Tasks {
    fn spawn(&self, task: Task) -> bool {
        self.spawned.lock().unwrap().push(task);
        true
    }

    fn sleep(&self, time: Duration) -> Task {
        let (clock, until) = (self.clock.clone(), self.elapsed() + time);
        Box::pin(std::future::poll_fn(move |_| match clock.monotonic_time() < until {
            true => Poll::Pending,
            false => Poll::Ready(()),
        }))
    }

    fn elapsed(&self) -> Duration {
        self.clock.monotonic_time()
    }
}
