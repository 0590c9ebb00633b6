//! From a config to a service: which store is opened, and where.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use chrono::{TimeDelta, Utc};
use tempfile::TempDir;
use tokenwheel::store::{Call, RecordStore};
use tokenwheel::{
    Algorithm, Claims, ClaimsBuilder, Config, Event, EventKind, GeneratedKey, ManualClock,
    MemoryRefreshStorage, Remedy, TokenPair, TokenService,
};

const MEMORY: &str = "[auth.refresh_tokens]\nstorage = 'memory'";

/// A folder with a v4.public key pair.
pub(crate) struct Folder(TempDir);

impl Folder {
    pub(crate) fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let key = GeneratedKey::new(Algorithm::V4Public).unwrap();
        std::fs::write(folder.path().join("a.key"), key.private()).unwrap();
        std::fs::write(folder.path().join("a.pub"), key.public().unwrap()).unwrap();
        Self(folder)
    }

    pub(crate) fn issuer(&self, more: &str) -> Config {
        self.config(&format!("key_path = 'a.key'\n{more}"))
    }

    fn verifier(&self, more: &str) -> Config {
        self.config(&format!("[auth.verify]\nkey_paths = ['a.pub']\n{more}"))
    }

    fn config(&self, text: &str) -> Config {
        let path = self.0.path().join("app.toml");
        std::fs::write(&path, format!("[auth.paseto]\npurpose = 'public'\n{text}")).unwrap();
        Config::from_file(path).unwrap()
    }

    fn has(&self, file: &str) -> bool {
        self.0.path().join(file).exists()
    }
}

fn claims() -> Claims {
    ClaimsBuilder::new().user("1").build().unwrap()
}

pub(crate) async fn login(tokens: &TokenService) -> TokenPair {
    tokens.login(&claims(), &Default::default()).await.unwrap()
}

#[tokio::test]
async fn the_settings_of_a_file_reach_the_service() {
    let folder = Folder::new();
    folder.issuer(&format!(
        "{MEMORY}\nlifetime_secs = 500\n[auth.sessions]\nmax_per_user = 1\n\
         [auth.tokens]\naccess_token_lifetime_secs = 50"
    ));
    // Spawned, which shows that the future is `Send`.
    let tokens = tokio::spawn(tokenwheel::connect(folder.0.path().join("app.toml")));
    let tokens = tokens.await.unwrap().unwrap();

    login(&tokens).await;
    let pair = login(&tokens).await;
    assert_eq!((pair.expires_in, pair.refresh_expires_in), (50, 500));
    assert_eq!(tokens.sessions("user:1").await.unwrap().len(), 1);
}

#[tokio::test]
async fn the_builders_clock_dates_and_expires_the_tokens_of_a_config() {
    let folder = Folder::new();
    let (config, clock) = (folder.issuer(MEMORY), ManualClock::new(chrono::DateTime::UNIX_EPOCH));
    let builder = config.builder().unwrap().clock(clock.clone());
    for tokens in [
        builder.store(MemoryRefreshStorage::new()).build().unwrap(),
        config.connect_with(|builder| builder.clock(clock.clone())).await.unwrap(),
    ] {
        let pair = login(&tokens).await;
        let expiry = tokens.verify(&pair.access_token).unwrap().exp;
        clock.advance(TimeDelta::days(1));
        let refusal = tokens.verify(&pair.access_token).unwrap_err().refusal();
        assert_eq!(refusal, Some(tokenwheel::Refusal::Expired));
        assert_eq!(expiry % 86_400, 900);
    }
}

#[tokio::test]
async fn a_hook_added_while_connecting_hears_events() {
    let heard = Arc::new(Mutex::new(Vec::new()));
    let sink = heard.clone();
    let hook = move |event: &Event| sink.lock().unwrap().push(event.kind);
    let folder = Folder::new();
    login(&folder.issuer(MEMORY).connect_with(|builder| builder.on_event(hook)).await.unwrap())
        .await;
    assert_eq!(*heard.lock().unwrap(), [EventKind::LoggedIn]);
}

#[tokio::test]
async fn a_caller_with_its_own_store_needs_no_url() {
    let folder = Folder::new();
    let config = folder.issuer("[auth.refresh_tokens]\nstorage = 'postgres'");
    let store = Arc::new(MemoryRefreshStorage::new());
    login(&config.builder().unwrap().store(store.clone()).build().unwrap()).await;
    assert_eq!(store.list(Call::at(Utc::now()), "user:1").await.unwrap().len(), 1);
}

