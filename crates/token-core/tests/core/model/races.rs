//! `expire_claims`, tenant switches, refreshes, retries and logouts that overlap in random orders, on
//! a store that sometimes fails. The promises are checked after every poll.
//!
//! Each run of the claims callback gets a number, which goes into its token. So the model knows
//! which claims began to load before which call.

use std::cell::Cell;
use std::pin::Pin;
use std::rc::Rc;

use proptest::prelude::*;
use proptest::sample::Index;
use test_store::{Fate, ScriptedStore, pause};
use token_core::*;

use crate::polling::step;
use crate::support::{World, grace, login, ready};

#[derive(Debug, Clone)]
enum Action {
    Expire,
    /// With one of the device's access tokens, counted from the newest.
    Switch(usize, usize),
    /// With the device's refresh token. If the reply is lost, its next refresh is a retry.
    Refresh {
        device: usize,
        is_reply_lost: bool,
    },
    Logout(usize),
    Poll(Index, usize),
    Drop(Index),
    Fail(Fate),
    Wait(i64),
}

fn action() -> impl Strategy<Value = Action> {
    let device = || prop_oneof![3 => Just(0), 1 => Just(1)];
    prop_oneof![
        12 => Just(Action::Expire),
        20 => (device(), prop_oneof![5 => Just(0), 1 => 1..4usize])
            .prop_map(|(device, age)| Action::Switch(device, age)),
        50 => (device(), prop::bool::weighted(0.3))
            .prop_map(|(device, is_reply_lost)| Action::Refresh { device, is_reply_lost }),
        1 => device().prop_map(Action::Logout),
        300 => (any::<Index>(), 1..9usize).prop_map(|(call, polls)| Action::Poll(call, polls)),
        2 => any::<Index>().prop_map(Action::Drop),
        5 => prop::sample::select(&[Fate::Fails, Fate::LosesReply][..]).prop_map(Action::Fail),
        // Long enough that a new token is rotated again.
        25 => Just(Action::Wait(11)),
        3 => (1..300i64).prop_map(Action::Wait),
    ]
}

enum Kind {
    Expire,
    Switch { device: usize, token: String, tenant: u64, has_written: bool },
    Refresh { device: usize, token: String, is_reply_lost: bool, has_met_a_change: bool },
    Logout(usize),
}

type Running = Pin<Box<dyn Future<Output = Result<Option<TokenPair>, Error>>>>;

struct Pending {
    kind: Kind,
    /// How many loads had begun before this call.
    loads_before: u64,
    running: Running,
}

struct Issued {
    token: String,
    /// The number of its load, from 1.
    load: u64,
    was_refused: bool,
}

struct Device {
    id: String,
    refresh_token: String,
    issued: Vec<Issued>,
    /// No token passes whose load has this number, or a lower one.
    stale_up_to: Option<u64>,
    tenant: Option<u64>,
    may_have_ended: bool,
}

struct Run {
    world: World,
    store: ScriptedStore,
    service: TokenService,
    /// On the same records, without pauses or faults.
    observer: TokenService,
    loads: Rc<Cell<u64>>,
    tenants: u64,
    devices: [Device; 2],
    pending: Vec<Pending>,
}

/// How often the races that matter came about.
#[derive(Debug, Default)]
struct Seen {
    born_stale: Cell<u32>,
    switched: Cell<u32>,
    lost_switches: Cell<u32>,
    retries: Cell<u32>,
}

fn count(counter: &Cell<u32>, has_happened: bool) {
    counter.set(counter.get() + u32::from(has_happened));
}

fn tenant_of(session: &Session) -> Option<u64> {
    session.grant.as_ref()?.claims.get("tenant")?.as_u64()
}

impl Run {
    fn new(rotate_on_refresh: bool) -> Self {
        let (world, sessions) = (World::new(), grace(Grant::UNTIL_SUCCESSOR_USED));
        let tokens = RefreshTokenConfig { rotate_on_refresh, ..RefreshTokenConfig::default() };
        let store = ScriptedStore::over(&world.store);
        let builder = || world.builder().sessions(sessions.clone()).refresh_tokens(tokens.clone());
        let [service, observer] =
            [builder().store(store.clone()), builder()].map(|it| it.build().unwrap());
        let devices = [(); 2].map(|()| {
            let pair = login(&observer).unwrap();
            Device {
                id: observer.verify(&pair.access_token).unwrap().sid.clone().unwrap(),
                refresh_token: pair.refresh_token.clone(),
                issued: vec![Issued { token: pair.access_token, load: 0, was_refused: false }],
                stale_up_to: None,
                tenant: None,
                may_have_ended: false,
            }
        });
        let (loads, pending) = (Rc::default(), Vec::new());
        Self { world, store, service, observer, loads, tenants: 0, devices, pending }
    }

