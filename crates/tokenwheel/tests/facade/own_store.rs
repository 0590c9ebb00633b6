//! A service from a config, on a store of the application's own.

use std::time::{Duration, Instant};

use futures_util::FutureExt;
use test_store::{Method, ScriptedStore};
use tokenwheel::store::Severity;
use tokenwheel::{MemoryRefreshStorage, TokenService};

use crate::connect::{Folder, login};

fn service(settings: &str, reports_changes: bool) -> (TokenService, ScriptedStore) {
    let mut store = ScriptedStore::over(&MemoryRefreshStorage::new());
    (store.is_remote, store.has_load_many, store.reports_changes) = (true, true, reports_changes);
    let builder = Folder::new().issuer(settings).builder().unwrap();
    (builder.store(store.clone()).build().unwrap(), store)
}

async fn eventually(holds: impl AsyncFn() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(30);
    while !holds().await {
        assert!(Instant::now() < deadline, "it never happened");
        tokio::task::yield_now().await;
    }
}

#[tokio::test]
async fn a_call_that_ends_access_is_finished_though_its_future_is_dropped() {
    let (tokens, _) = service("", false);
    for way in 0..8 {
        let pair = login(&tokens).await;
        let claims = tokens.authenticate(&pair.access_token).await.unwrap();
        let call = async {
            match way {
                0 => _ = tokens.logout(&pair.refresh_token).await,
                1 => _ = tokens.logout_everywhere("1", None).await,
                2 => _ = tokens.revoke_session("1", claims.sid.as_ref().unwrap()).await,
                3 => _ = tokens.revoke_access_token(&claims).await,
                4 => _ = tokens.expire_claims("1").await,
                5 => _ = tokens.logout_devices("1", None).await,
                6 => _ = tokens.erase("1").await,
                _ => _ = tokens.set_granted_claims(&claims, [("tenant", 7)]).await,
            }
        };
        // Its first call has not reached the store by then.
        assert!(call.now_or_never().is_none());
        eventually(async || tokens.authenticate(&pair.access_token).await.is_err()).await;
    }
}

#[tokio::test]
async fn with_no_setting_a_busy_service_answers_from_memory() {
    let (tokens, _) = service("", true);
    let token = login(&tokens).await.access_token;
    eventually(async || tokens.authenticate(&token).await.is_ok() && tokens.cache_stats().hits > 0)
        .await;
}

#[tokio::test]
async fn each_check_asks_the_store_if_the_cache_is_off_or_the_store_reports_no_changes() {
    for (settings, reports_changes, severity) in [
        ("[auth.verify]\ncache_bytes = 0", true, Severity::Ok),
        ("[auth.verify]\ncache_bytes = 0\nmax_staleness_ms = 10000", true, Severity::Ok),
        ("[auth.verify]\nmax_staleness_ms = 10000", false, Severity::Warning),
        ("", false, Severity::Warning),
    ] {
        let (tokens, store) = service(settings, reports_changes);
        let token = login(&tokens).await.access_token;
        store.calls();
        for _ in 0..50 {
            tokens.authenticate(&token).await.unwrap();
        }
        assert_eq!((store.count(Method::Load), store.calls().len()), (50, 50), "{settings}");

        let cache = tokens.diagnose().await.into_iter().find(|it| it.check == "cache").unwrap();
        assert!(cache.severity == severity && cache.detail.contains("asks the store"), "{cache:?}");
    }
}