#[tokio::test]
async fn with_refresh_tokens_off_no_store_is_opened() {
    let folder = Folder::new();
    let config =
        folder.issuer("[auth.refresh_tokens]\nenabled = false\n[auth.storage]\nurl = 'a.db'");
    assert_eq!(login(&config.connect().await.unwrap()).await.refresh_token, "");
    assert!(config.open_store().await.is_err());
    assert!(!folder.has("a.db"));
}

#[tokio::test]
async fn a_verifier_without_a_url_opens_no_store() {
    let folder = Folder::new();
    let pair = login(&folder.issuer(MEMORY).connect().await.unwrap()).await;
    let verifier = folder.verifier("").connect().await.unwrap();
    assert_eq!(verifier.authenticate(&pair.access_token).await.unwrap().sub, "user:1");
    let live = verifier.verify_live(&pair.access_token).await.unwrap_err();
    assert_eq!(live.remedy(), Remedy::FixConfiguration);
    assert!(!folder.has("tokenwheel.db"));
}

#[cfg(feature = "turso")]
#[tokio::test]
async fn the_database_lies_in_the_files_folder_and_a_verifier_with_a_url_shares_it() {
    for (setting, file) in
        [("", "tokenwheel.db"), ("url = 'a.db'", "a.db"), ("url = 'file:b.db'", "b.db")]
    {
        let folder = Folder::new();
        let issuer = folder.issuer(&format!("[auth.storage]\n{setting}")).connect().await.unwrap();
        assert!(folder.has(file), "{setting}");

        let verifier = folder.verifier(&format!("[auth.storage]\nurl = '{file}'"));
        let verifier = verifier.connect().await.unwrap();
        verifier.verify_live(&login(&issuer).await.access_token).await.unwrap();
    }

    let folder = Folder::new();
    login(&folder.issuer("[auth.storage]\nurl = ':memory:'").connect().await.unwrap()).await;
    assert!(!folder.has(":memory:"));
}

#[tokio::test]
async fn a_server_store_is_an_error_that_names_its_feature_or_its_missing_url() {
    let folder = Folder::new();
    for (store, built) in
        [("redis", cfg!(feature = "redis")), ("postgres", cfg!(feature = "postgres"))]
    {
        let config = folder.issuer(&format!("[auth.refresh_tokens]\nstorage = '{store}'"));
        let error = config.connect().await.unwrap_err();
        let cure = if built { "`url`".to_owned() } else { format!("`{store}` feature") };
        assert!(error.to_string().contains(&cure), "{error}");
        assert_eq!(error.remedy(), Remedy::FixConfiguration);
    }
}

#[cfg(not(feature = "turso"))]
#[tokio::test]
async fn the_default_store_names_its_feature_when_the_build_lacks_it() {
    let error = Folder::new().issuer("").connect().await.unwrap_err();
    assert!(error.to_string().contains("`turso` feature"), "{error}");
}

#[tokio::test]
async fn the_url_of_another_store_is_an_error_that_hides_it() {
    let folder = Folder::new();
    let config = folder.issuer("[auth.refresh_tokens]\nstorage = 'turso'\n[auth.storage]\nurl = 'postgresql://app:hunter2@127.0.0.1/app'");
    let error = config.connect().await.unwrap_err().to_string();
    assert!(error.contains("storage = \"postgres\"") && !error.contains("hunter2"), "{error}");
}

#[tokio::test]
async fn a_value_set_in_code_is_checked_before_a_store_is_opened() {
    let folder = Folder::new();
    let mut config = folder.issuer("");
    config.refresh_tokens.lifetime_secs = 0;
    assert!(config.connect().await.unwrap_err().to_string().contains("`lifetime_secs`"));
    assert!(!folder.has("tokenwheel.db"));
}

#[tokio::test]
async fn the_spawned_loop_purges() {
    let (folder, clock) = (Folder::new(), ManualClock::new(Utc::now()));
    let config = folder.issuer(MEMORY);
    let tokens = config.connect_with(|builder| builder.clock(clock.clone())).await.unwrap();
    let token = login(&tokens).await.access_token;
    clock.advance(TimeDelta::days(8));

    let task = tokenwheel::spawn_purge(&tokens, Duration::from_secs(3600)).unwrap();
    tokio::task::yield_now().await;
    // Back when it was live, only a purge can have made the session unknown.
    clock.advance(TimeDelta::days(-8));
    let refusal = tokens.verify_live(&token).await.unwrap_err().refusal();
    assert_eq!(refusal, Some(tokenwheel::Refusal::UnknownSession));
    assert!(!task.is_finished());
}

#[test]
fn spawning_the_loop_outside_a_runtime_is_an_error() {
    let tokens = Folder::new().verifier("").builder().unwrap().build().unwrap();
    let error = tokenwheel::spawn_purge(&tokens, Duration::from_secs(1)).unwrap_err();
    assert_eq!(error.remedy(), Remedy::FixConfiguration);
}