    fn take(&mut self, action: Action, seen: &Seen) {
        let (service, pending) = (self.service.clone(), self.pending.len());
        match action {
            Action::Wait(seconds) => self.world.wait(seconds),
            Action::Fail(fault) => self.store.fail_after(0, fault),
            Action::Poll(..) | Action::Drop(_) if pending == 0 => {}
            Action::Drop(call) => _ = self.pending.remove(call.index(pending)),
            Action::Poll(call, polls) => {
                _ = (0..polls).any(|_| self.poll(call.index(pending), seen))
            }
            _ if pending >= 5 => {}
            Action::Expire => {
                self.begin(
                    Kind::Expire,
                    async move { service.expire_claims("1").await.map(|_| None) },
                );
            }
            Action::Switch(device, age) => self.switch(device, age),
            Action::Refresh { device, is_reply_lost } => self.refresh(device, is_reply_lost),
            Action::Logout(device) => {
                self.devices[device].may_have_ended = true;
                let token = self.devices[device].refresh_token.clone();
                self.begin(Kind::Logout(device), async move {
                    service.logout(&token).await.map(|_| None)
                });
            }
        }
    }

    fn begin(
        &mut self,
        kind: Kind,
        call: impl Future<Output = Result<Option<TokenPair>, Error>> + 'static,
    ) {
        self.pending.push(Pending {
            kind,
            loads_before: self.loads.get(),
            running: Box::pin(call),
        });
    }

    fn switch(&mut self, device: usize, age: usize) {
        let issued = &self.devices[device].issued;
        let token = issued[issued.len().saturating_sub(1 + age)].token.clone();
        self.tenants += 1;
        let (service, tenant) = (self.service.clone(), self.tenants);
        let claims = service.verify(&token).unwrap();
        self.begin(Kind::Switch { device, token, tenant, has_written: false }, async move {
            service.set_granted_claims(&claims, [("tenant", tenant)]).await.map(|()| None)
        });
    }

    /// An honest client spends no token while the one before it is still under way.
    fn refresh(&mut self, device: usize, is_reply_lost: bool) {
        let token = self.devices[device].refresh_token.clone();
        let is_older = |it: &Pending| match &it.kind {
            Kind::Refresh { device: its_device, token: its_token, .. } => {
                *its_device == device && *its_token != token
            }
            _ => false,
        };
        if self.pending.iter().any(is_older) {
            return;
        }
        let (service, loads, presented) = (self.service.clone(), self.loads.clone(), token.clone());
        let load_claims = move |session: Session| {
            loads.set(loads.get() + 1);
            let claims = ClaimsBuilder::new().user("1").custom_claim("load", loads.get());
            async move {
                pause().await;
                claims.custom_claim("roles_in", tenant_of(&session)).build().map(Some)
            }
        };
        let kind = Kind::Refresh { device, token, is_reply_lost, has_met_a_change: false };
        self.begin(kind, async move { service.refresh(&presented, load_claims).await.map(Some) });
    }

    fn passes(&self, token: &str) -> bool {
        ready(self.observer.verify_live(token)).is_ok()
    }

    /// Returns whether the call has ended.
    fn poll(&mut self, index: usize, seen: &Seen) -> bool {
        let mut call = self.pending.remove(index);
        let may_switch = matches!(&call.kind, Kind::Switch { token, .. } if self.passes(token));
        let outcome = step(call.running.as_mut());

        if matches!(call.kind, Kind::Expire | Kind::Switch { .. }) {
            for other in &mut self.pending {
                if let Kind::Refresh { has_met_a_change, .. } = &mut other.kind {
                    *has_met_a_change = true;
                }
            }
        }
        self.check_sessions(&mut call.kind, may_switch);
        let has_ended = outcome.is_some();
        match outcome {
            None => self.pending.insert(index, call),
            Some(Err(error)) if error.remedy() == Remedy::Retry => {}
            Some(outcome) => self.end(call, outcome, seen),
        }
        self.check_tokens();
        has_ended
    }

    /// Only a logout ends a session. Only a switch changes its tenant, and only with a good token.
    fn check_sessions(&mut self, polled: &mut Kind, may_switch: bool) {
        let sessions = ready(self.observer.sessions("user:1")).unwrap();
        for device in &mut self.devices {
            let Some(session) = sessions.iter().find(|it| it.id == device.id) else {
                assert!(device.may_have_ended, "a session has ended");
                continue;
            };
            if tenant_of(session) != device.tenant {
                let Kind::Switch { tenant, has_written, .. } = polled else {
                    panic!("a switch was undone");
                };
                assert!(may_switch, "a token that did not pass has switched tenant");
                (device.tenant, *has_written) = (Some(*tenant), true);
                assert_eq!(tenant_of(session), device.tenant);
            }
        }
    }

