//! Erasing a subject.

use token_core::store::{Call, Record, RecordId, RecordStore, Scope, async_trait};
use token_core::*;

use crate::support::*;

/// How many records, live or not, the store has under these subjects.
fn count(world: &World, subjects: &[&str]) -> usize {
    let seen = std::sync::Mutex::new(0);
    let count = |_: &Record| (*seen.lock().unwrap() += 1, false).1;
    subjects.iter().for_each(|it| _ = ready(world.store.erase(world.call(), it, &count)));
    seen.into_inner().unwrap()
}

#[test]
fn it_deletes_all_of_the_subject_and_nothing_of_anyone_else() {
    let (world, mut sessions) = (World::new(), SessionConfig::default());
    sessions.realm = Some("wiki".to_owned());
    let [shop, blog] = ["shop", "blog"].map(|it| world.builder().application(it).build().unwrap());
    let wiki = world.builder().sessions(sessions).build().unwrap();

    ready(shop.logout(&login(&shop).unwrap().refresh_token)).unwrap();
    ready(shop.redeem_one_time_token("reset", &link_of(&shop, "1"))).unwrap();
    let (expiry, metadata) = (chrono::DateTime::<chrono::Utc>::MAX_UTC, Default::default());
    ready(world.store.store("plain", "1", "family", expiry, &metadata)).unwrap();
    let has = |it: &TokenService| (signed_in(it), key_of(it, "1").secret, link_of(it, "user:1"));
    let works = |it: &TokenService, (user, key, link): &(VerifiedClaims, String, String)| {
        [
            ready(it.check_live(user)).is_ok(),
            ready(keys(it).verify(key)).is_ok(),
            peek(it, link).is_ok(),
        ]
    };
    let ([at_shop, at_blog, at_wiki], neighbour) =
        ([&shop, &blog, &wiki].map(has), link_of(&shop, "11"));

    assert_eq!(ready(shop.erase("1")).unwrap(), 6);
    assert_eq!(world.events().last(), Some(&(EventKind::Erased, 0)));
    assert_eq!(works(&shop, &at_shop), [false; 3]);
    assert_eq!([works(&blog, &at_blog), works(&wiki, &at_wiki)], [[true; 3]; 2]);
    peek(&shop, &neighbour).unwrap();
    assert_eq!(count(&world, &["1", "user:1"]), 3);

    assert_eq!([&shop, &wiki, &blog].map(|it| ready(it.erase("user:1")).unwrap()), [0, 3, 3]);
    assert_eq!(count(&world, &["1", "user:1"]), 0);
}

#[test]
fn the_count_of_tries_goes_too() {
    let service = World::new().service();
    ready(service.try_one_time_token("reset", &link_of(&service, "user:1"))).unwrap();
    assert_eq!(ready(service.erase("1")).unwrap(), 2);
    assert_eq!(peek(&service, &link_of(&service, "user:1")).unwrap().tries_left, 5);
}

#[test]
fn a_flood_of_links_holds_up_no_erasure_and_no_logout() {
    for is_erasure in [true, false] {
        let world = World::new();
        let (store, flooder) = (test_store::ScriptedStore::over(&world.store), world.service());
        store.script(move |_| (link_of(&flooder, "1"), test_store::Fate::Works).1);
        let (service, user) =
            (world.builder().store(store).build().unwrap(), signed_in(&world.service()));
        match is_erasure {
            true => crate::polling::finish(service.erase("1")).unwrap(),
            false => crate::polling::finish(service.logout_devices("1", None)).unwrap(),
        };
        assert_eq!(remedy(ready(world.service().check_live(&user))), Remedy::SignIn);
    }
}

#[test]
fn an_empty_subject_erases_no_denylist_entry() {
    let service = World::new().service();
    let user = signed_in(&service);
    ready(service.revoke_access_token(&user)).unwrap();
    assert_eq!(ready(service.erase("")).unwrap(), 0);
    assert_eq!(refusal(ready(service.check_live(&user))), Refusal::Revoked);
}

/// A store with only the methods that the port requires.
struct Plain(MemoryRefreshStorage);

#[async_trait]
impl RecordStore for Plain {
    async fn insert(&self, call: Call, record: &Record) -> Result<bool, Error> {
        self.0.insert(call, record).await
    }

    async fn load(&self, call: Call, id: &RecordId) -> Result<Option<Record>, Error> {
        self.0.load(call, id).await
    }

    async fn swap(
        &self,
        call: Call,
        id: &RecordId,
        hash: &str,
        next: &Record,
    ) -> Result<bool, Error> {
        self.0.swap(call, id, hash, next).await
    }

    async fn list(&self, call: Call, subject: &str) -> Result<Vec<Record>, Error> {
        self.0.list(call, subject).await
    }

    async fn revoke_scope(&self, call: Call, scope: Scope<'_>) -> Result<u64, Error> {
        self.0.revoke_scope(call, scope).await
    }

    async fn purge(&self, call: Call, limit: u32) -> Result<u64, Error> {
        self.0.purge(call, limit).await
    }
}

#[test]
fn a_store_without_the_method_names_it_after_the_logout() {
    let world = World::new();
    let service = world.builder().store(Plain(world.store.clone())).build().unwrap();
    let (user, key) = (signed_in(&service), key_of(&service, "1"));
    let error = ready(service.erase("1")).unwrap_err();
    assert!(error.to_string().contains("RecordStore::erase"), "{error}");
    assert_eq!(error.remedy(), Remedy::FixConfiguration);
    assert_eq!(refusal(ready(service.check_live(&user))), Refusal::SessionEnded);
    assert_eq!(refusal(ready(keys(&service).verify(&key.secret))), Refusal::SessionEnded);
}