    fn check_tokens(&mut self) {
        for device in &mut self.devices {
            // A token that was refused gets one more look when the run ends.
            for issued in device.issued.iter_mut().filter(|it| !it.was_refused) {
                match ready(self.observer.verify_live(&issued.token)) {
                    Ok(claims) => {
                        assert!(Some(issued.load) > device.stale_up_to, "stale claims have passed");
                        assert_eq!(claims.custom_claim_as("tenant"), device.tenant);
                    }
                    Err(error) => {
                        let refusal = error.refusal().unwrap();
                        assert!(refusal == Refusal::StaleClaims || device.may_have_ended);
                        issued.was_refused = true;
                    }
                }
            }
        }
    }

    fn end(&mut self, call: Pending, outcome: Result<Option<TokenPair>, Error>, seen: &Seen) {
        let outdate = |device: &mut Device| {
            device.stale_up_to = device.stale_up_to.max(Some(call.loads_before));
        };
        match (call.kind, outcome) {
            (Kind::Expire, Ok(_)) => self.devices.iter_mut().for_each(outdate),
            (Kind::Logout(device), Ok(_)) => self.devices[device].stale_up_to = Some(u64::MAX),
            (Kind::Switch { device, has_written, .. }, Ok(_)) => {
                assert!(has_written, "a switch that returned `Ok` changed nothing");
                outdate(&mut self.devices[device]);
                count(&seen.switched, true);
            }
            (Kind::Switch { token, has_written, .. }, Err(error)) => {
                assert!(!has_written, "a switch that was refused took effect");
                let has_expired = error.refusal() == Some(Refusal::Expired);
                assert!(has_expired || !self.passes(&token), "a good token got: {error}");
                count(&seen.lost_switches, !has_expired);
            }
            (Kind::Refresh { device, is_reply_lost, has_met_a_change, token }, Ok(Some(pair))) => {
                let claims = self.observer.verify(&pair.access_token).unwrap();
                let in_tenant = |name| claims.custom_claim_as::<u64>(name);
                assert_eq!(in_tenant("roles_in"), in_tenant("tenant"), "another tenant's roles");
                let passes = self.passes(&pair.access_token);
                let device = &mut self.devices[device];
                assert!(passes || has_met_a_change || device.may_have_ended, "born stale");
                count(&seen.born_stale, !passes && !device.may_have_ended);
                if !is_reply_lost && device.refresh_token == token {
                    device.refresh_token = pair.refresh_token.clone();
                }
                let (token, load) = (pair.access_token, claims.custom_claim_as("load").unwrap());
                device.issued.push(Issued { token, load, was_refused: false });
            }
            (Kind::Refresh { device, .. }, Err(error)) if self.devices[device].may_have_ended => {
                assert_eq!(error.refusal(), Some(Refusal::SessionEnded));
            }
            (_, outcome) => panic!("{outcome:?}"),
        }
    }

    /// Lets every call end. Then each device that did not log out gets a token that passes.
    fn settle(&mut self, seen: &Seen) {
        while !self.pending.is_empty() {
            self.poll(0, seen);
        }
        self.store.heal();
        for index in 0..2 {
            let before = self.devices[index].issued.len();
            self.refresh(index, false);
            while !self.poll(0, seen) {}
            let device = &self.devices[index];
            assert!(device.may_have_ended || !device.issued[before].was_refused);
            let mut refused = device.issued.iter().filter(|it| it.was_refused);
            assert!(!refused.any(|it| self.passes(&it.token)), "a refused token passes again");
        }
        for (kind, _) in self.world.events() {
            assert_ne!(kind, EventKind::ReuseDetected);
            count(&seen.retries, kind == EventKind::RetryTolerated);
        }
    }
}

#[test]
fn no_live_check_passes_claims_from_before_a_change_and_nobody_is_signed_out() {
    let seen = Seen::default();
    for rotates in [true, false] {
        let actions = prop::collection::vec(action(), 1..200);
        let outcome = super::check(rotates.into(), 50, actions, |actions| {
            let mut run = Run::new(rotates);
            actions.into_iter().for_each(|action| run.take(action, &seen));
            run.settle(&seen);
        });
        assert!(outcome.is_ok(), "with rotation {rotates}: {}", outcome.unwrap_err());
    }
    println!("{seen:?}");
    let Seen { born_stale, switched, lost_switches, retries } = &seen;
    assert!([born_stale, switched, lost_switches, retries].iter().all(|it| it.get() > 25));
}
